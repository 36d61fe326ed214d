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
    """Gives any frame of a video file by its index, as a NumPy array.

    `video[i]` is the i-th frame that `frames()` gives. Images have shape (H, W, 3) and are RGB,
    unless `scale` names another format. A reader can be pickled and used after a fork, and threads
    that share one take turns. docs/video.md has the details.

    Args:
        source: A path, an HTTP URL, bytes, a file object, or a config's `source` as a mapping.
        scale: A config's `scale` as a mapping, such as {"size": (224, 224), "fit": "cover"}.
        threads: With 1, the reader starts no thread. With more, the decoder may use threads.

    Raises:
        ConfigError: The source is live or can be read only once, or `scale` is invalid.
        PipelineError: The source cannot be opened, or holds no video.
        ValueError: `threads` is not a whole number from 1.

    Example:
        with VideoReader("clip.mp4", scale={"size": (224, 224)}) as video:
            last = video[-1]  # (224, 224, 3)
            batch = video.sample(16)  # (16, 224, 224, 3)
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
        """The (width, height) of the upright source, before any scaling."""
        with self._open() as opened:
            return opened.size

    @property
    def codec(self) -> str:
        """FFmpeg's name for the video's codec, such as "h264", or "rawvideo" for raw frames."""
        with self._open() as opened:
            tracks = opened.clip.info.tracks
            return tracks[0].codec if tracks else "rawvideo"

    @property
    def fps(self) -> float:
        """The frame rate that the file states, which is only nominal if frames come unevenly."""
        with self._open() as opened:
            return 1 / opened.clip.info.period

    @property
    def duration(self) -> float:
        """The seconds from the file's start until its last frame has been shown."""
        return float(self.times[-1]) + 1 / self.fps

    @property
    def times(self) -> NDArray[np.float64]:
        """A read-only array of each frame's time, in seconds from the file's start."""
        with self._open() as opened:
            times = opened.clip.times.view()
        times.flags.writeable = False
        return times

    @property
    def keyframes(self) -> NDArray[np.int64]:
        """An array of the indices of the keyframes, which can be decoded without other frames."""
        with self._open() as opened:
            return np.array(opened.clip.keyframes(), np.int64)

    def __len__(self) -> int:
        """Return the exact number of frames."""
        return len(self.times)

    def __getitem__(self, index: int | slice | Iterable[int]) -> Pixels:
        """Return one image, or a batch of images in the order asked for.

        Args:
            index: A frame's index, a slice, or a list or an array of indices. Negative indices
                count from the end.

        Raises:
            IndexError: An index is outside the video.
            TypeError: `index` is a tuple or a mask, or is not made of whole numbers.
            DamagedFrameError: A frame is damaged, or depends on a damaged one.
        """
        if isinstance(index, tuple):
            raise TypeError("a video has one axis: use video[[a, b]] for frames, or video[a][b]")
        is_one = not isinstance(index, slice | Iterable) or getattr(index, "ndim", 1) == 0
        numbers = self._numbers([index] if is_one else index)
        with self._open() as opened:
            batch = opened.images(numbers)
        return batch[0] if is_one else batch

    def __iter__(self) -> Iterator[Pixels]:
        """Yield every image in order.

        The loop has a decoder of its own, so its body may also index the video.
        """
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
        """Return a list of `Frame`s, which keep the source's format unless `scale` names one.

        Args:
            indices: A slice, or a list or an array of indices.

        Raises:
            IndexError: An index is outside the video.
            DamagedFrameError: A frame is damaged, or depends on a damaged one.
        """
        numbers = self._numbers(indices)
        with self._open() as opened:
            return opened.frames(numbers)

    def at(self, seconds: ArrayLike) -> Pixels:
        """Return the image that is on show at a time, or a batch for several times.

        Args:
            seconds: A time from the file's start, or a list or an array of times.

        Raises:
            IndexError: A time is negative, or beyond `duration`.
            DamagedFrameError: A frame is damaged, or depends on a damaged one.
        """
        wanted, times, end = np.asarray(seconds, np.float64), self.times, self.duration
        if len(outside := wanted[~((wanted >= -ROUNDING) & (wanted <= end + ROUNDING))]):
            raise IndexError(f"{outside[0]:g} s is outside a video of {end:g} s")
        slack = min(_ROUNDED_TIME, 0.1 / self.fps) / 2 + ROUNDING
        return self[np.maximum(times.searchsorted(wanted + slack, "right") - 1, 0)]

    def sample(self, count: int, *, keyframes: bool = False) -> Pixels:
        """Return a batch of images that are spread evenly over the video.

        The video is cut into equal parts, and the middle frame of each is taken. A video with too
        few frames repeats some, so the batch always has `count` images.

        Args:
            count: The number of images.
            keyframes: Whether to take the nearest keyframes instead, which is much faster.

        Raises:
            ValueError: `count` is negative.
            DamagedFrameError: A frame is damaged, or depends on a damaged one.
        """
        if (count := operator.index(count)) < 0:
            raise ValueError(f"count must not be negative, and is {count}")
        length = len(self)
        numbers = [(2 * part + 1) * length // (2 * count) for part in range(count)]
        with self._open() as opened:
            return opened.images(opened.clip.keyframes(numbers) if keyframes else numbers)

    def close(self) -> None:
        """Free the file and the decoder.

        Images that were handed out stay valid. Any further request raises ValueError.
        """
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
