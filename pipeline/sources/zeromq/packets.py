"""Another pipeline's packets, for a copy. The other outputs still get that pipeline's frames."""

import math
from collections.abc import Callable, Iterable, Iterator

from msgspec import structs

from pipeline.core.coded import TICKS, Coded, NoPictureError, Unit
from pipeline.core.errors import PipelineError
from pipeline.core.info import SourceInfo, Track
from pipeline.core.packet import Decoder, Packet
from pipeline.core.picture import Chooser, Picture
from pipeline.core.plan import SourcePlan
from pipeline.media.coded import packet_for, track_for
from pipeline.media.report import Report
from pipeline.sources.base import Packets
from pipeline.sources.zeromq.frames import ZmqSource, fill
from pipeline.wire.subscribe.intake import Received

_THINNED = "a copy of %s lacks the packets that its publisher's rate leaves out"


class _Carrier(Packet, eq=False):
    """A packet, with the frames that can be made once it has come."""

    messages: tuple[Received, ...] = ()


class ZmqPacketSource(ZmqSource):
    """Its timestamps are those of the packets, which lie on their publisher's timeline."""

    _unsent: tuple[Received, ...] = ()  # frames that have brought no packet, once the last has come

    def make_decoder(self, plan: SourcePlan, chooser: Chooser | None) -> Decoder:
        return _Unpacker(self._context.report(self._config.label), lambda: self._unsent)

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        info, series, number = self.info, None, 0  # of the next packet
        waiting: list[Received] = []
        for message in self._all:
            on_read()
            coded = self._coded(message)
            own = message.header.run, coded.series
            if own == series and number >= coded.first:
                units = coded.units_from(number)
            else:
                if own == series and not message.missed:
                    self._context.log.warning(_THINNED, self._config.label)
                elif own != series and series:
                    info = structs.replace(info, tracks=(self._track(message),))
                series, number, units = own, coded.start, _from_keyframe(coded)
            units = _up_to(coded.pts, units)
            waiting.append(message)
            for unit in units:
                packet = _packet(unit, info, message)
                if unit is units[-1]:
                    number = coded.first + coded.units.index(unit) + 1
                    packet.messages, waiting = tuple(waiting), []
                yield packet
        self._unsent = tuple(waiting)

    def _describe(self, first: Received) -> SourceInfo:
        info, coded, is_job = super()._describe(first), self._coded(first), first.header.is_of_a_job
        return structs.replace(
            info,
            has_timestamps=True,
            tracks=(self._track(first),),
            may_jump=not is_job,
            origin=(coded.pts if is_job else coded.units[0].pts) / TICKS,
            reorder_delay=coded.video.reorder_depth * info.period,
        )

    def _coded(self, message: Received) -> Coded:
        if not ((coded := message.payload.coded) and coded.units):
            needs = "encoding: source and a compressed source, or encoding: h264"
            raise PipelineError(f"{self._config.label} sends no packets; codec: copy needs {needs}")
        return coded

    def _track(self, message: Received) -> Track:
        coded, recipe = self._coded(message), message.payload.recipe
        if recipe and recipe.source.flip:
            self._context.log.warning(
                "a copy of %s cannot be flipped as its frames are", self._config.label
            )
        return track_for(coded.video, coded.units[0], recipe.source.rotate if recipe else 0)


def _from_keyframe(coded: Coded) -> tuple[Unit, ...]:
    """Return the packets with which a copy can go on after a gap."""
    if coded.first > coded.start:
        return ()
    return tuple(unit for unit in coded.units if unit.pts >= coded.units[0].pts)


def _up_to(pts: int, units: tuple[Unit, ...]) -> tuple[Unit, ...]:
    """Those after a frame's own packet come with later frames, unless they lie beyond the end."""
    return units[: next((n for n, unit in enumerate(units, 1) if unit.pts == pts), 0)]


def _packet(unit: Unit, info: SourceInfo, message: Received) -> _Carrier:
    pts = unit.pts / TICKS
    return _Carrier(
        packet_for(unit),
        0,
        info,
        max(unit.duration, 0) / TICKS,
        pts=pts,
        dts=unit.dts / TICKS,
        started_ns=message.received_ns,
        is_keyframe=unit.is_keyframe,
        is_hidden=unit.is_hidden or (not info.may_jump and pts < info.origin),
        size=unit.size,
    )


class _Unpacker:
    """Makes the frames that packets carry, each at the time that its own packet has got."""

    def __init__(self, report: Report, unsent: Callable[[], Iterable[Received]]) -> None:
        self._report, self._unsent = report, unsent
        self._last: Packet | None = None
        self._shown = -math.inf

    def push(self, packet: Packet) -> Iterator[Picture]:
        assert isinstance(packet, _Carrier)
        self._last = packet
        return self._pictures(packet.messages, packet)

    def flush(self) -> Iterable[Picture]:
        return self._pictures(self._unsent(), self._last) if self._last else ()

    def _pictures(self, messages: Iterable[Received], last: Packet) -> Iterator[Picture]:
        for message in messages:
            header, coded, info = message.header, message.payload.coded, last.info
            assert coded
            assert last.pts is not None
            time = last.time - last.pts + coded.pts / TICKS
            # A constant rate repeats a picture.
            self._shown = time if time > self._shown else self._shown + info.period
            try:
                yield from fill(message, Picture(info, self._shown, header.pts))
            except NoPictureError as error:
                self._report.damage("%s has a frame that is left out: %s", str(error))
            except ValueError as error:
                raise PipelineError(
                    f"cannot read frame {header.seq} from {self._report.label}: {error}"
                ) from None
