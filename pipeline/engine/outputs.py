"""A stream's outputs as one object, to which packets and pictures are pushed."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext

from msgspec import structs

from pipeline.config.output import OutputConfig
from pipeline.core.context import STOP_POLL, StreamThread
from pipeline.core.errors import ConfigError, Stopped
from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.picture import FormatChange, Hold, Picture
from pipeline.core.plan import OutputPlan, QueuePlan, StreamPlan
from pipeline.engine.control import Control
from pipeline.engine.output import Output
from pipeline.engine.queue import BoundedQueue
from pipeline.engine.revision import Revision
from pipeline.engine.slots import CpuSlot
from pipeline.engine.trunk import Item
from pipeline.report.counters import DropReason
from pipeline.resize.resizer import Resizer
from pipeline.sinks.base import Ending
from pipeline.steps.target import with_target

STOP_SECONDS = 1.2  # after a stop, an output that is stuck in a write is left behind
# A live source's pictures are scaled by the thread that made them, which spares waking another,
# until that has taken this many seconds more than half of their time. The queue holds about that.
_MOST_OVERTIME = 0.25

# A picture, and for each scaling of it the outputs that take it, with its number in each.
_Work = tuple[Picture, dict[Resizer, list[tuple[Output, int]]]]


class Outputs:
    """Scales each picture once for all the outputs that want the same, and hands everything out.

    The order of calls is `claim`, `open`, `push`, `drain` and
    `close`. Packets may be pushed by one thread and pictures by another. A failure that is to end
    the stream goes to the control, and then `push` raises Stopped.
    """

    plan: StreamPlan  # from `open` on

    def __init__(self, outputs: list[Output], control: Control) -> None:
        self._control, self._stats, self._copied = control, control.stats, itertools.count()
        self._queue = BoundedQueue[_Work](control.stop)
        self._thread: StreamThread | None = None
        self._slot: CpuSlot | None = None
        self._overtime = 0.0
        self._changing = threading.Lock()
        self._is_closed = self._is_revising = False
        self.end_time = 0.0  # until which the last picture is shown
        # Left out by each branch's last picture, which they may yet take.
        self._left_out = set[Output](), set[Output]()
        self.info: SourceInfo | None = None  # with the newest pictures' shape
        self.newest: Picture | None = None
        self._set(outputs)

    def __iter__(self) -> Iterator[Output]:
        return iter(self._outputs)

    def claim(self) -> None:
        claim_all(self._outputs)

    def abandon(self) -> None:
        """Undo `claim`, for a stream that never runs."""
        abandon_all(self._outputs)

    def idle(self) -> list[int]:
        """Return the ids of the outputs whose next frame nobody would get."""
        return [output.id for output in self._outputs if output.is_idle]

    def open(self, plan: StreamPlan, info: SourceInfo) -> None:
        """Returns once every output that has its plan can take a frame."""
        self.plan, self.info, slots = plan, info, self._control.slots
        self._slot = CpuSlot(slots) if slots and plan.source.shares_cpu else None
        for output, own in zip(self._outputs, plan.outputs, strict=True):
            self._open(output, own, info)
            self._check_failures()

    def retire(self, retired: list[Output], ending_for: Callable[[OutputConfig], Ending]) -> None:
        """From any thread: take these outputs out, and have them close."""
        with self._changing:
            if not self._is_closed:
                self._is_revising = True
                self._set([output for output in self._outputs if output not in retired])
                for output in retired:
                    output.stop.set()
                    output.end(ending_for(output.config))

    def revise(self, revision: Revision) -> None:
        """From any thread, once the retired outputs have closed: let the added ones in."""
        with self._changing:
            if self._is_closed:
                abandon_all(revision.added)
                return
            assert self.info
            for output, own in zip(revision.outputs, revision.plan.outputs, strict=True):
                if output in revision.added:
                    output.begin()
                    self._open(output, own._replace(may_delay_start=False), self.info)
            self.plan = revision.plan
            self._set(revision.outputs)
            self._is_revising = False
            if self.info.shape:
                self._fit_all(self.info)

    def push(self, item: Item) -> None:
        # A packet that the decoder has is counted as read, so a copy must count it too.
        if not (isinstance(item, Packet) and item.has_picture):
            self._control.check()
        try:
            if isinstance(item, Picture):
                self._push_picture(item)
            elif isinstance(item, Packet):
                self._push_packet(item)
            elif isinstance(item, Hold):
                self.end_time = item.end
            elif isinstance(item, FormatChange):
                with self._changing:
                    self.info = item.info
                    self._fit_all(item.info)
            else:
                self._count_orphans(item.frames)
        except Stopped:
            raise
        except Exception as error:  # it is no fault of the source's, which might be tried again
            self._control.fail(error)
            raise Stopped from None
        self._check_failures()

    def drain(self) -> None:
        """Wait until every picture that was pushed has been scaled."""
        self._queue.close()
        if self._thread:
            self._thread.join()
        self._control.check()

    def close(self, ending_for: Callable[[OutputConfig], Ending]) -> None:
        """From any thread. After a stop, it returns soon even if an output is stuck."""
        self._queue.close()
        with self._changing:
            self._is_closed = True
        for output in self._outputs:
            output.end(ending_for(output.config))
        join_all(self._outputs)

    def release(self) -> None:
        """Settle the counts and let go of all frames, once nothing is being pushed."""
        for left_out in self._left_out:
            _count_skipped(left_out)
        self.newest = self._control.group = None
        for output in self._outputs:
            output.resizer = None

    def _set(self, outputs: list[Output]) -> None:
        """The list is replaced and never changed, so any thread may go through it."""
        self._outputs = outputs
        self._stats.outputs = {output.name: output.stats for output in outputs}
        self._control.output_stops = tuple(output.stop for output in outputs)
        if self._control.stop.is_set():
            self._control.halt()

    def _open(self, output: Output, plan: OutputPlan, info: SourceInfo) -> None:
        output.open(plan, info)
        if plan.target:
            resizers = (each.resizer for each in self._outputs)
            shared = (each for each in resizers if each and each.target == plan.target)
            output.resizer = next(shared, None) or Resizer(plan.target)

    def _check_failures(self) -> None:
        for output in self._outputs:
            if output.failure and (
                self.plan.on_output_failure == "fail" or self._have_all_failed()
            ):
                self._control.fail(output.failure)
                raise Stopped

    def _have_all_failed(self) -> bool:
        return all(each.failure for each in self._outputs) and not self._is_revising

    def _fit_all(self, info: SourceInfo) -> None:
        """An output that has no target yet gets one from the first pictures that it can take."""
        for output in self._outputs:
            if not (output.plan.target or output.plan.copies):
                # After lost pictures, a file starts with its first one, and not with the audio.
                plan = (
                    output.plan._replace(audio_start=None) if output.stats.dropped else output.plan
                )
                try:
                    self._open(output, with_target(plan, output, info), info)
                except ConfigError as error:
                    self._refuse(error, [output])

    def _push_packet(self, packet: Packet) -> None:
        if packet.is_video:
            packet.seq = next(self._copied)
            if not packet.has_picture:
                self._count_frame(packet.started_ns)
        for output in self._outputs:
            if packet.kind in output.plan.takes:
                output.deliver(packet)

    def _count_orphans(self, frames: int) -> None:
        self._stats.frames += frames
        for output in self._outputs:
            if output.plan.rate.fps or output.plan.rate.keyframes_only or output.config.when:
                output.stats.skipped += frames
            else:
                output.stats.drop("no_keyframe", frames)

    def _push_picture(self, picture: Picture) -> None:
        assert picture.choice
        assert picture.choice.takers is not None
        left_out = self._left_out[picture.is_passed]
        if is_new := not picture.choice.is_late:
            _count_skipped(left_out)
        if is_new and not (picture.is_passed and self.plan.source.demand.pictures):
            self._count_frame(picture.started_ns)
            self.end_time = picture.time + picture.span
        if picture.frame and not picture.coded:
            self.newest = picture
        scalings: dict[Resizer, list[tuple[Output, int]]] = {}
        for output in self._outputs:
            if output.plan.rate.is_passed != picture.is_passed:
                continue
            if (seq := picture.choice.takers.get(output.id)) is None:
                rate, has_start = output.plan.rate, self.plan.source.demand.start
                if (
                    is_new
                    and rate.rule != "none"
                    and (rate.fps or rate.keyframes_only or rate.when or has_start)
                ):
                    left_out.add(output)
                continue
            left_out.discard(output)
            if output.plan.may_idle and output.resizer and (picture.is_unwanted or output.is_idle):
                output.pass_over(seq, picture)
            elif picture.frame and output.resizer:
                scalings.setdefault(output.resizer, []).append((output, seq))
            else:
                assert self.plan.on_scale_failure == "drop", "a job lacks a frame that it takes"
                output.stats.drop("cannot_scale" if picture.frame else "not_decoded")
        if scalings:
            self._submit((picture, scalings))

    def _count_frame(self, started_ns: int) -> None:
        stats = self._stats
        stats.frames, stats.began_ns = stats.frames + 1, stats.began_ns or started_ns

    def _submit(self, work: _Work) -> None:
        plan = self.plan.source.queue
        if not plan or work[0].is_passed:
            self._scale(work)
        elif plan.is_last_resort and self._queue.is_idle and self._overtime < _MOST_OVERTIME:
            self._scale_in_turn(work)
        else:
            self._enqueue(work, plan)

    def _enqueue(self, work: _Work, plan: QueuePlan) -> None:
        self._thread = self._thread or self._control.start("scale", self._run)
        label = self._control.label
        try:
            for oldest in self._queue.put(work, plan):
                _drop(oldest, "slow_stream")
                self._control.log.warning("scaling %s does not keep up, and loses frames", label)
        except Stopped:
            _drop(work, "stopping")
            raise

    def _run(self) -> None:
        for work in self._queue:
            if self._control.stop.is_set():
                _drop(work, "stopping")
            else:
                self._scale_in_turn(work)

    def _scale_in_turn(self, work: _Work) -> None:
        """Wait for a core, if the stream shares them, and note how far scaling has overrun."""
        began = time.monotonic()
        with self._slot or nullcontext():
            self._scale(work)
        overtime = self._overtime + time.monotonic() - began - work[0].info.period / 2
        self._overtime = min(max(overtime, 0), 2 * _MOST_OVERTIME)

    def _scale(self, work: _Work) -> None:
        picture, scalings = work
        for resizer, takers in scalings.items():
            output, seq = takers[0]
            try:
                frame = resizer.scale(picture, output.canvas() if len(takers) == 1 else None, seq)
            except ConfigError as error:
                _drop((picture, {resizer: takers}), "cannot_scale")
                self._refuse(error, [output for output, _ in takers])
                continue
            for output, seq in takers:
                output.deliver(frame if seq == frame.seq else structs.replace(frame, seq=seq))

    def _refuse(self, error: ConfigError, outputs: list[Output]) -> None:
        if self.plan.on_scale_failure == "fail":
            raise error
        self._stats.error = str(error)
        for output in outputs:
            output.stats.error = str(error)
        self._control.log.warning("%s; dropping frames until that passes", str(error))


def claim_all(outputs: list[Output]) -> None:
    """Claim what all of these need, or else nothing."""
    for count, output in enumerate(outputs):
        try:
            output.sink.claim()
        except BaseException:
            abandon_all(outputs[:count])
            raise


def abandon_all(outputs: list[Output]) -> None:
    for output in outputs:
        output.sink.close(Ending(is_complete=False, is_replaced=True))


def join_all(outputs: list[Output], deadline: float = math.inf) -> None:
    """Wait until these have closed. Once they are stopped, one that is stuck is left behind."""
    for output in outputs:
        while not output.join(STOP_POLL):
            if output.stop.is_set():
                deadline = min(deadline, time.monotonic() + STOP_SECONDS)
            if time.monotonic() > deadline:
                output.abandon()
                break


def _count_skipped(outputs: set[Output]) -> None:
    while outputs:
        outputs.pop().stats.skipped += 1


def _drop(work: _Work, why: DropReason) -> None:
    for takers in work[1].values():
        for output, _ in takers:
            output.stats.drop(why)
