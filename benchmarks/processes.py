"""Clips and child processes for the sections that time whole programs."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import av
import numpy as np

from benchmarks.section import BenchmarkError
from pipeline.core.system import enlarge_pipe
from scaler import Frame, resize
from scaler.formats import Size

COMMAND = [sys.executable, "-m", "pipeline"]


@contextmanager
def scratch() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(folder)


def panning(size: Size, count: int) -> Iterator[Frame]:
    """A soft texture that drifts, with grain, so that a codec has about a camera's work to do."""
    (width, height), random = size, np.random.default_rng(0)
    coarse = random.integers(0, 256, (height // 12, width // 6, 3), np.uint8)
    texture = resize(coarse, (2 * width, height), filter="bicubic")
    for index in range(count):
        frame = resize(texture[:, index % width :][:, :width], out_format="yuv420p")
        frame.planes[0][...] += random.integers(0, 6, (height, width), np.uint8)
        yield frame


def write_raw(path: Path, size: Size, count: int) -> Path:
    frames = [frame.tobytes() for frame in panning(size, min(count, 30))]
    with path.open("wb") as file:
        file.writelines(frames[index % len(frames)] for index in range(count))
    return path


def write_h264(path: Path, size: Size, count: int, bit_rate: int) -> Path:
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 30, {"preset": "veryfast", "g": "60"})
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.bit_rate = *size, bit_rate
        for frame in panning(size, count):
            container.mux(stream.encode(frame.to_av()))
        container.mux(stream.encode())
    return path


def saved(folder: Path, config: dict[str, Any]) -> Path:
    (path := folder / "config.yaml").write_text(json.dumps(config, default=str))
    return path


def finish(words: Sequence[object], stdout: int = subprocess.DEVNULL) -> str:
    """Runs a program to its end, and returns its standard error."""
    result = subprocess.run(list(map(str, words)), stdout=stdout, stderr=subprocess.PIPE, text=True)
    if result.returncode:
        raise BenchmarkError(f"{words[0]} failed: {result.stderr}")
    return result.stderr


def into_pipe(words: Sequence[object]) -> None:
    """Runs a program that ends with its output's name, and reads all that it writes there."""
    reading, writing = os.pipe()
    enlarge_pipe(writing)  # as a reader can do for any peer
    with subprocess.Popen(["dd", "of=/dev/null", "bs=1M", "status=none"], stdin=reading):
        os.close(reading)
        try:
            finish([*words, "-"], writing)
        finally:
            os.close(writing)


def into_file(words: Sequence[object], name: str) -> None:
    """The same for a new file, which is removed afterwards."""
    with scratch() as folder:
        finish([*words, folder / name])


@contextmanager
def running(words: Sequence[object], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(list(map(str, words)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def megabytes(pid: int, field: str = "VmRSS") -> float:
    """Resident memory, with shared libraries and shared segments; 0 once the process has ended."""
    found = re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(process: "subprocess.Popen[bytes]") -> float:
    """Sampled, since the figure that wait4 gives includes the parent's size at the fork."""
    peak = 0.0
    while process.poll() is None:
        peak = max(peak, megabytes(process.pid, "VmHWM"))
        time.sleep(0.005)
    if process.returncode:
        raise BenchmarkError(f"{process.args!r} failed")
    return peak
