"""One output of a running stream: its share of the frames, its queue, its sink and its figures."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from pipeline.config.output import OutputConfig
from pipeline.core.errors import PipelineError, Stopped, as_failure
from pipeline.core.info import SourceInfo
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery, Picture, Shape
from pipeline.core.plan import OutputPlan
from pipeline.core.timeline import RateLimit
from pipeline.engine.queue import FRAME, PACKET, BoundedQueue
from pipeline.report.counters import DropReason, OutputStats, StreamStats
from pipeline.report.timing_log import Row
from pipeline.sinks import make_sink
from pipeline.sinks.base import Dropped, Ending, Extent, SinkContext
from pipeline.steps.repeat import ConstantRate
from scaler import Frame, Scaler

if TYPE_CHECKING:
    from pipeline.steps.encode import Encode

_DRAIN_SECONDS = 0.5  # after a stop, for the frames that are still queued


def make_encoder(config: OutputConfig, log: Log) -> "Encode | None":
    if not config.is_video or config.copies:
        return None
    from pipeline.steps.encode import Encode

    return Encode(config, log)


class Output:
    def __init__(
        self,
        config: OutputConfig,
        plan: OutputPlan,
        context: SinkContext,
        stream: StreamStats,
        log_row: Callable[[Row], None] | None,
    ) -> None:
        self.config, self.name, self.plan = config, config.label, plan
        self.sink = make_sink(config, context)
        self.encode = make_encoder(config, context.log)
        self._loss: Dropped | None = None  # why it waits for a keyframe
        self._paused_until, self._next_seq = 0.0, 0
        self.stats = stream.outputs[self.name] = OutputStats()
        self.failure: PipelineError | None = None
        self.was_cut_short = False
        self._writing: Delivery | Packet | None = None
        self._stream, self._context, self._log_row = stream, context, log_row
        self._seq, self._limit = 0, RateLimit(config.max_fps) if config.max_fps else None
        self._rate: ConstantRate | None = None
        self._queue: BoundedQueue[Delivery | Packet] | None = None
        self._has_begun, self._state = False, threading.Lock()  # orders `begin` and `end`
        self._thread: threading.Thread | None = None
        self._ending, self._ended_at = Ending.CUT_SHORT, math.inf

    def admit(self, picture: Picture) -> int | None:
        """The frame's seq, or None if it is not taken. A frame dropped later leaves a gap."""
        if self.plan.copies:
            return None
        if self._limit and not self._limit.passes(picture):
            self.stats.skipped += 1
            return None
        self._seq += 1
        return self._seq - 1

    def begin(self, plan: OutputPlan) -> None:
        """Returns when the sink can take its first frame. Only the first call counts."""
        if self._has_begun:
            return
        self.plan, self._has_begun = plan, True
        if self.config.fps:
            self._rate = ConstantRate(self.config.fps, plan.is_paced, self.stats)
        if not self.failure:
            self.sink.begin(plan)
        with self._state:
            if self._thread:  # the stream has ended meanwhile
                raise Stopped
            if plan.queue:
                self._queue = BoundedQueue(plan.queue, self._context.stop)
                self._start(self._queue)

    def reserve(self, scaler: Scaler, shape: Shape) -> None:
        stats = self.stats
        stats.size, stats.format, stats.backend = shape.size, shape.format, scaler.backend
        try:
            self.sink.reserve(shape)
        except PipelineError as error:
            self._fail(error)

    def note_copy(self, info: SourceInfo) -> None:
        video = info.tracks[0]
        self.stats.size, self.stats.format, self.stats.backend = video.size, video.codec, "copy"

    def suggest_copy(self, first: Picture) -> None:
        """Where a camera's video is encoded again just as it was."""
        is_same = self.stats.size == first.pixels.size and not self.config.changes_frames
        if is_same and self.config.is_video and first.info.codec in ("h264", "hevc"):
            template = "%s is encoded again at the camera's own size; codec: copy would spare that"
            self._context.log.info(template, self.name)

    def canvas(self, shape: Shape) -> Frame | None:
        """The sink's own memory for the next frame, if it has some and is written directly."""
        try:
            return None if self.failure or self._queue or self._rate else self.sink.canvas(shape)
        except PipelineError as error:
            self._fail(error)
            return None

    def deliver(self, item: Delivery | Packet) -> None:
        if not self._queue:
            self._take(item)
            return
        try:
            for oldest in self._queue.put(item, PACKET if isinstance(item, Packet) else FRAME):
                self._drop(oldest, "slow_output")
        except Stopped:
            self._drop(item, "stopping")

    def end(self, ending: Ending, extent: Extent) -> None:
        """Starts closing the sink on the output's own thread, so that none waits for another."""
        self._ending, self._ended_at, self.sink.extent = ending, time.monotonic(), extent
        with self._state:
            if self._queue:
                self._queue.close()
            else:
                self._start(None)

    def join(self, seconds: float) -> bool:
        assert self._thread
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def abandon(self) -> None:
        """Gives up on a sink that is stuck, and on the frames that wait for it."""
        self._context.log.warning("%s is stuck, and is left as it is", self.name)
        self.was_cut_short = True
        for item in (*(self._queue or ()), *filter(None, [self._writing])):
            self._drop(item, "stopping")

    def _start(self, queue: BoundedQueue[Delivery | Packet] | None) -> None:
        name = f"write {self._context.name}"
        self._thread = threading.Thread(target=self._run, args=(queue,), name=name, daemon=True)
        self._thread.start()

    def _run(self, queue: BoundedQueue[Delivery | Packet] | None) -> None:
        for item in queue or ():
            if self._is_too_late():
                self._drop(item, "stopping")
            else:
                self._writing = item
                self._take(item)
                self._writing = None
        if self._rate and self._ending is not Ending.CUT_SHORT:
            self._write_all(self._rate.finish(self.sink.extent.end, time.monotonic_ns()))
        if self.encode and not self.failure:
            self._flush(self.encode)
        lost_its_end = self.failure or (self.was_cut_short and not self.plan.is_endless)
        try:
            self.sink.close(Ending.CUT_SHORT if lost_its_end else self._ending)
        except Stopped:
            self.was_cut_short = True
        except Exception as error:
            self._fail(error)

    def _flush(self, encode: "Encode") -> None:
        try:
            if self._ending is not Ending.CUT_SHORT or self.plan.is_endless or self.config.segment:
                for packet in encode.flush(self.sink.extent.end):
                    self.sink.write(packet)
        except Exception as error:
            self._fail(error)
        encode.reset()

    def _is_too_late(self) -> bool:
        """After a stop, a job writes nothing more, and a recording only for a moment."""
        if self.plan.is_endless:
            return (
                self._context.stop.is_set() and time.monotonic() > self._ended_at + _DRAIN_SECONDS
            )
        return self._context.stop.is_set()

    def _take(self, item: Delivery | Packet) -> None:
        """The rate is evened out behind the queue, so that repeats neither fill it nor drop."""
        if self._rate and isinstance(item, Delivery):
            self._write_all(self._rate.push(item))
        else:
            self._write(item)

    def _write_all(self, frames: Iterable[Delivery]) -> None:
        for frame in frames:
            if self._is_too_late():
                self._drop(frame, "stopping")
                return
            self._write(frame)

    def _write(self, item: Delivery | Packet) -> None:
        if self.failure:
            self._drop(item, "failed")
            return
        began = time.monotonic_ns()
        try:
            if isinstance(item, Packet) and item.is_video:
                if item.seq != self._next_seq:
                    self._loss = self._loss or Dropped("slow_output")
                self._next_seq = item.seq + 1
            is_paused = time.monotonic() < self._paused_until
            if self._loss and item.is_video and (is_paused or not item.is_keyframe):
                self._drop(item, self._loss.reason)
            elif isinstance(item, Delivery):
                for each in self.encode.push(item, self.plan) if self.encode else [item]:
                    self.sink.write(each)
                self._record(
                    item.seq, item.source, item.source.read_ns, item.scaled.scale_ns, began
                )
            else:
                self.sink.write(item)
                if item.is_video:
                    self._record(item.seq, item, 0, 0, began)
        except Dropped as drop:
            self._drop(item, drop.reason)
            self.stats.error, self._loss = drop.error, Dropped(drop.reason)
            self._paused_until = time.monotonic() + drop.pause
            if self.encode:
                self.encode.reset()
        except Stopped:
            self._drop(item, "stopping")
        except Exception as error:
            self._drop(item, "failed")
            self._fail(error)

    def _record(
        self, seq: int, source: Picture | Packet, read_ns: int, scale_ns: int, began: int
    ) -> None:
        now = self._stream.written_ns = time.monotonic_ns()
        times = (read_ns, scale_ns, now - began, now - source.started_ns)
        self.stats.record(times)
        self.stats.error = self._loss = None
        if self._log_row:
            self._log_row(Row(self._context.name, self.name, seq, source.pts, times))

    def _drop(self, item: Delivery | Packet, why: DropReason) -> None:
        """Only frames are counted. Lost sound leaves a silence beside them."""
        if isinstance(item, Delivery) or item.is_video:
            self.stats.drop(why)
        self.was_cut_short |= why == "stopping"

    def _fail(self, error: Exception) -> None:
        if self.failure:
            return
        self.failure = as_failure(error, self.name)
        self.stats.error = str(self.failure)
        if self.plan.is_endless and len(self._stream.outputs) > 1:
            self._context.log.error("%s; the other outputs go on", self.stats.error)
