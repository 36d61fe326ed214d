"""`VideoWriter`, which gives a program's own frames to any of a config's outputs."""

import math
import os
import threading
import time
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from fractions import Fraction
from functools import partial
from typing import Any, Self

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from pipeline.config import load_config
from pipeline.config.given import NO_PATH, SourceLike
from pipeline.config.values import RATE
from pipeline.core import filetypes
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.info import DEFAULT_RATE
from pipeline.core.logs import Log
from pipeline.core.picture import SQUARE
from pipeline.core.pool import Pool
from pipeline.core.shield import Shield
from pipeline.engine.outputs import STOP_SECONDS
from pipeline.engine.stream import Stream
from pipeline.video.feed import Feed, Written
from pipeline.video.sound import Sound
from pipeline.wire.message import Message
from scaler import Frame, pixel_format
from scaler.arrays import known_format, packed_array

Outputs = str | os.PathLike[str] | Mapping[str, Any] | Sequence[Any]


class VideoWriter:
    """Writes a program's own frames to a file, a ZeroMQ endpoint or a streaming server.

    A file gets its name only when the writer closes without an error, so use `with`. A writer
    cannot be used after a fork. docs/video.md has the details.

    Args:
        outputs: A file's name, a tcp:// or ipc:// endpoint, an rtsp:// or rtmp:// URL, a config's
            output as a mapping, or a list of those.
        fps: The rate of frames that are written without a `pts`. By default it is that of the
            messages or of the `audio` clip, or else 30.
        format: The pixel format of the arrays, such as "bgr24" for OpenCV's. By default they are
            gray, RGB or RGBA, by their shape.
        scale: A config's `scale` as a mapping. Without a size, the first frame sets the size.
        audio: A clip whose audio and subtitles are written along with the frames.
        live: Whether frames come as from a camera, so that no output may make `write` wait.
        **keys: Keys of a config's output, such as `codec` or `overwrite`, for every output.

    Raises:
        ConfigError: A setting is invalid, a file exists and may not be overwritten, or `audio` is
            given with `live`.
        PipelineError: An output or the `audio` clip cannot be opened.
        ValueError: `format` is unknown.

    Example:
        with VideoWriter("out.mp4", fps=30) as out:
            for level in range(60):
                out.write(np.full((360, 640, 3), level, np.uint8))
    """

    def __init__(
        self,
        outputs: Outputs,
        fps: float | Fraction | str | None = None,
        *,
        format: str | None = None,
        scale: Mapping[str, Any] | None = None,
        audio: SourceLike | None = None,
        live: bool = False,
        **keys: Any,
    ) -> None:
        if audio is not None and live:
            raise ConfigError("a live VideoWriter keeps its own time, so it takes no audio")
        self._rate = None if fps is None else _checked_rate(fps)
        self._format, self._process = format and pixel_format(format).name, os.getpid()
        listed = outputs if isinstance(outputs, list | tuple) else [outputs]
        config = {"source": {"path": NO_PATH, "live": live}, "scale": scale}
        (job,) = load_config(config | {"outputs": [_output(each) | keys for each in listed]}).jobs()
        if any(output.copies for output in job.outputs):
            raise ConfigError("a VideoWriter's frames are not compressed, so it cannot copy them")
        self._has_own_rate, self._time, self._count = bool(self._rate), -math.inf, 0
        self._has_only_files = all(output.file for output in job.outputs) and not live
        self._unsent: list[Written] = []
        self._pools: dict[object, Pool[Frame]] = {}
        self._shield = Shield()
        with ExitStack() as undo:
            self._sound = None if audio is None else Sound(audio)
            self._feed = undo.enter_context(
                closing(Feed(self._sound.source if self._sound else None))
            )
            job = structs.replace(job, source=structs.replace(job.source, feed=self._feed))
            self._run = _Run(Stream(job), self._feed, live)
            undo.pop_all()
        self._abandon = weakref.finalize(self, self._run.abandon, self._process, is_forgotten=True)

    def write(self, frame: Any, pts: float | None = None) -> None:
        """Write a frame, or each frame of a batch, and wait if the outputs are behind.

        The pixels are copied, so you may reuse the array at once.

        Args:
            frame: An image or a batch of uint8 or uint16 with its channels last, a `Frame` or a
                `Message`.
            pts: The frame's time in seconds, which must be later than the last frame's. For a
                batch, it is the time of the first frame.

        Raises:
            PipelineError: An output has failed, or the process has forked.
            ValueError: `pts` does not rise, or the writer is closed.
            TypeError: The array's shape or dtype is not that of an image.
        """
        if os.getpid() != self._process:
            raise PipelineError("a VideoWriter cannot be used after a fork; make one in the child")
        if not self._abandon.alive:
            raise ValueError("the VideoWriter is closed")
        message = frame if isinstance(frame, Message) else None
        frames = self._frames_of(message.frame if message else frame)
        if pts is not None and not self._time < (pts := float(pts)) < math.inf:
            why = f"follows {self._time:g}" if math.isfinite(pts) else "is no time"
            raise ValueError(f"pts must rise, but {pts:g} {why}")
        for number, each in enumerate(frames):
            self._shield.run(partial(self._write, each, message, None if number else pts))

    def close(self) -> None:
        """Wait until every frame is written, and give each file its name.

        Raises:
            PipelineError: An output has failed, or no frame was written.
        """
        if os.getpid() == self._process and self._abandon.alive:
            try:
                self._shield.run(partial(self._send, DEFAULT_RATE))
                self._run.finish()
            finally:
                self._give_up()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close() if kind is None else self._give_up()

    def _give_up(self) -> None:
        if self._abandon.detach():
            self._run.stop(self._process)  # a write that was interrupted may still wait for room
            self._shield.run(partial(self._run.abandon, self._process))
            self._shield.close()

    def _write(self, frame: Frame, message: Message | None, pts: float | None) -> None:
        started = time.perf_counter_ns()
        if not self._count:
            own = message and message.header.fps and Fraction(*message.header.fps)
            self._rate = self._rate or own or (self._sound and self._sound.rate) or None
        if not self._rate and not (self._count == 0 and pts is not None and self._has_only_files):
            self._rate = (
                _rate_of(pts - self._time) if self._count and pts is not None else DEFAULT_RATE
            )
        key = frame.size, frame.format
        if key not in self._pools:
            self._pools = {key: Pool(partial(Frame.empty, *key))}
        copy = (lease := self._pools[key].lease()).buffer
        for target, plane in zip(copy.planes, frame.planes, strict=True):
            target[...] = plane
        copy.color, copy.peak_nits, copy.is_transparent = (
            frame.color,
            frame.peak_nits,
            frame.is_transparent,
        )
        aspect = Fraction(*message.header.pixel_aspect) if message else SQUARE
        self._time, self._count = self._next_time(message) if pts is None else pts, self._count + 1
        self._unsent.append(Written(copy, lease, self._time, aspect, started))
        if self._rate:  # or else a file waits for its second frame's pts, to state a true rate
            self._send(self._rate)

    def _send(self, rate: Fraction) -> None:
        if self._unsent and not self._run.has_started:
            self._feed.describe(rate)
            self._run.start()
        while self._unsent:
            self._run.put(self._unsent.pop(0))

    def _next_time(self, message: Message | None) -> float:
        """Without an `fps`, a frame keeps its own time, or takes that of the clip's frame."""
        assert self._rate
        own = None
        if not self._has_own_rate and message and message.pts is not None:
            own = message.pts - (self._sound.origin if self._sound else 0)
        elif not self._has_own_rate and self._sound:
            own = self._sound.time_of(self._count)
        if own is not None and own > self._time:
            return own
        return self._time + 1 / float(self._rate) if self._count else 0.0

    def _frames_of(self, given: Any) -> list[Frame]:
        if isinstance(given, Frame):
            return [given]
        array: NDArray[Any] = packed_array(given)
        if array.ndim == 3 and array.shape[2] > 4:
            if not (self._format or "").startswith("gray"):
                advice = 'an image has its channels last, and a gray batch needs format="gray"'
                raise TypeError(f"the shape {array.shape} is ambiguous; {advice}")
            array = array[..., None]
        if not (name := known_format(array.shape, array.dtype, self._format, None)):
            found = f"{array.dtype} of shape {array.shape}"
            raise TypeError(
                f"an image is uint8 or uint16, with 1, 3 or 4 channels last, not {found}"
            )
        if len(pixel_format(name).planes) > 1:
            raise TypeError(f"{name} has several planes; Frame.from_buffer views its bytes")
        images = array if array.ndim == 4 else [array]
        planes = (image[..., 0] if image.shape[2:] == (1,) else image for image in images)
        return [Frame([plane], (plane.shape[1], plane.shape[0]), name) for plane in planes]


class _Run:
    """The writer's stream, on a thread that does not refer to the writer."""

    def __init__(self, stream: Stream, feed: Feed, is_open_ended: bool) -> None:
        self._stream, self._feed, self._is_open_ended = stream, feed, is_open_ended
        self._thread = threading.Thread(target=stream.run, name="writer", daemon=True)
        self.has_started = False
        stream.outputs.claim()

    def start(self) -> None:
        self._thread.start()
        self.has_started = True

    def put(self, written: Written) -> None:
        ended = self._stream.control.ended
        self._feed.put(written, ended.is_set)
        if ended.is_set():
            self._thread.join()
            raise self._stream.failure or PipelineError("the VideoWriter has been stopped")

    def finish(self) -> None:
        if not self.has_started:
            raise PipelineError("no frame has been written")
        if self._is_open_ended:  # for which a stop is the normal end
            self._feed.await_idle(self._stream.control.ended.is_set)
            self._stream.stop()
        self._feed.end()
        while self._thread.is_alive():
            self._thread.join(1)
        if self._stream.failure:
            raise self._stream.failure

    def stop(self, process: int) -> None:
        if os.getpid() == process:
            self._stream.stop()

    def abandon(self, process: int, is_forgotten: bool = False) -> None:
        if os.getpid() != process:
            return
        if is_forgotten and self.has_started and not self._is_open_ended:
            labels = ", ".join(output.name for output in self._stream.outputs)
            Log().warning("%s is given up, since its VideoWriter was not closed", labels)
        self._stream.stop()
        if self.has_started:
            self._thread.join(2 * STOP_SECONDS)
        else:
            self._stream.outputs.abandon()
            self._feed.close()


def _output(given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    scheme = filetypes.scheme(given) if isinstance(given, str) else None
    return {"zmq" if scheme in ("tcp", "ipc") else "url" if scheme else "file": given}


def _rate_of(period: float) -> Fraction:
    rate: Fraction = RATE.parse(Fraction(min(max(1 / period, 0.01), 1000)).limit_denominator(1001))
    return rate


def _checked_rate(fps: Any) -> Fraction:
    try:
        rate: Fraction = RATE.parse(fps.item() if isinstance(fps, np.generic) else fps)
    except ValueError as error:
        raise ConfigError(f"fps: {error}") from None
    return rate
