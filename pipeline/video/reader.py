"""`VideoReader`, which gives any frame of a file."""

import operator
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipeline.config.given import SourceLike
from pipeline.core.errors import PipelineError
from pipeline.core.picture import ROUNDING
from pipeline.seeking.clip import Knowledge
from pipeline.video.opened import Opened, Request
from scaler import Frame
from scaler.formats import Size

Pixels = NDArray[Any]

_ROUNDED_TIME = 0.001  # seconds, by which a container may have moved a frame


class VideoReader:
    """A clip as a sequence of images: `video[i]` is the i-th frame that `frames()` gives.

    `source` is a path, a URL, bytes, a file object or a config's `source`, and `scale` a config's
    `scale`. Images are RGB unless that names a format. It may be pickled, used after a fork, and
    shared by threads, which then take turns.

        with VideoReader("clip.mp4", scale={"size": (224, 224)}) as video:
            batch = video.sample(16)
    """

    _opened: Opened | None
    _lock: threading.RLock

    def __init__(
        self, source: SourceLike, scale: Mapping[str, Any] | None = None, *, threads: int = 1
    ) -> None:
        self._begin(Request.of(source, scale, threads), Knowledge())
        with self._open():
            pass

    @property
    def size(self) -> Size:
        """The source's (width, height), upright."""
        with self._open() as opened:
            return opened.size

    @property
    def codec(self) -> str:
        with self._open() as opened:
            tracks = opened.clip.info.tracks
            return tracks[0].codec if tracks else "rawvideo"

    @property
    def fps(self) -> float:
        """The rate that the file states, which is only nominal if frames come unevenly."""
        with self._open() as opened:
            return 1 / opened.clip.info.period

    @property
    def duration(self) -> float:
        """The seconds from the file's start until its last frame has been shown."""
        return float(self.times[-1]) + 1 / self.fps

    @property
    def times(self) -> NDArray[np.float64]:
        """Each frame's time, in seconds from the file's start."""
        with self._open() as opened:
            times = opened.clip.times.view()
        times.flags.writeable = False
        return times

    @property
    def keyframes(self) -> NDArray[np.int64]:
        """The indices of the frames that need no other."""
        with self._open() as opened:
            return np.array(opened.clip.keyframes(), np.int64)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: int | slice | Iterable[int]) -> Pixels:
        """Return one image, or for a slice or a list a batch, in the order asked for."""
        if isinstance(index, tuple):
            raise TypeError("a video has one axis: use video[[a, b]] for frames, or video[a][b]")
        is_one = not isinstance(index, slice | Iterable) or getattr(index, "ndim", 1) == 0
        numbers = self._numbers([index] if is_one else index)
        with self._open() as opened:
            batch = opened.images(numbers)
        return batch[0] if is_one else batch

    def __iter__(self) -> Iterator[Pixels]:
        """It has a decoder of its own, so the loop may index the video too."""
        count, process = len(self), os.getpid()
        opened = Opened(self._request, self._known)
        try:
            for image in opened.each_image(range(count)):
                yield image
                if os.getpid() != process:
                    raise PipelineError("a loop over a VideoReader cannot go on after a fork")
        finally:
            opened.close()

    def frames(self, indices: slice | Iterable[int]) -> list[Frame]:
        """Return these as `Frame`s, which keep the source's format unless `scale` names one."""
        numbers = self._numbers(indices)
        with self._open() as opened:
            return opened.frames(numbers)

    def at(self, seconds: ArrayLike) -> Pixels:
        """Return the image that is on show at a time, or a batch for several."""
        wanted, times, end = np.asarray(seconds, np.float64), self.times, self.duration
        if len(outside := wanted[~((wanted >= -ROUNDING) & (wanted <= end + ROUNDING))]):
            raise IndexError(f"{outside[0]:g} s is outside a video of {end:g} s")
        slack = min(_ROUNDED_TIME, 0.1 / self.fps) / 2 + ROUNDING
        return self[np.maximum(times.searchsorted(wanted + slack, "right") - 1, 0)]

    def sample(self, count: int, *, keyframes: bool = False) -> Pixels:
        """Return the middle image of each of `count` equal parts, or the nearest keyframes."""
        if (count := operator.index(count)) < 0:
            raise ValueError(f"count must not be negative, and is {count}")
        length = len(self)
        numbers = [(2 * part + 1) * length // (2 * count) for part in range(count)]
        with self._open() as opened:
            return opened.images(opened.clip.keyframes(numbers) if keyframes else numbers)

    def close(self) -> None:
        """Free the file and the decoder. Images that were handed out stay valid."""
        self._follow_fork()
        with self._lock:
            opened, self._opened, self._is_closed = self._opened, None, True
            if opened:
                opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_lock"):
            self.close()

    def __getstate__(self) -> tuple[Request, Knowledge]:
        return self._request, self._known

    def __setstate__(self, state: tuple[Request, Knowledge]) -> None:
        self._begin(*state)

    def __repr__(self) -> str:
        return f"<VideoReader {self._request.label}>"

    def _begin(self, request: Request, known: Knowledge) -> None:
        self._request, self._known, self._is_closed = request, known, False
        self._opened = None
        self._process, self._lock = os.getpid(), threading.RLock()

    def _follow_fork(self) -> None:
        if self._process != os.getpid():
            if self._opened:
                self._opened.close()
            self._opened, self._process, self._lock = None, os.getpid(), threading.RLock()

    @contextmanager
    def _open(self) -> Iterator[Opened]:
        self._follow_fork()
        with self._lock:
            if self._is_closed:
                raise ValueError("the VideoReader is closed")
            opened = self._opened or Opened(self._request, self._known)
            # Whatever interrupts a request may leave its decoder anywhere.
            self._opened = None
            try:
                yield opened
            except BaseException:
                opened.close()
                raise
            self._opened = opened

    def _numbers(self, indices: Any) -> Sequence[int]:
        if isinstance(indices, slice):
            return range(len(self))[indices]
        if not isinstance(indices, Iterable):
            raise TypeError(f"expected a list of indices or a slice, not {indices!r}")
        given = indices.tolist() if hasattr(indices, "tolist") else list(indices)
        if any(isinstance(index, bool | np.bool_) for index in given):
            raise TypeError("a frame's index is a whole number, not a mask; try np.flatnonzero")
        numbers = list(map(operator.index, given))
        if not any(numbers):  # every clip has a first frame, so none is counted for that
            return numbers
        count = len(self)
        if outside := [number for number in numbers if not -count <= number < count]:
            raise IndexError(f"frame {outside[0]} is outside a video of {count} frames")
        return [number % count for number in numbers]
