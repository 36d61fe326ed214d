"""The branch of a stream that decodes: from the video's packets to pictures with their takers."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field

from msgspec import structs

from pipeline.core.errors import ConfigError, as_failure
from pipeline.core.packet import Decoder, Packet
from pipeline.core.picture import (
    ROUNDING,
    Choice,
    FormatChange,
    Hold,
    Picture,
    Takers,
    describe_frames,
)
from pipeline.core.plan import Demand, Pace, Rate, SourcePlan
from pipeline.engine.backlog import Skipped
from pipeline.engine.control import Control
from pipeline.engine.deferral import Unwanted
from pipeline.engine.pacer import Pacer
from pipeline.engine.slots import CpuSlot
from pipeline.engine.watchdog import Watchdog
from pipeline.steps.motion.watcher import Watcher
from pipeline.steps.select import Selector
from pipeline.steps.trim import Span
from scaler import pixel_format

_LEAST_STEP = 1e-5  # seconds


@dataclass
class Restart:
    """Comes before the packets of each reading, and gathers what the branch makes of them."""

    decoder: Decoder | None  # until the reading's end
    watchdog: Watchdog | None
    demand: Demand
    offset: float  # the time on the timeline at which the source starts
    pts_shift: float  # so that pts goes on rising in a loop
    span: Span = field(default_factory=Span)  # of the pictures inside `start` and `end`
    wants_packets: bool = True


@dataclass
class EndOfReading:
    """Comes after the packets of each reading. A file's says how far they have reached."""

    video_end: float | None = None
    end: float = 0.0  # with the sound's


Item = Packet | Skipped | Unwanted | Restart | EndOfReading


class DecodeBranch:
    """Decodes, chooses takers and does the source's steps. `emit` gets what comes of that.

    For a camera it outlives a decoder that fails. What it cannot decode in time, or at all, comes
    as pictures without pixels, so that the outputs count them. A second branch `is_passing`: it
    serves the outputs whose pictures stay in their packets.
    """

    def __init__(
        self,
        plan: SourcePlan,
        rates: Mapping[int, Rate],
        control: Control,
        emit: Callable[[Picture | FormatChange | Hold], None],
        pacer: Pacer | None,
        watcher: Watcher | None = None,
        is_passing: bool = False,
    ) -> None:
        self.watcher = watcher
        self._is_passing, self._outlives = is_passing, bool(plan.decode_lag)
        if is_passing:  # on the trunk's thread, which it must not take down with it
            self._outlives, plan = not plan.awaits_picture, plan._replace(decode_lag=None)
        rates = self._own(rates)
        self._plan, self._control, self._emit, self._pacer = plan, control, emit, pacer
        self.selector = Selector(plan.demand, rates, control.events.covers)
        self._slot = CpuSlot(control.slots) if control.slots and plan.decode_lag else None
        self._reading: Restart | None = None
        self._previous: Picture | None = None  # which may yet be taken late
        self._before: Picture | None = None  # the last one before `start`, which may be held
        self._shape: object = None
        self._began_ns = 0  # when the work on the next picture began
        self._has_keyframe = self._has_packets = False
        self._unwanted_until = -math.inf

    @property
    def has_decoded(self) -> bool:
        return self._shape is not None

    def set_rates(self, rates: Mapping[int, Rate], since: float) -> None:
        self.selector.set_rates(self._own(rates), since)

    def handle(self, item: Item) -> None:
        if isinstance(item, Restart):
            self._reading, self._began_ns = item, time.perf_counter_ns()
            self.selector.restart(item.offset, item.demand)
            return
        if isinstance(item, Unwanted):
            self._unwanted_until = item.until + ROUNDING
            return
        reading = self._reading
        assert reading
        assert reading.decoder
        if isinstance(item, Packet):
            self._count(item)
            if self._outlives or not item.info.tracks:  # the wait for it is no work
                self._began_ns = item.started_ns
            self._decode(reading, reading.decoder, item)
            return
        self._decode(reading, reading.decoder, None)
        if isinstance(item, Skipped):
            self._count(item)
            self._skip(reading, item)
        else:
            if item.video_end is not None and reading.wants_packets:
                self._hold(reading, self.selector.close(item.video_end, item.end))
            self.close()

    def discard(self, item: Item) -> None:
        """Count an item that comes after a stop."""
        if isinstance(item, Packet | Skipped):
            self._count(item)

    def finish(self) -> None:
        """Call it after the stream's last reading."""
        if takers := self.selector.finish():
            self._emit_late(takers)

    def close(self) -> None:
        """Let go of the decoder at once, and with it of any threads that it has."""
        if self._reading:
            self._reading.decoder, self._reading = None, None
        self._has_keyframe, self._before = False, None

    def _own(self, rates: Mapping[int, Rate]) -> dict[int, Rate]:
        return {id: rate for id, rate in rates.items() if rate.is_passed == self._is_passing}

    def _count(self, item: Packet | Skipped) -> None:
        """From a reading's first keyframe on, a packet is undecoded until its picture comes."""
        if self._plan.decode_lag:
            packets, keyframes = (
                (1, item.is_keyframe)
                if isinstance(item, Packet)
                else (item.packets, item.keyframes)
            )
            self._has_keyframe |= keyframes > 0
            self._control.stats.undecoded += self._has_keyframe * packets

    def _decode(self, reading: Restart, decoder: Decoder, packet: Packet | None) -> None:
        """None flushes the decoder."""
        if not (reading.wants_packets and (packet or self._has_packets)):
            return
        self._has_packets = bool(packet)
        if self._outlives:
            pictures = self._decode_at_once(decoder, packet)
        else:
            pictures = decoder.push(packet) if packet else decoder.flush()
        for picture in pictures:
            if packet and self._plan.pace is Pace.SOURCE and math.isnan(picture.time):
                picture.time = packet.time  # which is when it arrived
            self._pass_on(reading, picture)
            if picture.frame and (watchdog := reading.watchdog):
                # A picture that lies before `start` is only a sign of life.
                watchdog.note_picture() if reading.span.length else watchdog.feed()
            if not reading.wants_packets:
                return

    def _decode_at_once(self, decoder: Decoder, packet: Packet | None) -> Iterable[Picture]:
        try:
            with self._slot or nullcontext():
                return list(decoder.push(packet) if packet else decoder.flush())
        except Exception as error:
            self._outlive(error)
            return [packet.to_picture()] if packet else []

    def _prepare(self, picture: Picture) -> Picture:
        """Do the source's steps, and look for motion."""
        try:
            for step in self._plan.steps:
                picture = step(picture)
        except Exception as error:
            if not self._outlives or isinstance(error, ConfigError):
                raise
            self._outlive(error)
            return structs.replace(picture, frame=None, lease=None)
        self._look(picture)
        self._announce_shape(picture)
        return picture

    def _look(self, picture: Picture) -> None:
        """If the detector fails, a camera is degraded, and its other outputs lose nothing."""
        try:
            if self.watcher and not self._is_passing:
                self.watcher.look(picture)
        except Exception as error:
            if not self._outlives:
                raise
            cause = f"no motion can be seen: {as_failure(error, self._control.label)}"
            self._control.stats.note_trouble(cause)
            self._control.log.warning("%s", cause)

    def _outlive(self, error: Exception) -> None:
        cause = self._control.stats.error = str(as_failure(error, self._control.label))
        self._control.log.warning("%s; dropping frames until that passes", cause)

    def _skip(self, reading: Restart, run: Skipped) -> None:
        if not run.is_unwanted:
            template = "%s is too much for its decoder, which skips to a keyframe"
            self._control.log.warning(template, self._control.label)
        count = run.keyframes if self._plan.demand.keyframes_only else run.packets
        first, last = run.first, run.last
        if run.is_unwanted:  # some may lie before a reordered picture that has been decoded
            first = max(first, self.selector.wanted(()).reached + _LEAST_STEP)
            last = max(last, first + count * _LEAST_STEP)
            self._unwanted_until = last + ROUNDING
        step = (last - first) / max(count - 1, 1)
        for number in range(count):
            # They are taken to be evenly spaced, and so are the keyframes among them.
            is_keyframe = number * run.keyframes % count < run.keyframes
            picture = Picture(run.info, first + number * step, is_keyframe=is_keyframe)
            if reading.wants_packets:
                self._pass_on(reading, picture)

    def _pass_on(self, reading: Restart, picture: Picture) -> None:
        picture.is_unwanted = picture.time <= self._unwanted_until
        choice = picture.choice or self.selector.choose(picture)
        reading.wants_packets = not choice.is_last
        if choice.hold:
            self._hold(reading, choice.hold)
        self._before = picture if choice.takers is None and not choice.is_last else None
        if choice.takers is not None:
            self._give(reading, picture, choice)

    def _hold(self, reading: Restart, hold: Hold | None) -> None:
        if not hold:
            return
        if hold.takers and (picture := self._before):
            picture.time, picture.duration = hold.start, hold.end - hold.start
            picture.choice = Choice(hold.takers)
            self._give(reading, picture, picture.choice)
        reading.span.end = hold.end
        self._emit(hold)

    def _give(self, reading: Restart, picture: Picture, choice: Choice) -> None:
        picture.is_passed = self._is_passing
        picture.read_ns = time.perf_counter_ns() - self._began_ns
        if reading.pts_shift and picture.pts is not None:
            picture.pts += reading.pts_shift
        elif picture.pts is None and self._plan.clock == "file" and picture.info.tracks:
            picture.pts = round(picture.info.origin + picture.time, 6)
        if picture.frame:
            picture = self._prepare(picture)
        picture.motion = self.watcher.boxes if self.watcher else None
        self.selector.add_event_takers(picture)
        if self._pacer:
            self._pacer.wait_for(picture.time, picture.info.period)
        picture.started_ns = time.perf_counter_ns() - picture.read_ns
        picture.captured_ns = picture.captured_ns or time.time_ns() - picture.read_ns
        if choice.late_takers:
            self._emit_late(choice.late_takers)
        self._emit(picture)
        self._previous = picture if self.selector.takes_late else None
        if self._control.stats.undecoded and not self._is_passing:
            self._control.stats.undecoded -= 1
        reading.span.add(picture.time, picture.span)
        self._began_ns = time.perf_counter_ns()

    def _emit_late(self, takers: Takers) -> None:
        assert self._previous
        choice, now = Choice(takers, is_late=True), time.perf_counter_ns()
        self._emit(structs.replace(self._previous, choice=choice, started_ns=now))

    def _announce_shape(self, picture: Picture) -> None:
        frame, log = picture.pixels, self._control.log
        if (found := (frame.size, frame.format, picture.pixel_aspect, picture.turn)) == self._shape:
            return
        taken = frame.color.completed(pixel_format(frame.format), frame.size)
        if self._shape:
            log.info(
                "the source is now %s", describe_frames(picture.shape.upright.size, frame.format)
            )
        elif taken.matrix and not (frame.color.matrix and frame.color.range):
            template = "%s does not state its colour in full; taking it for %s, %s range"
            log.info(template, self._control.label, taken.matrix, taken.range)
        self._shape, metadata = found, picture.color_metadata
        self._emit(
            FormatChange(
                structs.replace(picture.info, shape=picture.shape, color_metadata=metadata)
            )
        )
