"""One source to its outputs: read, scale, deliver."""

import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from itertools import chain

from pipeline.channel import Channel
from pipeline.config.model import Job
from pipeline.context import STOP_POLL, Context
from pipeline.errors import ConfigError, PipelineError, Stopped, reason
from pipeline.intake import intake
from pipeline.logs import Log
from pipeline.output import Output
from pipeline.picture import Delivery, Picture
from pipeline.resizer import Resizer, settle_target
from pipeline.sinks.base import Ending
from pipeline.timing import Row
from scaler import pixel_format

STOP_SECONDS = 1.2  # after a stop, an output that is stuck in a write is left behind

_JOB_QUEUE = 2
_LIVE_QUEUE = 8

# A picture, and its seq in each output that takes it.
Admitted = tuple[Picture, list[int | None]]


class Stream:
    """Making one checks its config. After `open`, call `run` or `abandon`."""

    def __init__(self, job: Job, log_row: Callable[[Row], None], log: Log | None = None) -> None:
        self.job, self.context = job, Context(job.name, log or Log(job.name))
        self.outputs = [Output(config, job.source, self.context, log_row) for config in job.outputs]
        self.stats = self.context.stats
        self.failure: PipelineError | None = None
        self.newest: Picture | None = None
        self._queue: Channel[Admitted] | None = None
        self._reader: threading.Thread | None = None
        self._is_replaced = False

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

    def stop(self, is_replaced: bool = False) -> None:
        """From any thread. `run` returns soon after, even if the source or an output is stuck."""
        self._is_replaced = is_replaced
        self.context.stop.set()
        if self._queue:
            self._queue.close()

    def run(self) -> None:
        """Raises nothing: the outcome is in `failure` and `stats`."""
        is_whole = False
        try:
            with closing(self._read_ahead() if self._reads_ahead() else self._admitted()) as frames:
                self._pump(frames)
            is_whole = True
        except Stopped:
            pass
        except Exception as error:
            self._fail(error)
        if not is_whole:
            self.context.stop.set()
        self._end_outputs(is_whole or (self.job.source.is_endless and not self.failure))
        self.newest = None

    def plan(self, first: Picture) -> list[tuple[Resizer, list[int]]]:
        """Each scaling, and the numbers of the outputs that share it."""
        log, scalings = self.context.log, list[tuple[Resizer, list[int]]]()
        self._note_guesses(first)
        for number, output in enumerate(self.outputs):
            target = settle_target(
                output.config.scale, first, output.sink.nearest, output.name, log
            )
            shared = next((entry for entry in scalings if entry[0].target == target), None)
            if not shared:
                scalings.append(shared := (Resizer(target, first, log), []))
            shared[1].append(number)
            output.stats.picture = "{}x{} {}".format(*target.shape.size, target.shape.format)
            output.stats.backend = shared[0].scaler.backend
        return scalings

    def _pump(self, frames: Generator[Admitted, None, None]) -> None:
        if (first := next(frames, None)) is None:
            return
        try:
            scalings = self.plan(first[0])
            for output in self.outputs:
                output.begin(first[0])
        except BaseException:
            self._drop(first, "stopping")
            raise
        # The wait for a subscriber is no part of the first frame's latency.
        self.stats.began_ns = first[0].started_ns = time.monotonic_ns() - first[0].read_ns
        self.stats.state, frames_from_first, first = "running", chain([first], frames), None
        is_fatal = all if self.job.source.is_endless else any
        for picture, seqs in frames_from_first:
            self.newest = picture
            for resizer, numbers in scalings:
                takers = [(self.outputs[n], seq) for n in numbers if (seq := seqs[n]) is not None]
                if takers:
                    self._deliver(picture, resizer, takers)
            if is_fatal(failures := [output.failure for output in self.outputs]):
                raise next(filter(None, failures))

    def _deliver(
        self, picture: Picture, resizer: Resizer, takers: list[tuple[Output, int]]
    ) -> None:
        only = takers[0][0] if len(takers) == 1 and takers[0][0].is_direct else None
        try:
            scaled = resizer.scale(picture, only.canvas(resizer.target.shape) if only else None)
        except ConfigError as error:  # the source has shrunk below the crop, say
            for output, _ in takers:
                output.stats.drop("cannot scale")
            if not self.job.source.is_live:
                raise
            self.stats.error = str(error)
            self.context.log.warning("%s; dropping frames until that passes", str(error))
            return
        for output, seq in takers:
            rate, limit = picture.rate, output.config.max_fps
            if limit:
                rate = min(rate or limit, limit)
            output.deliver(Delivery(seq, rate, resizer.pixel_aspect, picture, scaled))

    def _admitted(self) -> Generator[Admitted, None, None]:
        with closing(intake(self.job.source, self.context)) as pictures:
            for picture in pictures:
                self.stats.frames += 1
                self.stats.arrivals.append(picture.started_ns)
                yield picture, [output.admit(picture) for output in self.outputs]

    def _reads_ahead(self) -> bool:
        """A thread pays for decoding, and isolates a read that can block. Else it only costs."""
        source = self.job.source
        return source.is_live or source.is_url or (source.is_encoded and not source.is_realtime)

    def _read_ahead(self) -> Generator[Admitted, None, None]:
        is_live, errors = self.job.source.is_live, list[Exception]()
        queue = self._queue = Channel(
            _LIVE_QUEUE if is_live else _JOB_QUEUE, is_live, self.context.stop
        )

        def read() -> None:
            try:
                with closing(self._admitted()) as frames:
                    for admitted in frames:
                        try:
                            self._drop(queue.put(admitted), "slow stream")
                        except Stopped:
                            self._drop(admitted, "stopping")
                            raise
            except Exception as error:
                errors.append(error)
            finally:
                queue.close()

        self.context.check()
        self._reader = threading.Thread(target=read, name=f"read {self.job.name}", daemon=True)
        self._reader.start()
        try:
            yield from queue
        finally:
            queue.close()
            for admitted in queue:
                self._drop(admitted, "stopping")
        self.context.check()
        if errors:
            raise errors[0]

    def _drop(self, admitted: Admitted | None, why: str) -> None:
        for output, seq in zip(self.outputs, admitted[1] if admitted else (), strict=False):
            if seq is not None:
                output.stats.drop(why)

    def _end_outputs(self, is_complete: bool) -> None:
        ending = Ending.COMPLETE if is_complete else Ending.CUT_SHORT
        for output in self.outputs:
            output.end(Ending.REPLACED if self._is_replaced and is_complete else ending)
        deadline = None
        for output in self.outputs:
            while not output.join(STOP_POLL):
                if self.context.stop.is_set():
                    deadline = deadline or time.monotonic() + STOP_SECONDS
                if deadline and time.monotonic() > deadline:
                    self.context.log.warning("%s is stuck, and is left as it is", output.name)
                    output.was_cut_short = True
                    break
            self.failure = self.failure or output.failure
        if (
            self._reader
        ):  # one that is stuck in FFmpeg ends at its timeout, and closes its own input
            self._reader.join(4 * STOP_POLL)
        is_cut = not self.job.source.is_endless and any(o.was_cut_short for o in self.outputs)
        if self.failure:
            self.stats.state, self.stats.error = "failed", str(self.failure)
        else:
            self.stats.state = "done" if is_complete and not is_cut else "stopped"

    def _fail(self, error: Exception) -> None:
        if isinstance(error, PipelineError):
            self.failure = error
        else:
            self.failure = PipelineError(f"{self.job.source.label} failed: {reason(error)}")
            self.failure.__cause__ = error

    def _note_guesses(self, first: Picture) -> None:
        frame = first.frame
        taken = frame.color.completed(pixel_format(frame.format), frame.size)
        if taken.matrix and not (frame.color.matrix and frame.color.range):
            template = "%s does not state its colour in full; taking it for %s, %s range"
            self.context.log.info(template, self.job.source.label, taken.matrix, taken.range)
