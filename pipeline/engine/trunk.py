"""The trunk of a stream: its packets, from the source to the outputs and to the decoder."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import closing

from pipeline.core.errors import PipelineError
from pipeline.core.packet import Orphans, Packet
from pipeline.core.picture import FormatChange, Hold, Picture
from pipeline.core.plan import Demand, Pace, Rate, SourcePlan
from pipeline.engine.branch import DecodeBranch, EndOfReading, Restart
from pipeline.engine.control import Control
from pipeline.engine.decode_thread import DecodeThread
from pipeline.engine.pacer import Pacer
from pipeline.engine.watchdog import Watchdog
from pipeline.sources.base import Source
from pipeline.sources.parts import Part
from pipeline.steps.clock import make_clock
from pipeline.steps.motion.watcher import Watcher
from pipeline.steps.trim import Trim

Item = Packet | Picture | FormatChange | Hold | Orphans
Emit = Callable[[Item], None]
Rates = Mapping[int, Rate]  # by the outputs' ids


class Trunk:
    """Reads a source, as often as it is opened, and gives `emit` what the outputs take.

    Where the plan gives decoding a thread, pictures come on that one, and packets never wait.
    """

    def __init__(self, plan: SourcePlan, rates: Rates, control: Control, emit: Emit) -> None:
        self.plan, self._control, self._emit = plan, control, emit
        self._clock = make_clock(plan.clock, control.log, control.label)
        self._frames_left = plan.demand.frames  # for the copies
        self._offset = self._pts_shift = 0.0
        self.end = 0.0  # of the last reading's video, whether or not it was taken
        self.cut: float | None = None  # where `end` has cut it
        self.has_frames = self._has_left_early = False
        self._reading: Restart | None = None
        self._passing: Restart | None = None  # the same reading, in the branch that decodes nothing
        self._sent = 0  # to the decoder's thread, of the packets whose pictures may count
        self._orphans = 0
        self._watch: Callable[[Packet], None] | None = None
        self._revisions: list[tuple[SourcePlan, Rates]] = []
        self.watchdog = Watchdog(plan, control)  # the last connection's
        # The clock paces the last video that this thread sees: pictures, if it decodes them.
        pacer = Pacer(control, plan.catches_up) if plan.pace is Pace.CLOCK else None
        self._decodes = plan.demand.pictures and not plan.decode_lag
        self._pacer = None if self._decodes else pacer
        self._watcher = Watcher(plan.watch, control.drawn, control.events) if plan.watch else None
        self._make_branch(rates, pacer if self._decodes else None)
        self._passer = DecodeBranch(
            plan, rates, control, emit, None, self._watcher, is_passing=True
        )

    @property
    def is_finished(self) -> bool:
        """Whether the outputs have had as many frames as the config allows."""
        demand = self.plan.demand
        has_packets = not (demand.video_packets and self._frames_left)
        return has_packets and all(branch.selector.is_finished for branch in self._branches)

    @property
    def is_trimmed(self) -> bool:
        """Whether the last reading was ended by `end` or `frames`, and not by the source."""
        return self._has_left_early or not all(each.wants_packets for each in self._readings)

    @property
    def _branches(self) -> list[DecodeBranch]:
        return [self._branch] * self.plan.demand.pictures + [self._passer] * self.plan.demand.passed

    @property
    def _readings(self) -> list[Restart]:
        return [each for each in (self._reading, self._passing) if each]

    def follow(self, plan: SourcePlan, rates: Rates) -> None:
        """From any thread: go on with other outputs. The planner has said that it can."""
        self._revisions.append((plan, rates))

    def read(self, source: Source, is_repeat: bool, part: Part | None = None) -> None:
        """Read the source to its end, or as far as it is wanted.

        A repeat is a loop's next turn, or the next `part` of a clip that is made of several files.
        """
        demand = self.plan.demand._replace(frames=self._frames_left)
        if not is_repeat:
            self.watchdog, self._pts_shift = Watchdog(self.plan, self._control), 0.0
        if part:
            self._watch = part.watch
            self._control.stats.dates += [(part.offset, part.epoch)] if part.epoch else []
            self._offset, self._pts_shift = part.offset, part.offset - source.info.origin
            demand = demand._replace(start=part.start, end=part.end)
        if self.plan.clock != "count":  # the file's own times, and so its index, are then void
            source.seek(demand.start)
        offset, trim = self._offset, Trim(demand, source.info, self._offset)
        self._restart_branch(source, demand)
        self._restart_passer(source, demand)
        try:
            self._has_left_early = self._pump(source, trim, demand)
            self._pass_on(trim.flush())
            if self._decodes:
                self._branch.handle(EndOfReading(trim.whole.end, trim.furthest))
            if self._passing:
                self._passer.handle(EndOfReading(trim.whole.end, trim.furthest))
            self.cut = trim.cut
        finally:
            length = self._end_reading(trim)
        self.has_frames |= bool(length)
        may_have_pictures = self._thread and trim.reached >= offset + demand.start
        if not (length or may_have_pictures or self.is_finished or part):
            raise PipelineError(self._why_empty(trim.reached - offset))

    def finish(self) -> None:
        """Call it after the last reading. It returns once every picture has been emitted."""
        self.close()
        self._control.check()
        for branch in self._branches:
            if not branch.has_decoded:
                raise PipelineError(self._control.stats.error or self._why_empty(-math.inf))
            branch.finish()

    def close(self) -> None:
        if self._thread:
            self._thread.close()

    def _make_branch(self, rates: Rates, pacer: Pacer | None = None) -> None:
        plan, control = self.plan, self._control
        self._branch = DecodeBranch(plan, rates, control, self._emit, pacer, self._watcher)
        self._thread = DecodeThread(self._branch, plan, control) if plan.decode_lag else None

    def _restart_branch(self, source: Source, demand: Demand) -> None:
        if self.plan.demand.pictures:
            chooser = self._branch.selector if self.plan.skips_untaken else None
            decoder = source.make_decoder(self.plan, chooser)
            self._reading = Restart(decoder, self.watchdog, demand, self._offset, self._pts_shift)
            (self._thread or self._branch).handle(self._reading)

    def _restart_passer(self, source: Source, demand: Demand) -> None:
        if self.plan.demand.passed:
            decoder = source.make_passer(self.plan)
            self._passing = Restart(decoder, None, demand, self._offset, self._pts_shift)
            self._passer.handle(self._passing)

    def _end_reading(self, trim: Trim) -> float:
        """Returns for how long it has given frames."""
        if self._thread:
            self._thread.handle(EndOfReading())
            self._await_limit(self._thread, trim)
        else:
            self._branch.close()
        self._passer.close()
        # Pictures tell best how long a reading was, but a copy may have frames beyond them.
        reading = (
            self._reading if self._decodes else self._passing if self.plan.awaits_picture else None
        )
        shown = (reading.span if reading else trim.inside).length
        length = max(shown, trim.copied.length) if self._branches else trim.copied.length
        length = round(length, 9)  # so that it is the same, whichever branch has measured it
        self.end = max(trim.whole.end, self._offset)
        self._offset, self._pts_shift = self._offset + length, self._pts_shift + length
        self._frames_left = trim.frames_left
        return shown if reading and not self._branches[0].selector.is_finished else length

    def _pump(self, source: Source, trim: Trim, demand: Demand) -> bool:
        """Returns whether it left before the source's end."""
        with closing(source.read(self.plan, self.watchdog.note_data)) as packets:
            for packet in self._clock.stamp(packets, self._offset):
                if is_video := not packet.track:
                    if self._revisions:
                        self._revise(source, trim, demand, packet)
                    self._take_video(packet, trim)
                reading = self._reading
                if reading and not reading.wants_packets:
                    trim.end_pictures(reading.span.end)
                self._pass_on(trim.push(packet))
                if is_video:
                    self._note_video(packet, trim)
                passing = self._passing
                is_decoded = not (
                    (reading and reading.wants_packets) or (passing and passing.wants_packets)
                )
                if is_decoded and trim.is_done(self.plan.awaits_audio):
                    return True
        return False

    def _pass_on(self, packets: list[Packet]) -> None:
        for packet in packets:
            packet.captured_ns = time.time_ns() - (time.perf_counter_ns() - packet.started_ns)
            self._emit(packet)

    def _take_video(self, packet: Packet, trim: Trim) -> None:
        if self._pacer and packet.time >= trim.start:
            self._pacer.wait_for(packet.time - packet.delay, packet.duration)
            packet.started_ns = time.perf_counter_ns()
        self._control.stats.epoch = self._clock.epoch
        self._control.events.advance(packet.time)
        if self._watch:
            self._watch(packet)
        reading, passing = self._reading, self._passing
        packet.has_picture = bool(reading or passing)
        if passing and passing.wants_packets:
            self._passer.handle(packet)
        if reading and reading.wants_packets:
            (self._thread or self._branch).handle(packet)

    def _note_video(self, packet: Packet, trim: Trim) -> None:
        if not trim.has_keyframe:
            # Some decoders make pictures without a keyframe, and those are counted as they come.
            has_pictures = self._reading and self._reading.span.length
            self._orphans += self.plan.counts_orphans and not has_pictures
        else:
            self.watchdog.note_packet(packet)
            if self._orphans:
                self._emit(Orphans(self._orphans))
                self._orphans = 0
        if self._thread:
            self._keep_step(self._thread, packet, trim)

    def _revise(self, source: Source, trim: Trim, demand: Demand, packet: Packet) -> None:
        plan, rates = self._revisions[0]
        starts_decoding = plan.demand.pictures and not self.plan.demand.pictures
        starts_passing = plan.demand.passed and not self.plan.demand.passed
        if (starts_decoding or starts_passing) and not packet.is_keyframe:
            return
        del self._revisions[0]
        self.plan = self.watchdog.plan = plan
        source.follow(plan)
        trim.widen(plan.demand)
        if starts_decoding:
            self._make_branch(rates)
            self._restart_branch(source, demand)
        if starts_passing:
            self._restart_passer(source, demand)
        for branch in self._branches:
            branch.set_rates(rates, since=packet.time)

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
        label, start, end = self._control.label, self.plan.demand.start, self.plan.demand.end
        if last == -math.inf or not (start or end < math.inf):
            return f"{label} has no frames"
        if last < start:
            return f"start is {start:g} s, but the last frame of {label} is at {last:.3f} s"
        return (
            f"{label} has no frame from {start:g} s {f'to {end:g} s' if end < math.inf else 'on'}"
        )
