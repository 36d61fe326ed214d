"""The section on what a camera costs while it is watched and nothing happens."""

import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import av

from benchmarks.camera import COPY, LARGE, WARM_UP, costs, filming
from benchmarks.ffmpeg import FFMPEG, ffmpeg_name
from benchmarks.findings import Finding, findings_table
from benchmarks.processes import COMMAND, megabytes, running, saved, scratch
from benchmarks.section import BenchmarkError, Options
from tests.pipeline.events.scenes import Scene, film

_EVENTS = {"file": "event.mp4", "codec": "copy", "when": "motion", "before": "10s"}
_OURS = {
    "watched": _EVENTS,
    "without pre-roll": _EVENTS | {"before": 0},
    "copied": COPY,
    "decoded": {"file": "/dev/null", "scale": {"size": "16x16", "filter": "nearest"}},
}


def report(options: Options) -> str:
    if not options.selects("events"):
        return ""
    cores, memory = _race(15 if options.quick else 60)
    ours = cores.pop("watched")
    peers = {
        "decoded": "Against our own daemon decoding every frame",
        "ffmpeg": f"Against {ffmpeg_name()} decoding every frame",
        "motion": "Against `motion` 4.5, which also keeps the camera's own video",
        "copied": "Against a plain copy that watches nothing",
    }
    found = [Finding("CPU", f"{ours:.4f} cores")]
    found += (
        Finding(what, f"{ours / cores[n]:.2f}× its CPU") for n, what in peers.items() if n in cores
    )
    more = memory["watched"] - memory["without pre-roll"]
    return findings_table([*found, Finding("Memory for 10 s of pre-roll", f"{more:.1f} MB more")])


def _race(seconds: int) -> tuple[dict[str, float], dict[str, float]]:
    """All watch at once, each on a connection of its own. Returns their cores and megabytes."""
    with scratch() as root, ExitStack() as stack:
        url = stack.enter_context(filming(LARGE, _idle_group(root), seconds + WARM_UP))
        decode = ["-rtsp_transport", "tcp", "-threads", 1, "-i", url, "-f", "null", "-"]
        programs: dict[str, list[Any]] = {"ffmpeg": [*FFMPEG, *decode]}
        for number, (name, output) in enumerate(_OURS.items()):
            (folder := root / str(number)).mkdir()
            programs[name] = [*COMMAND, saved(folder, {"source": url, "outputs": output})]
        if shutil.which("motion"):
            programs["motion"] = ["motion", "-n", "-c", _motion_config(root, url)]
        started = {
            n: stack.enter_context(running(p, stderr=subprocess.DEVNULL))
            for n, p in programs.items()
        }
        time.sleep(2 * WARM_UP)
        spent = costs([process.pid for process in started.values()], seconds)
        memory = {name: megabytes(process.pid) for name, process in started.items()}
        if any(process.poll() is not None for process in started.values()) or [
            *root.glob("*/event-*")
        ]:
            raise BenchmarkError("a program has ended, or has seen motion in an empty room")
    return {name: cost.cores for name, cost in zip(started, spent, strict=True)}, memory


def _idle_group(folder: Path) -> list[bytes]:
    """Return one group of pictures of a room with noise, once the encoder's rate has settled."""
    scene = Scene(0, LARGE.size, LARGE.fps, encoder="x264 at a constant rate", noise=3, seconds=6)
    with av.open(film(scene, folder / "room.h264")) as container:
        packets = [bytes(packet) for packet in container.demux() if packet.size]
    return packets[-round(scene.group * scene.fps) :]


def _motion_config(folder: Path, url: str) -> Path:
    """Its defaults, with no web server, and with movies that are not encoded again."""
    settings = {"netcam_url": url, "width": LARGE.size[0], "height": LARGE.size[1]}
    settings |= {"framerate": LARGE.fps, "target_dir": folder, "movie_passthrough": "on"}
    settings |= {"webcontrol_port": 0, "stream_port": 0, "daemon": "off"}
    (path := folder / "motion.conf").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
    return path
