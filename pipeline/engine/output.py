"""One output of a running stream: its share of the frames, its queue, its sink and its figures."""

import math
import threading
import time
from collections.abc import Callable

from pipeline.config.output import OutputConfig
from pipeline.core.errors import PipelineError, Stopped, as_failure
from pipeline.core.picture import Delivery, Picture, Shape
from pipeline.core.plan import OutputPlan
from pipeline.core.timeline import RateLimit
from pipeline.engine.queue import BoundedQueue
from pipeline.report.counters import OutputStats, StreamStats
from pipeline.report.timing_log import Row
from pipeline.sinks import make_sink
from pipeline.sinks.base import Dropped, Ending, SinkContext
from scaler import Frame

_DRAIN_SECONDS = 0.5  # after a stop, for the frames that are still queued


class Output:
    def __init__(
        self,
        config: OutputConfig,
        plan: OutputPlan,
        context: SinkContext,
        stream: StreamStats,
        log_row: Callable[[Row], None],
    ) -> None:
        self.config, self.name, self.plan = config, config.label, plan
        self.sink = make_sink(config, context)
        self.stats = stream.outputs[self.name] = OutputStats()
        self.failure: PipelineError | None = None
        self.was_cut_short = self._is_writing = False
        self._stream, self._context, self._log_row = stream, context, log_row
        self._seq, self._limit = 0, RateLimit(config.max_fps) if config.max_fps else None
        self._queue: BoundedQueue[Delivery] | None = None
        self._thread: threading.Thread | None = None
        self._ending, self._ended_at = Ending.CUT_SHORT, math.inf

    def admit(self, picture: Picture) -> int | None:
        """The frame's seq, or None if max_fps leaves it out. A frame dropped later leaves a gap."""
        if self._limit and not self._limit.passes(picture):
            self.stats.skipped += 1
            return None
        self._seq += 1
        return self._seq - 1

    def begin(self, plan: OutputPlan) -> None:
        """Returns when the sink can take its first frame."""
        self.plan = plan
        self.sink.begin(plan)
        if plan.queue:
            self._queue = BoundedQueue(plan.queue, self._context.stop)
            self._start(self._queue)

    def canvas(self, shape: Shape) -> Frame | None:
        """The sink's own memory for the next frame, if it has some and is written directly."""
        try:
            return None if self.failure or self._queue else self.sink.canvas(shape)
        except PipelineError as error:
            self._fail(error)
            return None

    def deliver(self, delivery: Delivery) -> None:
        if not self._queue:
            self._write(delivery)
            return
        try:
            if self._queue.put(delivery):
                self.stats.drop("slow_output")
        except Stopped:
            self.stats.drop("stopping")
            self.was_cut_short = True

    def end(self, ending: Ending) -> None:
        """Starts closing the sink on the output's own thread, so that none waits for another."""
        self._ending, self._ended_at = ending, time.monotonic()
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
        for _ in range(len(list(self._queue or ())) + self._is_writing):
            self.stats.drop("stopping")

    def _start(self, queue: BoundedQueue[Delivery] | None) -> None:
        name = f"write {self._context.name}"
        self._thread = threading.Thread(target=self._run, args=(queue,), name=name, daemon=True)
        self._thread.start()

    def _run(self, queue: BoundedQueue[Delivery] | None) -> None:
        for delivery in queue or ():
            if self._is_too_late():
                self.stats.drop("stopping")
                self.was_cut_short = True
            else:
                self._is_writing = True
                self._write(delivery)
                self._is_writing = False
        lost_its_end = self.failure or (self.was_cut_short and not self.plan.is_endless)
        try:
            self.sink.close(Ending.CUT_SHORT if lost_its_end else self._ending)
        except Stopped:
            self.was_cut_short = True
        except Exception as error:
            self._fail(error)

    def _is_too_late(self) -> bool:
        """After a stop, a job writes nothing more, and a recording only for a moment."""
        if self.plan.is_endless:
            return (
                self._context.stop.is_set() and time.monotonic() > self._ended_at + _DRAIN_SECONDS
            )
        return self._context.stop.is_set()

    def _write(self, delivery: Delivery) -> None:
        if self.failure:
            self.stats.drop("failed")
            return
        began = time.monotonic_ns()
        try:
            self.sink.write(delivery)
        except Dropped as drop:
            self.stats.drop(drop.reason)
            self.stats.error = drop.error
        except Stopped:
            self.stats.drop("stopping")
            self.was_cut_short = True
        except Exception as error:
            self.stats.drop("failed")
            self._fail(error)
        else:
            now, source = time.monotonic_ns(), delivery.source
            times = (source.read_ns, delivery.scaled.scale_ns, now - began, now - source.started_ns)
            self.stats.record(times)
            self.stats.error = None
            self._stream.written_ns = now
            self._log_row(Row(self._context.name, self.name, delivery.seq, source.pts, times))

    def _fail(self, error: Exception) -> None:
        if self.failure:
            return
        self.failure = as_failure(error, self.name)
        self.stats.error = str(self.failure)
        if self.plan.is_endless and len(self._stream.outputs) > 1:
            self._context.log.error("%s; the other outputs go on", self.stats.error)
