"""The section on what one camera costs a recorder."""

import subprocess
import time
from contextlib import ExitStack
from typing import Any

from benchmarks.camera import COPY, LARGE, WARM_UP, Cost, costs, filming
from benchmarks.ffmpeg import FFMPEG, ffmpeg_name
from benchmarks.findings import Finding, findings_table
from benchmarks.machine import describe_cpu
from benchmarks.processes import COMMAND, running, saved, scratch
from benchmarks.section import BenchmarkError, Options

_SNAPSHOT = {"file": "now.jpg", "max_fps": 0.1}
_BESIDE = {
    "Copy only": [],
    "Copy, and a keyframe as a snapshot every 10 s": [_SNAPSHOT | {"keyframes_only": True}],
    "Copy, and a snapshot every 9.3 s, which is seldom a keyframe": [
        _SNAPSHOT | {"max_fps": "1/9.3"}
    ],
    "Copy, and a `latest` publisher that nobody subscribes to": [{"zmq": "ipc://frames"}],
}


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
    with scratch() as root, ExitStack() as stack:
        url = stack.enter_context(filming(LARGE, LARGE.group(), seconds))
        segments = ["-c", "copy", "-f", "segment", "-segment_time", 300, root / "gate-%d.mp4"]
        programs: list[list[Any]] = [[*FFMPEG, "-rtsp_transport", "tcp", "-i", url, *segments]]
        folders = [root / str(number) for number in range(len(_BESIDE))]
        for folder, beside in zip(folders, _BESIDE.values(), strict=True):
            folder.mkdir()
            programs.append([*COMMAND, saved(folder, {"source": url, "outputs": [COPY, *beside]})])
        pids = [stack.enter_context(running(p, stderr=subprocess.DEVNULL)).pid for p in programs]
        time.sleep(WARM_UP)
        spent = costs(pids, seconds)
        sizes = [sum(f.stat().st_size for f in each.glob("gate-*")) for each in (root, *folders)]
    if min(sizes) < 0.8 * max(sizes):
        raise BenchmarkError("a recording is short")
    return spent
