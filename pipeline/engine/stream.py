"""One source to its outputs: read, scale, deliver."""

import itertools
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from msgspec import structs

from pipeline.config.model import Job
from pipeline.core.context import STOP_POLL
from pipeline.core.cores import Turn
from pipeline.core.errors import ConfigError, PipelineError, Stopped, as_failure
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery, Picture
from pipeline.engine.output import Output
from pipeline.engine.planner import Facts, plan_stream
from pipeline.engine.playback import Playback, expected_frames
from pipeline.engine.reader import Frames, Numbered, Reader
from pipeline.report.counters import StreamStats
from pipeline.report.timing_log import Row
from pipeline.sinks.base import Ending, Extent, SinkContext
from pipeline.sinks.files.destination import is_null
from pipeline.sources import check_source
from pipeline.sources.base import ReplanError, SourceContext
from pipeline.steps.clock import Clock
from pipeline.steps.resize import Resizer
from pipeline.steps.target import note_guessed_color, settle_target

STOP_SECONDS = 1.2  # after a stop, an output that is stuck in a write is left behind


class Scaling(NamedTuple):
    resizer: Resizer
    outputs: list[int]  # the numbers of those that share it


def _stamp(packets: Iterable[Packet], is_camera: bool, counts: bool) -> Iterator[Packet]:
    return Clock("camera" if is_camera else "count" if counts else "timestamps").stamp(packets)


class Stream:
    """Making one checks its config. After `open`, call `run` or `abandon`."""

    def __init__(
        self,
        job: Job,
        log_row: Callable[[Row], None] | None = None,
        log: Log | None = None,
        *,
        facts: Facts = Facts(),  # noqa: B008
        endpoint_users: Counter[str] | None = None,
        snapshots: frozenset[str | None] = frozenset(),
    ) -> None:
        self.job, self.log, self._stop = job, log or Log(job.name), threading.Event()
        self.stats = StreamStats(expected=job.source.frames)
        discarded = frozenset(o.label for o in job.outputs if o.file and is_null(o.file))
        self._facts = facts._replace(discarded=discarded)
        # As the config has it. `settle` adds what the source turns out to be, before a frame flows.
        self.plan = plan_stream(job, self._facts)
        check_source(job.source)
        sinks = SinkContext(
            job.name, self.log, self._stop, endpoint_users or Counter(), snapshots, self.stats
        )
        self.outputs = [
            Output(config, plan, sinks, self.stats, log_row)
            for config, plan in zip(job.outputs, self.plan.outputs, strict=True)
        ]
        self.failure: PipelineError | None = None
        self.newest: Picture | None = None
        self.newest_keyframe: Packet | None = None  # of a stream that copies
        self._scalings: list[Scaling] | None = None
        self._last: Picture | None = None  # that was read
        self._successor: Job | None = None
        self._prepare_reading()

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
        self._stop.set()
        self._reader.interrupt()

    def run(self) -> None:
        """Raises nothing: the outcome is in `failure` and `stats`."""
        is_whole = False
        try:
            self._read()
            is_whole = True
        except Stopped:
            pass
        except Exception as error:
            self.failure = as_failure(error, self.job.source.label)
        if not is_whole:
            self._stop.set()
        self._end(is_whole or (self.plan.is_endless and not self.failure))
        self.newest = self.newest_keyframe = self._last = self._scalings = None

    def settle(self, first: Picture) -> None:
        """Makes the plan final."""
        self.plan = plan_stream(self.job, self._facts._replace(source=first.info))
        self.stats.expected = expected_frames(self.job.source, self.plan.source, first.info)
        for output in self.outputs:
            if output.plan.copies:
                output.sink.check_copy(first.info)

    def scalings_for(self, first: Picture) -> list[Scaling]:
        """Raises ConfigError if such a picture cannot be scaled as the config asks."""
        scalings: list[Scaling] = []
        for number, output in enumerate(self.outputs):
            if output.plan.copies:
                continue
            scale, nearest = output.config.scale, (output.encode or output.sink).nearest
            scale = structs.replace(scale, format=scale.format or self.plan.outputs[number].format)
            target = settle_target(scale, first, nearest, output.name, self.log)
            output.sink.warn_of_losses(target.shape, first.color_metadata)
            if output.encode:
                output.encode.warn_of_losses(target.shape, first.color_metadata)
            shared = next((s for s in scalings if s.resizer.target == target), None)
            if not shared:
                scalings.append(shared := Scaling(Resizer(target, first, self.log), []))
            shared.outputs.append(number)
        return scalings

    def _prepare_reading(self) -> None:
        self.source = SourceContext(
            self.job.name, self.log, self._stop, self.plan.source, self.stats, _stamp
        )
        self._playback = Playback(self.job.source, self.source)
        self._reader = Reader(self.source, self.outputs)
        # Only a live stream's deliveries never wait.
        self._turn = Turn() if self.plan.source.is_live else None

    def _read(self) -> None:
        try:
            self._reader.run(self._frames(), self._handle)
        except ReplanError as found:
            self._facts = self._facts._replace(playlist=found.playlist)
            self.plan = plan_stream(self.job, self._facts)
            self._prepare_reading()
            self.source.check()  # a stop may have gone to the reader before
            self._read()

    def _frames(self) -> Frames:
        """Numbers each picture as it is read, so that a later drop leaves a gap."""
        stats, copied = self.stats, itertools.count()
        with closing(self._playback.items()) as items:
            for item in items:
                if isinstance(item, Packet):
                    item.seq = next(copied) if item.is_video else 0
                    self._pass_on(item)
                    continue
                if not stats.frames:
                    self._start(item)
                stats.frames += 1
                stats.arrivals.append(item.started_ns)
                self._last = item
                yield Numbered(item, [output.admit(item) for output in self.outputs])

    def _start(self, first: Picture) -> None:
        """On the reading thread, from which packets go straight to their outputs' queues."""
        self.settle(first)
        self.stats.began_ns = first.started_ns
        for output, plan in zip(self.outputs, self.plan.outputs, strict=True):
            if plan.copies or (
                len(first.info.tracks) > 1 and (plan.has_sound or plan.has_subtitles)
            ):
                output.begin(plan)

    def _pass_on(self, packet: Packet) -> None:
        if packet.is_video and packet.is_keyframe:
            self.newest_keyframe = packet
        for output in self.outputs:
            if output.plan.takes(packet.kind):
                output.deliver(packet)

    def _handle(self, frame: Numbered) -> None:
        if frame.picture.frame:
            self.newest = frame.picture
        if self._scalings is None:
            self._scalings = self._begin(frame)
        if self._turn:
            with self._turn:
                self._scale(frame)
        else:
            self._scale(frame)
        for output in self.outputs:
            if output.failure and not (self.plan.is_endless and self._has_a_working_output()):
                raise output.failure

    def _scale(self, frame: Numbered) -> None:
        for resizer, numbers in self._scalings or ():
            if takers := [
                (self.outputs[n], s) for n in numbers if (s := frame.seqs[n]) is not None
            ]:
                self._deliver(frame.picture, resizer, takers)

    def _has_a_working_output(self) -> bool:
        return not all(output.failure for output in self.outputs)

    def _begin(self, first: Numbered) -> list[Scaling] | None:
        picture = first.picture
        try:
            scalings = self.scalings_for(picture)
        except ConfigError as error:
            self._reader.drop(first, "cannot_scale")
            self._raise_unless_live(error)
            return None
        for resizer, numbers in scalings:
            for number in numbers:
                self.outputs[number].reserve(resizer.scaler, resizer.target.shape)
        for output in self.outputs:
            if output.plan.copies:
                output.note_copy(picture.info)
            elif self.plan.source.is_live:
                output.suggest_copy(picture)
        if picture.frame:
            note_guessed_color(picture.frame, self.job.source.label, self.log)
        try:
            for output, plan in zip(self.outputs, self.plan.outputs, strict=True):
                output.begin(plan)
        except BaseException:
            self._reader.drop(first, "stopping")
            raise
        # The wait for a subscriber is no part of the first frame's latency.
        self.stats.began_ns = picture.started_ns = time.monotonic_ns() - picture.read_ns
        self.stats.state = "running"
        return scalings

    def _deliver(
        self, picture: Picture, resizer: Resizer, takers: list[tuple[Output, int]]
    ) -> None:
        canvas = takers[0][0].canvas(resizer.target.shape) if len(takers) == 1 else None
        try:
            scaled = resizer.scale(picture, canvas)
        except ConfigError as error:
            for output, _ in takers:
                output.stats.drop("cannot_scale")
            self._raise_unless_live(error)
            return
        for output, seq in takers:
            rate, limit = picture.rate, output.config.max_fps
            if limit:
                rate = min(rate or limit, limit)
            output.deliver(Delivery(seq, rate, resizer.pixel_aspect, picture, scaled))

    def _raise_unless_live(self, error: ConfigError) -> None:
        """A camera that is too small for the crop, say, may come back larger."""
        if not self.plan.source.is_live:
            raise error
        self.stats.error = str(error)
        self.log.warning("%s; dropping frames until that passes", str(error))

    def _end(self, is_complete: bool) -> None:
        """Closes every output, and settles the stream's last state."""
        successors = {(o.zmq, o.topic) for o in self._successor.outputs} if self._successor else ()
        last = self._last
        extent = Extent(last.time + last.span if last else 0.0, self._playback.is_cut)
        for output in self.outputs:
            if not is_complete:
                output.end(Ending.CUT_SHORT, extent)
            elif (output.config.zmq, output.config.topic) in successors:
                output.end(Ending.REPLACED, extent)
            else:
                output.end(Ending.COMPLETE, extent)
        deadline = math.inf
        for output in self.outputs:
            while not output.join(STOP_POLL):
                if self._stop.is_set():
                    deadline = min(deadline, time.monotonic() + STOP_SECONDS)
                if time.monotonic() > deadline:
                    output.abandon()
                    break
            self.failure = self.failure or output.failure
        self._reader.join()
        is_cut = not self.plan.is_endless and any(o.was_cut_short for o in self.outputs)
        if self.failure:
            self.stats.state, self.stats.error = "failed", str(self.failure)
        else:
            self.stats.state = "done" if is_complete and not is_cut else "stopped"
