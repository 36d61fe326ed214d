"""One output of a running stream: its queue, its encoder, its sink and its figures."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from msgspec import structs

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.context import StreamThread
from pipeline.core.errors import PipelineError, Stopped, as_failure
from pipeline.core.info import Shape, SourceInfo
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery, Picture
from pipeline.core.plan import OutputPlan
from pipeline.engine.gated import GatedSink
from pipeline.engine.planner import is_gated
from pipeline.engine.queue import FRAME, PACKET, BoundedQueue
from pipeline.engine.tally import Tally
from pipeline.report.counters import DropReason, OutputStats
from pipeline.report.events import Events
from pipeline.report.timing_log import Row
from pipeline.resize.resizer import Resizer
from pipeline.sinks import make_sink
from pipeline.sinks.base import Dropped, Ending, SinkContext
from pipeline.steps.repeat import Repeater
from scaler import Frame

if TYPE_CHECKING:
    from pipeline.steps.encode import Encode


_IDS = itertools.count()
_LONGEST_HICCUP = 0.25  # seconds in one write, beyond which no frame waits for it
_MOST_OVERDUE = 0.5  # seconds for which a commit waits for the queue to run empty


def make_encoder(config: OutputConfig, log: Log) -> "Encode | None":
    """Raises ConfigError for an encoder that cannot be had. Only one that is needed loads PyAV."""
    if not config.is_video or config.copies:
        return None
    from pipeline.steps.encode import Encode

    return Encode(config, log)


class Output:
    """Takes scaled frames and packets through its repeater and its encoder, if any, to its sink.

    The order of calls is `begin`, `open`, `deliver`, `end` and `join`. A failure is kept in
    `failure`. Where the plan has `commit_seconds` or a `gate`, a frame is counted only once it is
    in the file.
    """

    plan: OutputPlan  # from `open` on

    def __init__(
        self,
        config: OutputConfig,
        context: SinkContext,
        log_row: Callable[[Row], None] | None,
        events: Events,
    ) -> None:
        self.id, self.config, self.name, self.log = next(_IDS), config, config.label, context.log
        context = replace(context, stop=threading.Event())
        self.stop, self.stats = context.stop, OutputStats()
        self.sink, self._encoder = make_sink(config, context), make_encoder(config, context.log)
        if not context.resumes:
            self.sink.check()
        self.resizer: Resizer | None = None  # which other outputs may share
        self.failure: PipelineError | None = None
        self.was_cut_short = False
        self._events = events
        self._context, self._tally = context, Tally(context.name, self.name, self.stats, log_row)
        if is_gated(config):
            self.sink = GatedSink(self.sink, events, self._tally.fates)
        self._queue = BoundedQueue[Delivery | Packet](context.stop)
        self._repeater: Repeater | None = None
        self._writing: Delivery | Packet | None = None
        self._loss: DropReason | None = None  # why it waits for a keyframe
        self._paused_until, self._next_seq = 0.0, -1
        self._write_seconds = 0.0  # of a frame, on average
        self._using_sink, self._is_open = threading.Lock(), False
        self._starting = threading.Lock()  # `open` and `end` may both start the thread
        self._thread: StreamThread | None = None
        self._ending: Ending | None = None
        self._ended_at = math.inf

    @property
    def is_idle(self) -> bool:
        """Whether nobody would get its next frame."""
        return self._is_open and self.plan.may_idle and self.sink.is_idle

    @property
    def would_be_replaced(self) -> bool:
        """Whether it has recorded in a file that its config tells a successor to overwrite."""
        return bool(self.config.overwrite and not self.config.is_segmented and self.sink.committed)

    def nearest(self, shape: Shape) -> Shape:
        return (self._encoder or self.sink).nearest(shape)

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None:
        self.sink.warn_of_losses(shape, metadata)
        if self._encoder:
            self._encoder.warn_of_losses(shape, metadata)

    def check_source(self, info: SourceInfo) -> None:
        self.sink.check_source(info)

    def begin(self) -> None:
        """Call it before the source gives anything. It says at once what may keep it waiting."""
        self.sink.begin()
        try:
            if self._context.resumes:
                self.sink.check()
        except PipelineError as error:
            self.stats.error = str(error)
            self.log.warning("%s", str(error))

    def open(self, plan: OutputPlan, info: SourceInfo) -> None:
        """Returns when the sink can take its first frame.

        An output that lacks its target only queues its audio, until it is opened again with one.
        """
        self.plan, stats, target = plan, self.stats, plan.target
        if target:
            stats.size, stats.format = target.shape.size, target.shape.format
            stats.backend = target.scaler.backend
        elif plan.copies:
            stats.size, stats.format, stats.backend = (
                info.tracks[0].size,
                info.tracks[0].codec,
                "copy",
            )
        else:
            return
        if plan.rate.rule == "constant" and plan.rate.fps:
            self._repeater = Repeater(plan.rate.fps, plan.rate.longest_fill)
        with self._using_sink:
            if self._ending:
                raise Stopped
            self._is_open = True
            try:
                self.sink.open(plan)
                if plan.copies:
                    self.sink.check_source(info)
            except PipelineError as error:
                self._fail(error)
        if plan.queue:
            self._start()

    def canvas(self) -> Frame | None:
        """Return the sink's own memory for the next frame, if it has any that is free."""
        if fresh := self.sink.fresh_canvas():
            return fresh
        if self.plan.queue or self._repeater or self.failure:
            return None
        with self._using_sink:
            try:
                return None if self._ending else self.sink.canvas()
            except PipelineError as error:
                self._fail(error)
                return None

    def deliver(self, item: Delivery | Packet) -> None:
        plan = self.plan
        if plan.rate.rule == "at most" and isinstance(item, Delivery) and plan.rate.fps:
            item = structs.replace(item, rate=min(item.rate or math.inf, plan.rate.fps))
        if not plan.queue:
            with self._using_sink:
                if self._ending:
                    self._drop(item, "stopping")
                else:
                    self._take(item)
            return
        try:
            if isinstance(item, Delivery):
                dropped = self._queue.put(item, plan.queue, FRAME, self._patience(item))
            elif plan.copies or not plan.queue.drops:
                dropped = self._queue.put(item, plan.queue, PACKET)
            else:  # audio does not push out the frames that fill a queue
                roomy = plan.queue._replace(depth=2 * plan.queue.depth)
                dropped = self._queue.put(item, roomy, PACKET)
            for oldest in dropped:
                self._drop(oldest, "slow_output")
        except Stopped:
            self._drop(item, "stopping")

    def pass_over(self, seq: int, picture: Picture) -> None:
        """Count a frame as published that was never made, since nobody subscribed."""
        self.sink.skip(seq)
        self._tally.count_unmade(seq, picture.pts)
        self._context.stats.written_ns = time.perf_counter_ns()

    def end(self, ending: Ending) -> None:
        """Start to close the sink on the output's thread, so that none waits for another."""
        self._ended_at, self._ending = time.monotonic(), ending
        self._queue.close()
        self._start()

    def join(self, seconds: float) -> bool:
        if self._thread:
            self._thread.join(seconds)
        return not (self._thread and self._thread.is_alive())

    def abandon(self) -> None:
        """Give up on a sink that is stuck, and on the frames that wait for it."""
        self.log.warning("%s is stuck, and is left as it is", self.name)
        self.was_cut_short = True
        for item in (*self._queue, *filter(None, [self._writing])):
            self._drop(item, "stopping")
        self._settle("stopping")

    def _patience(self, frame: Delivery) -> float:
        """After a stall, frames come as fast as they decode. They wait for a file that keeps up."""
        if not self.plan.is_recording or self._write_seconds > frame.source.span / 2:
            return 0.0
        now = time.monotonic()
        return _LONGEST_HICCUP - (now - (self.stats.busy_since or now))

    def _start(self) -> None:
        with self._starting:
            if not self._thread:
                name = f"write {self._context.name}"
                self._thread = StreamThread(target=self._run, name=name, daemon=True)
                self._thread.start()

    def _run(self) -> None:
        while not self._has_drained():
            pass
        assert self._ending
        with self._using_sink:
            try:
                self._close(self._ending)
            except Stopped:
                self.was_cut_short = True
            except Exception as error:
                self._fail(error)
            self._settle("failed")

    def _has_drained(self) -> bool:
        """Write until the queue ends. Returns False after a fault, so that the rest is counted."""
        due = None  # when the items since the last commit have to be in the file
        try:
            for item in self._queue:
                now = self.stats.busy_since = time.monotonic()
                with self._using_sink:
                    self._writing = item
                    self._take(item)
                    self._writing = self.stats.busy_since = None
                if self._repeater and self.plan.repeats_on_time:
                    self._repeat_until_next(self._repeater)
                if seconds := self.plan.commit_seconds:
                    # Packets can wait in the queue until then, which spares this thread wake-ups.
                    due = due or now + seconds
                    is_overdue = now > due + _MOST_OVERDUE
                    gathers = self.plan.copies and not self.config.url
                    if is_overdue or not self._queue.await_more(due, gathers):
                        self._commit()
                        due = None
                        self._commit_until_next(seconds)
        except Exception as error:
            self._fail(error)
            return False
        return True

    def _repeat_until_next(self, repeater: Repeater) -> None:
        when = self.plan.rate.when
        while (due := repeater.due) and not (self._queue.await_more(due, False) or self._ending):
            if when and not self._events.covers(when, self._events.newest):
                return
            with self._using_sink:
                self._write_all(repeater.repeat(time.perf_counter_ns()))

    def _commit_until_next(self, seconds: float) -> None:
        """A gate has to see time pass, even if no frame comes."""
        while self.plan.gate and not self._ending:
            if self._queue.await_more(time.monotonic() + seconds, False):
                return
            self._commit()

    def _commit(self) -> None:
        self.stats.busy_since = time.monotonic()
        with self._using_sink:
            try:
                self.sink.commit()
            except Dropped as drop:
                self._pause(drop)
            except Exception as error:
                self._fail(error)
            self._settle("failed" if self.failure else None)
        self.stats.busy_since = None

    def _close(self, ending: Ending) -> None:
        if self._repeater and ending.is_complete:
            self._write_all(self._repeater.finish(ending.time, time.perf_counter_ns()))
        is_recording = self._is_open and self.plan.is_recording
        is_short = self.was_cut_short and not (self._is_open and self.plan.writes_in_place)
        try:
            if (
                self._encoder
                and not self.failure
                and (is_recording or (ending.is_complete and not is_short))
            ):
                for packet in self._encoder.flush(ending.time):
                    self.sink.write(packet)
            self.sink.commit()
        except Dropped as drop:
            self._pause(drop)
        except Exception as error:
            self._fail(error)
        if self._encoder:
            self._encoder.reset()
        self.sink.close(ending._replace(is_complete=False) if self.failure or is_short else ending)

    def _take(self, item: Delivery | Packet) -> None:
        if self._repeater and isinstance(item, Delivery):
            overtaken = self._repeater.overtaken
            self._write_all(self._repeater.push(item, time.monotonic()))
            self.stats.skipped += self._repeater.overtaken - overtaken
        elif self._is_too_late():
            self._drop(item, "stopping")
        else:
            self._write(item)

    def _write_all(self, frames: Iterable[Delivery]) -> None:
        assert self._repeater
        for frame in frames:
            self.stats.repeated = self._repeater.repeats
            if self._is_too_late():
                self._drop(frame, "stopping")
                return
            self._write(frame)

    def _is_too_late(self) -> bool:
        """After a stop, a job writes nothing more, and a recording only for a moment."""
        if not self._context.stop.is_set():
            return not self._is_open
        drain = self.plan.drain_seconds if self._is_open else 0
        return not drain or time.monotonic() > self._ended_at + drain

    def _write(self, item: Delivery | Packet) -> None:
        if why := self._why_refused(item):
            self._drop(item, why)
            return
        began = time.perf_counter_ns()
        try:
            if isinstance(item, Packet):
                self.sink.write(item)
                if item.is_video:
                    self._record(item.seq, item, 0, 0, began)
                return
            for each in self._encoder.push(item, self.plan) if self._encoder else (item,):
                self.sink.write(each)
            self._record(item.seq, item.source, item.source.read_ns, item.scale_ns, began)
        except Dropped as drop:
            self._drop(item, drop.reason)
            self._pause(drop)
        except Stopped:
            self._drop(item, "stopping")
        except Exception as error:
            self._drop(item, "failed")
            self._fail(error)

    def _pause(self, drop: Dropped) -> None:
        self._settle(drop.reason)
        self.stats.error, self._loss = drop.error, drop.reason
        self._paused_until = time.monotonic() + drop.pause
        if self._encoder:
            self._encoder.reset()

    def _why_refused(self, item: Delivery | Packet) -> DropReason | None:
        """After a loss, the video goes on at a keyframe: all else depends on what was lost."""
        if self.failure:
            return "failed"
        if isinstance(item, Packet) and item.is_video:
            if item.seq != self._next_seq:
                self._loss = self._loss or ("no_keyframe" if self._next_seq < 0 else "slow_output")
            self._next_seq = item.seq + 1
        if not (self._loss and item.is_video):
            return None
        return None if item.is_keyframe and time.monotonic() >= self._paused_until else self._loss

    def _record(
        self, seq: int, source: Picture | Packet, read_ns: int, scale_ns: int, began: int
    ) -> None:
        now = self._context.stats.written_ns = time.perf_counter_ns()
        times = (read_ns, scale_ns, now - began, now - source.started_ns)
        self._loss = None
        self._write_seconds += ((now - began) / 1e9 - self._write_seconds) / 32
        if self.plan.commit_seconds or self.plan.gate:
            self._tally.hold(seq, source.pts, times)
            self._settle()
        else:
            self._tally.count(seq, source.pts, times)

    def _settle(self, loss: DropReason | None = None) -> None:
        self._tally.settle(self.sink.committed, loss)

    def _drop(self, item: Delivery | Packet, why: DropReason) -> None:
        """Only frames are counted. Lost audio leaves a silence beside them."""
        if item.is_video:
            self.stats.drop(why)
        if why == "slow_output":
            self.log.warning("%s does not keep up, and loses frames", self.name)
        self.was_cut_short |= why == "stopping"

    def _fail(self, error: Exception) -> None:
        if self.failure:
            return
        self.failure = as_failure(error, self.name)
        self.stats.error = str(self.failure)
        goes_on = self._is_open and self.plan.on_failure == "retry"
        if goes_on and len(self._context.stats.outputs) > 1:
            self.log.error("%s; the other outputs go on", self.stats.error)
