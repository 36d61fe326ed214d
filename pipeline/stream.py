"""One source to its outputs: read, scale, deliver."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from pipeline.config.model import Job
from pipeline.context import STOP_POLL, Context
from pipeline.cores import Turn
from pipeline.errors import ConfigError, PipelineError, Stopped, as_failure
from pipeline.feed import Admitted, Feed
from pipeline.logs import Log
from pipeline.output import Output
from pipeline.picture import Delivery, Picture
from pipeline.resizer import Resizer, note_guessed_color, settle_target
from pipeline.sinks.base import Ending
from pipeline.timing import Row

STOP_SECONDS = 1.2  # after a stop, an output that is stuck in a write is left behind

# Each scaling, and the numbers of the outputs that share it.
Scalings = list[tuple[Resizer, list[int]]]


class Stream:
    """Making one checks its config. After `open`, call `run` or `abandon`."""

    def __init__(
        self, job: Job, log_row: Callable[[Row], None], log: Log | None = None, **lent: Any
    ) -> None:
        """`lent` sets further fields of its `Context`."""
        self.job = job
        self.context = Context(job.name, log or Log(job.name), job.source.is_endless, **lent)
        self.outputs = [Output(config, job.source, self.context, log_row) for config in job.outputs]
        self.stats = self.context.stats
        self.failure: PipelineError | None = None
        self.newest: Picture | None = None
        self._feed = Feed(job.source, self.outputs, self.context)
        self._scalings = Scalings()
        # Only a live stream's deliveries never wait.
        self._turn = Turn() if job.source.is_live else nullcontext()
        self._successor: Job | None = None

    def open(self) -> None:
        for count, output in enumerate(self.outputs):
            try:
                output.sink.open()
            except BaseException:
                self.abandon(count)
                raise

    def abandon(self, opened: int | None = None) -> None:
        for output in self.outputs[:opened]:
            output.sink.close(Ending.REPLACED)

    def stop(self, successor: Job | None = None) -> None:
        """From any thread. `run` returns soon after, even if the source or an output is stuck."""
        self._successor = successor
        self.context.stop.set()
        self._feed.interrupt()

    def run(self) -> None:
        """Raises nothing: the outcome is in `failure` and `stats`."""
        is_whole = False
        try:
            self._feed.pump(self._handle)
            is_whole = True
        except Stopped:
            pass
        except Exception as error:
            self.failure = as_failure(error, self.job.source.label)
        if not is_whole:
            self.context.stop.set()
        self._end(is_whole or (self.context.is_endless and not self.failure))
        self.newest, self._scalings = None, []

    def plan(self, first: Picture) -> Scalings:
        log, scalings = self.context.log, Scalings()
        for number, output in enumerate(self.outputs):
            scale, nearest = output.config.scale, output.sink.nearest
            target = settle_target(scale, first, nearest, output.name, log)
            shared = next((entry for entry in scalings if entry[0].target == target), None)
            if not shared:
                scalings.append(shared := (Resizer(target, first, log), []))
            shared[1].append(number)
        return scalings

    def _handle(self, admitted: Admitted) -> None:
        self.newest, seqs = admitted
        self._scalings = self._scalings or self._begin(admitted)
        with self._turn:
            for resizer, numbers in self._scalings:
                takers = [(self.outputs[n], s) for n in numbers if (s := seqs[n]) is not None]
                if takers:
                    self._deliver(admitted[0], resizer, takers)
        failures = [output.failure for output in self.outputs if output.failure]
        if failures and (not self.context.is_endless or len(failures) == len(self.outputs)):
            raise failures[0]

    def _begin(self, first: Admitted) -> Scalings:
        picture, source = first[0], self.job.source
        try:
            scalings = self.plan(picture)
        except ConfigError as error:
            self._feed.drop(first, "cannot_scale")
            self._endure(error)
            return []
        for resizer, numbers in scalings:
            for stats in (self.outputs[number].stats for number in numbers):
                stats.size, stats.format = resizer.scaler.size, resizer.scaler.out_format
                stats.backend = resizer.scaler.backend
        note_guessed_color(picture.frame, source.label, self.context.log)
        if source.zmq and not picture.paced:  # the far end is a job, so this is one too
            self.context.is_endless = False
        try:
            for output in self.outputs:
                output.begin(picture)
        except BaseException:
            self._feed.drop(first, "stopping")
            raise
        # The wait for a subscriber is no part of the first frame's latency.
        self.stats.began_ns = picture.started_ns = time.monotonic_ns() - picture.read_ns
        self.stats.state = "running"
        return scalings

    def _deliver(
        self, picture: Picture, resizer: Resizer, takers: list[tuple[Output, int]]
    ) -> None:
        only = takers[0][0] if len(takers) == 1 and takers[0][0].is_direct else None
        try:
            scaled = resizer.scale(picture, only.canvas(resizer.target.shape) if only else None)
        except ConfigError as error:
            for output, _ in takers:
                output.stats.drop("cannot_scale")
            self._endure(error)
            return
        for output, seq in takers:
            rate, limit = picture.rate, output.config.max_fps
            if limit:
                rate = min(rate or limit, limit)
            output.deliver(Delivery(seq, rate, resizer.pixel_aspect, picture, scaled))

    def _endure(self, error: ConfigError) -> None:
        """A camera that is too small for the crop, say, may come back larger."""
        if not self.job.source.is_live:
            raise error
        self.stats.error = str(error)
        self.context.log.warning("%s; dropping frames until that passes", str(error))

    def _end(self, is_complete: bool) -> None:
        heirs = self._successor.outputs if self._successor else ()
        for output in self.outputs:
            if not is_complete:
                output.end(Ending.CUT_SHORT)
            elif any((o.zmq, o.topic) == (output.config.zmq, output.config.topic) for o in heirs):
                output.end(Ending.REPLACED)
            else:
                output.end(Ending.COMPLETE)
        deadline = math.inf
        for output in self.outputs:
            while not output.join(STOP_POLL):
                if self.context.stop.is_set():
                    deadline = min(deadline, time.monotonic() + STOP_SECONDS)
                if time.monotonic() > deadline:
                    output.leave_behind()
                    break
            self.failure = self.failure or output.failure
        self._feed.join()
        is_cut = not self.context.is_endless and any(o.was_cut_short for o in self.outputs)
        if self.failure:
            self.stats.state, self.stats.error = "failed", str(self.failure)
        else:
            self.stats.state = "done" if is_complete and not is_cut else "stopped"
