"""The section on whole jobs on compressed video, each beside what its users run today."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import av

import pipeline
from benchmarks.clips import RATE, clip
from benchmarks.ffmpeg import FFMPEG, ffmpeg_name
from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import CIF, FULL_HD, HD, NHD, UHD
from benchmarks.processes import COMMAND, finish, into_file, into_pipe, peak_megabytes, running
from benchmarks.section import BenchmarkError, Options
from benchmarks.timing import Budget, Call, race
from scaler.formats import Size

_SMALL = {"size": NHD, "format": "bgr24"}
# With the product's own FFmpeg, and nothing else to do.
_DECODE_ALONE = """
import av, sys
with av.open(sys.argv[1]) as container:
    codec = container.streams.video[0].codec_context
    codec.thread_type = "AUTO"
    for frame in container.decode(video=0):
        pass
"""


def report(options: Options) -> str:
    budget = Budget(0, 1 if options.quick else 5)
    chosen = {name: find for name, find in _ROWS.items() if options.selects(name)}
    return findings_table(Finding(name, find(budget)) for name, find in chosen.items())


def _against(calls: dict[str, Call], budget: Budget) -> str:
    """Our speed as a multiple of each other's."""
    seconds = race(calls, budget)
    ours = seconds.pop("ours")
    leads = ", ".join(f"{theirs / ours:.2f}× {name}" for name, theirs in seconds.items())
    return f"{leads} ({ours:.2f} s)"


def _command(kind: str, source: Size, seconds: int, size: Size, format: str, budget: Budget) -> str:
    path, shown = clip(kind, source, seconds), "{}x{}".format(*size)
    ours = [*COMMAND, "-i", path, "--size", shown, "--format", format, "-o"]
    theirs = ["-s", shown, "-sws_flags", "bilinear", "-pix_fmt", format, "-f", "rawvideo"]
    calls = {
        "ours": partial(into_pipe, ours),
        ffmpeg_name(): partial(into_pipe, [*FFMPEG, "-i", path, *theirs]),
        "decoding alone": partial(finish, [sys.executable, "-c", _DECODE_ALONE, path]),
    }
    return _against(calls, budget)


def _into_mp4(budget: Budget) -> str:
    path = clip("h264", FULL_HD, 20)
    encoding = ["--codec", "libx264", "--set", "outputs.0.options={preset: veryfast, crf: 23}"]
    ours = [*COMMAND, "-i", path, "--size", "360p", *encoding, "-o"]
    theirs = "-s 640x360 -sws_flags bilinear -c:v libx264 -preset veryfast -crf 23"
    commands = {"ours": ours, ffmpeg_name(): [*FFMPEG, "-i", path, *theirs.split()]}
    calls = {name: partial(into_file, words, "out.mp4") for name, words in commands.items()}
    return _against(calls, budget)


def _into_python(seconds: int, step: int, budget: Budget) -> str:
    path, count = clip("h264", FULL_HD, seconds), seconds * RATE // step
    readers = {"ours": _ours, "PyAV": _pyav, "OpenCV": _opencv} | (
        {"decord": _decord} if find_spec("decord") else {}
    )

    def read_all(reader: Callable[[Path, int], Iterator[object]]) -> None:
        # A clip that was cut among reordered frames has its last one a little late.
        if (found := deque(enumerate(reader(path, step), 1), maxlen=1)[0][0]) - count not in (0, 1):
            raise BenchmarkError(f"{reader.__name__} gave {found} frames, not {count}")

    found = _against({name: partial(read_all, reader) for name, reader in readers.items()}, budget)
    return found + "; **decord is missing**" * ("decord" not in readers)


def _ours(path: Path, step: int) -> Iterator[object]:
    for message in pipeline.frames(path, _SMALL, max_fps=RATE / step if step > 1 else None):
        yield message.frame.planes[0]


def _pyav(path: Path, step: int) -> Iterator[object]:
    reformat = av.video.reformatter.VideoReformatter().reformat  # which keeps its context
    with av.open(path) as container:
        stream = container.streams.video[0]
        stream.thread_type = "AUTO"

        def seek_to(index: int) -> av.VideoFrame:
            container.seek(index * av.time_base // RATE)
            return next(f for f in container.decode(stream) if f.time > (index - 0.5) / RATE)

        wanted = range(0, stream.frames, step)
        for frame in map(seek_to, wanted) if step > 1 else container.decode(stream):
            yield reformat(frame, *NHD, "bgr24").to_ndarray()


def _opencv(path: Path, step: int) -> Iterator[object]:
    import cv2

    capture = cv2.VideoCapture(str(path))
    for index in range(0, int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), step):
        if step > 1:
            capture.set(cv2.CAP_PROP_POS_FRAMES, index)
        yield cv2.resize(capture.read()[1], NHD)


def _decord(path: Path, step: int) -> Iterator[object]:
    import decord

    reader = decord.VideoReader(str(path), width=NHD[0], height=NHD[1])
    if step > 1:
        yield from reader.get_batch(range(0, len(reader), step)).asnumpy()
    else:
        yield from (reader.next().asnumpy() for _ in range(len(reader)))


def _start_up(source: Size, budget: Budget) -> str:
    job = [*COMMAND, "-i", clip("h264", source, 20), "--frames", 1, "--size", "360p", "-o", "-"]
    imports = ["env", "OPENBLAS_NUM_THREADS=1", sys.executable, "-c", "import numpy, av"]
    calls = {"ours": partial(finish, job), "imports": partial(finish, imports)}
    ours, floor = race(calls, Budget(0, 5 * budget.rounds)).values()
    return f"{ours:.2f} s, which is {ours / floor:.2f}× the time to import NumPy and PyAV"


def _memory(budget: Budget) -> str:
    peaks = []
    for seconds in (6, 60):
        job = [*COMMAND, "-qi", clip("h264", FULL_HD, seconds), "--size", "360p", "-o", os.devnull]
        with running(job) as process:
            peaks.append(f"{peak_megabytes(process):.0f} MB for {seconds} s")
    return ", ".join(peaks)


_ROWS: dict[str, Callable[[Budget], str]] = {
    "The command: 20 s of 1080p H.264 to 360p bgr24": partial(
        _command, "h264", FULL_HD, 20, NHD, "bgr24"
    ),
    "The command: the same into an MP4": _into_mp4,
    "The command: 6 s of 2160p HEVC to 720p": partial(_command, "hevc", UHD, 6, HD, "yuv420p"),
    "Into Python: a frame every 5 s of a minute of 1080p": partial(_into_python, 60, 5 * RATE),
    "Into Python: every frame of 20 s of 1080p, as 360p bgr24": partial(_into_python, 20, 1),
    "Start-up: the command for one frame of CIF": partial(_start_up, CIF),
    "Start-up: the command for one frame of 1080p": partial(_start_up, FULL_HD),
    "Peak memory, 1080p H.264 to 360p": _memory,
}
