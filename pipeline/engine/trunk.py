"""The trunk of a stream: its packets, from the source to the outputs and to the decoder."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress

from pipeline.core.errors import PipelineError, Stopped
from pipeline.core.packet import Packet
from pipeline.core.picture import FormatChange, Picture
from pipeline.core.plan import Pace, SourcePlan
from pipeline.engine.backlog import Backlog
from pipeline.engine.branch import DecodeBranch, EndOfReading, Item, Restart
from pipeline.engine.control import Control
from pipeline.engine.pacer import Pacer
from pipeline.engine.watchdog import Watchdog
from pipeline.sources.base import Source
from pipeline.steps.clock import Clock
from pipeline.steps.trim import Trim

Emit = Callable[[Packet | Picture | FormatChange], None]


class Trunk:
    """Reads a source, as often as it is opened, and has `emit` get what the outputs take.

    Where the plan gives decoding a thread, pictures come on that one, and packets never wait.
    """

    def __init__(self, plan: SourcePlan, control: Control, emit: Emit) -> None:
        self.plan, self._control, self._emit = plan, control, emit
        self._clock, self._demand = Clock(plan.clock), plan.demand
        self._offset = self._pts_shift = 0.0
        self.is_trimmed = False  # the last reading was left before its end
        self.watchdog = Watchdog(plan, control)  # the last reading's
        # The clock paces the last video that this thread sees: pictures if it decodes them.
        pacer = Pacer(control, plan.catches_up) if plan.pace is Pace.CLOCK else None
        self._decodes = plan.demand.pictures and not plan.decode_lag
        self._pacer = None if self._decodes else pacer
        self._branch = DecodeBranch(plan, control, emit, pacer if self._decodes else None)
        self._to_branch: Callable[[Packet | Restart | EndOfReading], None] = self._branch.handle
        self._backlog: Backlog[Restart | EndOfReading] | None = None
        if plan.decode_lag:
            self._backlog = Backlog(plan.decode_lag)
            self._to_branch = self._backlog.put
            self._thread = control.start("decode", self._decode)

    @property
    def is_finished(self) -> bool:
        """Whether the outputs have had as many frames as the config allows."""
        demand, selector = self._demand, self._branch.selector
        return not (demand.video_packets and demand.frames) and (
            selector.is_finished or not demand.pictures
        )

    def read(self, source: Source, is_repeat: bool) -> None:
        """Read the source to its end, or as far as it is wanted. A repeat is a loop's next turn."""
        plan, demand, offset = self.plan, self._demand, self._offset
        self._pts_shift *= is_repeat
        self.watchdog, self.is_trimmed = Watchdog(plan, self._control), False
        if plan.clock != "count":  # the file's own times, and so its index, are then void
            source.seek(demand.start)
        trim, reading = Trim(demand, source.info, offset), None
        if demand.pictures:
            decoder = source.make_decoder(
                plan, self._branch.selector if plan.skips_untaken else None
            )
            self._to_branch(reading := Restart(decoder, self.watchdog, offset, self._pts_shift))
            del decoder
        try:
            self._pump(source, trim, reading)
            if reading and self._decodes:
                self._to_branch(EndOfReading())
        finally:
            if reading and self._backlog:
                self._to_branch(EndOfReading())
            elif reading:
                self._branch.close()
            self.watchdog.is_over = True
            self._demand = demand._replace(frames=trim.frames_left)
            if (length := trim.last_end - trim.first) > 0:
                self._offset, self._pts_shift = offset + length, self._pts_shift + length
        is_empty = not reading.pictures if reading and self._decodes else trim.first == math.inf
        if is_empty and not self.is_finished:
            raise PipelineError(self._why_empty(trim.reached - offset))

    def finish(self) -> None:
        """Call it after the last reading. It returns once every picture has been emitted."""
        if self._backlog:
            self._backlog.close()
            self._thread.join()
        self._control.check()
        self._branch.finish()

    def close(self) -> None:
        if self._backlog:
            self._backlog.close()

    def _pump(self, source: Source, trim: Trim, reading: Restart | None) -> None:
        plan, watchdog, to_branch, emit = self.plan, self.watchdog, self._to_branch, self._emit
        start = self._offset + plan.demand.start if plan.demand.start else -math.inf
        with closing(source.read(plan, watchdog.note_data)) as packets:
            for packet in self._clock.stamp(packets, self._offset):
                if is_video := not packet.track:
                    if self._pacer and packet.time >= start:
                        self._pacer.wait_for(packet.time - packet.delay, packet.duration)
                        packet.started_ns = time.monotonic_ns()
                    if reading and reading.wants_packets:
                        to_branch(packet)
                if reading and not reading.wants_packets:
                    trim.end_audio(reading.end)
                for passed in trim.push(packet):
                    passed.captured_ns = time.time_ns() - (time.monotonic_ns() - passed.started_ns)
                    emit(passed)
                if is_video and trim.has_keyframe:
                    watchdog.note_packet()
                if not (reading and reading.wants_packets) and trim.is_done(plan.awaits_audio):
                    self.is_trimmed = True
                    return

    def _decode(self) -> None:
        assert self._backlog
        try:
            for item in self._backlog:
                self._handle_unless_stopped(item)
        finally:
            self._branch.close()

    def _handle_unless_stopped(self, item: Item) -> None:
        if self._control.stop.is_set():
            self._branch.discard(item)
            return
        with suppress(Stopped):
            self._branch.handle(item)

    def _why_empty(self, last: float) -> str:
        label, start, end = self._control.label, self._demand.start, self._demand.end
        if last < start and start and last > -math.inf:
            return f"start is {start:g} s, but the last frame of {label} is at {last:.3f} s"
        if last > -math.inf and (start or end < math.inf):
            return f"{label} has no frame from {start:g} s to {end:g} s"
        return f"{label} has no frames"
