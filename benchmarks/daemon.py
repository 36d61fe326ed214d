"""The section on many live streams at once."""

import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import CIF
from benchmarks.processes import (
    COMMAND,
    cpu_seconds,
    megabytes,
    running,
    saved,
    scratch,
    write_h264,
)
from benchmarks.section import Options
from pipeline import Subscriber

_STREAMS = 16
_WARM_UP = 90  # frames


class Load(NamedTuple):
    slowest_fps: float
    lost: int
    megabytes: float
    cores: float
    stolen_cores: float


def report(options: Options) -> str:
    if not options.selects("daemon"):
        return ""
    seconds = 8 if options.quick else 30
    with scratch() as folder:
        clip = write_h264(folder / "camera.mp4", CIF, 30 * (seconds + 15), 800_000)
        one, many = (_load(folder, clip, count, seconds) for count in (1, _STREAMS))
    each = (many.megabytes - one.megabytes) / (_STREAMS - 1)
    return findings_table(
        [
            Finding(
                f"{_STREAMS} H.264 CIF streams at 30 fps to 1080p over `shm`, for {seconds} s",
                f"{many.lost} lost, slowest {many.slowest_fps:.1f} fps, {many.cores:.2f} cores"
                f"; the host withheld {many.stolen_cores:.2f}",
            ),
            Finding("Memory, one stream", f"{one.megabytes:.0f} MB"),
            Finding("Each further stream", f"{each:.0f} MB"),
        ]
    )


def _load(folder: Path, clip: Path, count: int, seconds: float) -> Load:
    endpoint = f"ipc://{folder}/frames"
    stream = {
        "source": {"path": clip, "live": True, "realtime": True},
        "outputs": {"zmq": endpoint, "encoding": "shm"},
    }
    streams = {f"cam{number}": stream for number in range(count)}
    config = saved(folder, {"streams": streams, "scale": {"size": "1080p"}})
    arrivals: dict[str, list[int]] = {name: [] for name in streams}
    with (
        Subscriber(endpoint, timeout=30, zero_copy=True) as subscriber,
        running([*COMMAND, config], stderr=subprocess.DEVNULL) as daemon,
    ):
        # Until every stream has opened its file and made its segments.
        while (message := next(subscriber)).seq < _WARM_UP:
            pass
        missed_before = subscriber.missed
        began, cpu_before = time.monotonic(), cpu_seconds(daemon.pid)
        stolen_before = psutil.cpu_times().steal
        while time.monotonic() - began < seconds:
            message = next(subscriber)
            arrivals[message.stream].append(message.header.captured_ns)
        cores = (cpu_seconds(daemon.pid) - cpu_before) / seconds
        stolen = (psutil.cpu_times().steal - stolen_before) / seconds
        peak, missed = megabytes(daemon.pid, "VmHWM"), subscriber.missed - missed_before
    slowest = min((len(times) - 1) * 1e9 / (times[-1] - times[0]) for times in arrivals.values())
    return Load(slowest, missed, peak, cores, stolen)
