"""The section on frames by their indices, and on writing a program's own, in CPU time."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from random import Random
from typing import Any

import av
import numpy as np

from benchmarks.clips import RATE, long_clip
from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import HD
from benchmarks.processes import panning, scratch
from benchmarks.section import BenchmarkError, Options
from benchmarks.timing import Budget, Call, race
from pipeline import VideoReader, VideoWriter
from scaler import resize

Choose = Callable[[int], Sequence[int]]  # the indices, from the clip's length

_COUNT = 16
_X264 = {"preset": "veryfast", "crf": "23"}


def report(options: Options) -> str:
    budget = Budget(0, 1) if options.quick else Budget(1, 5)
    chosen = {name: find for name, find in _ROWS.items() if options.selects(f"access {name}")}
    return findings_table(Finding(name, find(budget)) for name, find in chosen.items())


def _against(calls: dict[str, Call], budget: Budget) -> str:
    seconds = race(calls, budget, clock=time.process_time)
    ours = seconds.pop("ours")
    leads = (
        f"{seconds[name] / ours:.2f}× {name}" for name in sorted(seconds, key=seconds.__getitem__)
    )
    return f"{', '.join(leads)} ({1000 * ours:.3g} ms)".replace("e+03 ms", " s")


def _spread(length: int, count: int = _COUNT) -> list[int]:
    return [(2 * part + 1) * length // (2 * count) for part in range(count)]


def _stretch(length: int) -> range:
    return range(start := Random(0).randrange(length - 2 * _COUNT), start + 2 * _COUNT, 2)


def _ours(path: Path, choose: Choose) -> Any:
    with VideoReader(path) as video:
        return video[choose(len(video))]


def _decord(path: Path, choose: Choose) -> Any:
    import decord

    video = decord.VideoReader(str(path), num_threads=1)
    return video.get_batch(list(choose(len(video)))).asnumpy()


def _opencv(path: Path, choose: Choose) -> Any:
    import cv2

    capture, images, place = (
        cv2.VideoCapture(str(path), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1]),
        [],
        0,
    )
    for index in choose(int(capture.get(cv2.CAP_PROP_FRAME_COUNT))):
        if index > place + 2 * RATE:  # a seek begins again at a keyframe
            capture.set(cv2.CAP_PROP_POS_FRAMES, place := index)
        for _ in range(index - place):
            capture.grab()
        images.append(capture.read()[1][..., ::-1])
        place = index + 1
    return images


def _torchcodec(path: Path, choose: Choose, mode: str) -> Any:
    from torchcodec.decoders import VideoDecoder

    video = VideoDecoder(path, dimension_order="NHWC", num_ffmpeg_threads=1, seek_mode=mode)
    return video.get_frames_at(list(choose(len(video)))).data.numpy()


def _peers(path: Path, choose: Choose) -> dict[str, Call]:
    """One that gives other frames than it is asked for is left out."""
    readers: dict[str, Any] = {"OpenCV": _opencv, "decord": _decord}
    if find_spec("torchcodec"):
        readers["torchcodec"] = partial(_torchcodec, mode="exact")
        readers["torchcodec, approximate"] = partial(_torchcodec, mode="approximate")
    # They convert colours otherwise, so each image is only to be nearest to the right one.
    shifted = (partial(lambda length, by: np.add(choose(length), by), by=by) for by in (0, -1, 1))
    near, calls = np.array([_ours(path, each)[:, ::9, ::9] for each in shifted], int), {}
    for name, read in readers.items():
        try:
            errors = np.abs(np.array(read(path, choose))[:, ::9, ::9] - near).mean(axis=(2, 3, 4))
        except (RuntimeError, TypeError, ValueError, IndexError):
            continue
        if not errors.argmin(axis=0).any():
            calls[name] = partial(read, path, choose)
    if not calls:
        raise BenchmarkError(f"no peer gives the right frames of {path.name}")
    return calls


def _reading(name: str, seconds: int, choose: Choose, budget: Budget) -> str:
    path = long_clip(name, seconds)
    return _against({"ours": partial(_ours, path, choose), **_peers(path, choose)}, budget)


def _keyframes(budget: Budget) -> str:
    def ours() -> None:
        with VideoReader(path) as video:
            video.sample(8, keyframes=True)

    path = long_clip("reordered.mp4", 600)
    return _against({"ours": ours, **_peers(path, partial(_spread, count=8))}, budget)


def _first_frame(budget: Budget) -> str:
    def ours() -> None:
        with VideoReader(path) as video:
            video[0]

    def plain() -> None:
        with av.open(path) as container:
            next(container.decode(video=0)).to_ndarray(format="rgb24")

    path = long_clip("reordered.mp4", 10)
    return _against({"ours": ours, "PyAV": plain}, budget)


def _writing(budget: Budget) -> str:
    images = [resize(frame, out_format="bgr24").planes[0] for frame in panning(HD, 60)]

    def ours(path: Path) -> None:
        with VideoWriter(path, RATE, format="bgr24", options=_X264, overwrite=True) as writer:
            for image in images:
                writer.write(image)

    def plain(path: Path) -> None:
        with av.open(path, "w") as container:
            stream = container.add_stream("libx264", RATE, _X264)
            stream.width, stream.height, stream.thread_type = *HD, "AUTO"
            for image in images:
                container.mux(stream.encode(av.VideoFrame.from_numpy_buffer(image, "bgr24")))
            container.mux(stream.encode())

    with scratch() as folder:
        return _against(
            {"ours": partial(ours, folder / "a.mp4"), "PyAV": partial(plain, folder / "b.mp4")},
            budget,
        )


_ROWS: dict[str, Callable[[Budget], str]] = {
    "16 frames spread over 10 s, with B-frames": partial(_reading, "reordered.mp4", 10, _spread),
    "A stretch of 16, every other frame, with B-frames": partial(
        _reading, "reordered.mp4", 10, _stretch
    ),
    "16 frames spread over 10 s, without": partial(_reading, "plain.mp4", 10, _spread),
    "A stretch of 16, without": partial(_reading, "plain.mp4", 10, _stretch),
    "16 frames spread over ten minutes of MP4": partial(_reading, "reordered.mp4", 600, _spread),
    "The same from MPEG-TS": partial(_reading, "reordered.ts", 600, _spread),
    "The same from AVI, in MPEG-4": partial(_reading, "mpeg4.avi", 600, _spread),
    "`sample(8, keyframes=True)` of that MP4; the peers give other, exact frames": _keyframes,
    "Open a short clip and take its first frame": _first_frame,
    "`VideoWriter`: 60 frames of 720p BGR to H.264": _writing,
}
