"""The section on what one camera costs a recorder."""

import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import av

from benchmarks.ffmpeg import FFMPEG, ffmpeg_name
from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import HD
from benchmarks.machine import describe_cpu
from benchmarks.processes import COMMAND, panning, running, saved, scratch
from benchmarks.section import BenchmarkError, Options
from tests.pipeline.sweep.camera import Camera
from tests.pipeline.sweep.film import Coded
from tests.pipeline.sweep.scenario import Scenario
from tests.pipeline.sweep.servers import Server

_FPS, _GROUP, _WARM_UP = 15, 30, 8
_COPY = {"file": "gate.mp4", "codec": "copy", "segment": "5m", "keep": "7d"}
_SNAPSHOT = {"file": "now.jpg", "max_fps": 0.1}
_BESIDE = {
    "Copy only": [],
    "Copy, and a keyframe as a snapshot every 10 s": [_SNAPSHOT | {"keyframes_only": True}],
    "Copy, and a snapshot every 9.3 s, which is seldom a keyframe": [
        _SNAPSHOT | {"max_fps": "1/9.3"}
    ],
    "Copy, and a `latest` publisher that nobody subscribes to": [{"zmq": "ipc://frames"}],
}


class Cost(NamedTuple):
    cores: float
    wake_ups: float  # a second


def report(options: Options) -> str:
    if not options.selects("recorder"):
        return ""
    peer, copy, *others = _race(20 if options.quick else 100)
    lines = [
        f"{copy.cores / peer.cores:.2f}× the CPU of `ffmpeg -c copy`: {copy.cores:.4f} cores"
        f" and {copy.wake_ups:.0f} wake-ups a second, against its {peer.wake_ups:.0f}",
        *(f"{each.cores / copy.cores:.2f}× copy only" for each in others),
    ]
    # A board's recorder is often measured apart from the other sections.
    setting = Finding("CPU and peer", f"{describe_cpu()}; {ffmpeg_name()}")
    return findings_table([*map(Finding, _BESIDE, lines), setting])


def _race(seconds: int) -> list[Cost]:
    """All record at once, each on a connection of its own."""
    scenario = Scenario(seconds=seconds + _WARM_UP, fps=_FPS, group=_GROUP)
    camera, began = Camera(scenario, _frames(_FPS * (seconds + 3 * _WARM_UP))), time.monotonic()
    with scratch() as root, ExitStack() as stack:
        url = stack.enter_context(closing(Server(camera, lambda: time.monotonic() - began))).url
        segments = ["-c", "copy", "-f", "segment", "-segment_time", 300, root / "gate-%d.mp4"]
        programs: list[list[Any]] = [[*FFMPEG, "-rtsp_transport", "tcp", "-i", url, *segments]]
        folders = [root / str(number) for number in range(len(_BESIDE))]
        for folder, beside in zip(folders, _BESIDE.values(), strict=True):
            folder.mkdir()
            programs.append([*COMMAND, saved(folder, {"source": url, "outputs": [_COPY, *beside]})])
        pids = [stack.enter_context(running(p, stderr=subprocess.DEVNULL)).pid for p in programs]
        time.sleep(_WARM_UP)
        before = list(map(_spent, pids))
        time.sleep(seconds)
        after = list(map(_spent, pids))
        sizes = [sum(f.stat().st_size for f in each.glob("gate-*")) for each in (root, *folders)]
    if min(sizes) < 0.8 * max(sizes):
        raise BenchmarkError("a recording is short")
    pairs = zip(before, after, strict=True)
    return [Cost((b[0] - a[0]) / seconds, (b[1] - a[1]) / seconds) for a, b in pairs]


def _frames(count: int) -> list[Coded]:
    """One group of 720p at 2 Mbit/s, again and again."""
    codec: Any = av.CodecContext.create("libx264", "w")
    codec.width, codec.height, codec.pix_fmt, codec.framerate = *HD, "yuv420p", _FPS
    codec.options = {"preset": "veryfast", "bf": "0", "g": str(_GROUP), "b": "2M"}
    frames = [frame.to_av() for frame in panning(HD, _GROUP)]
    group = [bytes(packet) for frame in (*frames, None) for packet in codec.encode(frame)]
    return [Coded(n, group[n % _GROUP], n % _GROUP == 0) for n in range(count)]


def _spent(pid: int) -> tuple[float, int]:
    """Return the CPU seconds of a process's threads, and how often they have gone to sleep."""
    seconds, sleeps = 0.0, 0
    for task in Path(f"/proc/{pid}/task").iterdir():
        seconds += int((task / "schedstat").read_text().split()[0]) / 1e9
        sleeps += int(
            (task / "status").read_text().split("\nvoluntary_ctxt_switches:")[1].split()[0]
        )
    return seconds, sleeps
