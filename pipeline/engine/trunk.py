"""The trunk of a stream: its packets, from the source to the outputs and to the decoder."""

import math
import time
from collections.abc import Callable
from contextlib import closing

from pipeline.core.errors import PipelineError
from pipeline.core.packet import Packet
from pipeline.core.picture import FormatChange, Picture
from pipeline.core.plan import Pace, SourcePlan
from pipeline.engine.branch import DecodeBranch, EndOfReading, Restart
from pipeline.engine.control import Control
from pipeline.engine.decode_thread import DecodeThread
from pipeline.engine.pacer import Pacer
from pipeline.engine.watchdog import Watchdog
from pipeline.sources.base import Source
from pipeline.steps.clock import Clock
from pipeline.steps.trim import Trim

Emit = Callable[[Packet | Picture | FormatChange], None]


class Trunk:
    """Reads a source, as often as it is opened, and gives `emit` what the outputs take.

    Where the plan gives decoding a thread, pictures come on that one, and packets never wait.
    """

    def __init__(self, plan: SourcePlan, control: Control, emit: Emit) -> None:
        self.plan, self._control, self._emit = plan, control, emit
        self._clock, self._demand = Clock(plan.clock), plan.demand
        self._offset = self._pts_shift = 0.0
        self._reading: Restart | None = None
        self._has_left_early = False
        self._sent = 0  # to the decoder's thread, of the packets whose pictures may count
        self.watchdog = Watchdog(plan, control)  # the last connection's
        # The clock paces the last video that this thread sees: pictures, if it decodes them.
        pacer = Pacer(control, plan.catches_up) if plan.pace is Pace.CLOCK else None
        self._decodes = plan.demand.pictures and not plan.decode_lag
        self._pacer = None if self._decodes else pacer
        self._branch = DecodeBranch(plan, control, emit, pacer if self._decodes else None)
        self._thread = DecodeThread(self._branch, plan, control) if plan.decode_lag else None

    @property
    def is_finished(self) -> bool:
        """Whether the outputs have had as many frames as the config allows."""
        has_packets = not (self._demand.video_packets and self._demand.frames)
        return has_packets and (self._branch.selector.is_finished or not self._demand.pictures)

    @property
    def is_trimmed(self) -> bool:
        """Whether the last reading was ended by `end` or `frames`, and not by the source."""
        return self._has_left_early or bool(self._reading and not self._reading.wants_packets)

    def read(self, source: Source, is_repeat: bool) -> None:
        """Read the source to its end, or as far as it is wanted. A repeat is a loop's next turn."""
        plan, demand, offset = self.plan, self._demand, self._offset
        if not is_repeat:
            self.watchdog, self._pts_shift = Watchdog(plan, self._control), 0.0
        if plan.clock != "count":  # the file's own times, and so its index, are then void
            source.seek(demand.start)
        trim, reading = Trim(demand, source.info, offset), self._restart_branch(source)
        try:
            self._has_left_early = self._pump(source, trim, reading)
            if self._decodes:
                self._branch.handle(EndOfReading())
        finally:
            if self._thread:
                self._thread.handle(EndOfReading())
                self._await_limit(self._thread, trim)
            else:
                self._branch.close()
            # Pictures tell best how long a reading was, but a copy may have frames beyond them.
            shown = (reading.span if reading and self._decodes else trim.inside).length
            length = max(shown * demand.pictures, trim.copied.length)
            self._offset, self._pts_shift = offset + length, self._pts_shift + length
            self._demand = demand._replace(frames=trim.frames_left)
        if self._decodes and not self._branch.selector.is_finished:
            length = shown
        may_have_pictures = self._thread and trim.reached >= offset + demand.start
        if not (length or may_have_pictures or self.is_finished):
            raise PipelineError(self._why_empty(trim.reached - offset))

    def finish(self) -> None:
        """Call it after the last reading. It returns once every picture has been emitted."""
        self.close()
        self._control.check()
        if self._demand.pictures and not self._branch.has_decoded:
            raise PipelineError(self._control.stats.error or self._why_empty(-math.inf))
        self._branch.finish()

    def close(self) -> None:
        if self._thread:
            self._thread.close()

    def _restart_branch(self, source: Source) -> Restart | None:
        if self._demand.pictures:
            chooser = self._branch.selector if self.plan.skips_untaken else None
            decoder = source.make_decoder(self.plan, chooser)
            self._reading = Restart(decoder, self.watchdog, self._offset, self._pts_shift)
            (self._thread or self._branch).handle(self._reading)
        return self._reading

    def _pump(self, source: Source, trim: Trim, reading: Restart | None) -> bool:
        """Returns whether it left before the source's end."""
        plan, watchdog, decode = self.plan, self.watchdog, (self._thread or self._branch).handle
        with closing(source.read(plan, watchdog.note_data)) as packets:
            for packet in self._clock.stamp(packets, self._offset):
                if is_video := not packet.track:
                    if self._pacer and packet.time >= trim.start:
                        self._pacer.wait_for(packet.time - packet.delay, packet.duration)
                        packet.started_ns = time.monotonic_ns()
                    if reading and reading.wants_packets:
                        decode(packet)
                if reading and not reading.wants_packets:
                    trim.end_pictures(reading.span.end)
                for passed in trim.push(packet):
                    passed.captured_ns = time.time_ns() - (time.monotonic_ns() - passed.started_ns)
                    self._emit(passed)
                if is_video and trim.has_keyframe:
                    watchdog.note_packet()
                if is_video and self._thread:
                    self._keep_step(self._thread, packet, trim)
                if not (reading and reading.wants_packets) and trim.is_done(plan.awaits_audio):
                    return True
        return False

    def _keep_step(self, thread: DecodeThread, packet: Packet, trim: Trim) -> None:
        """Wait for the decoder only where no copy can be kept waiting."""
        if self._pacer and trim.reached < trim.start:  # the clock must not start without it
            thread.wait()
        self._sent += trim.has_keyframe and packet.time >= trim.start
        self._await_limit(thread, trim)

    def _await_limit(self, thread: DecodeThread, trim: Trim) -> None:
        """Near a limit on frames, only the decoder can tell whether there is need to read on."""
        if self._sent >= self.plan.demand.frames and not (trim.is_copy and trim.frames_left):
            thread.wait()

    def _why_empty(self, last: float) -> str:
        label, start, end = self._control.label, self._demand.start, self._demand.end
        if last == -math.inf or not (start or end < math.inf):
            return f"{label} has no frames"
        if last < start:
            return f"start is {start:g} s, but the last frame of {label} is at {last:.3f} s"
        return (
            f"{label} has no frame from {start:g} s {f'to {end:g} s' if end < math.inf else 'on'}"
        )
