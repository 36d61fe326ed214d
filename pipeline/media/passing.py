"""Gives a video's pictures in the order of showing without decoding them, each with its packets."""

import heapq
import itertools
from collections.abc import Iterable, Iterator

from pipeline.core.coded import CODECS, MOST_HEADER_BYTES, TICKS, Unit, UnitLog, Video
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.core.picture import Picture
from pipeline.media.decode import FullDecoder
from pipeline.media.headers import begins_refresh
from scaler import Color

MOST_KEPT_BYTES = 64 << 20  # of one group of pictures

_DEEPEST = 16  # frames that any codec reorders
_FIELD_TRIAL = 8  # packets, to see whether they are frames or fields
_LONGEST_TRIAL = 256

SERIES = itertools.count()


def can_pass(track: Track) -> bool:
    is_plain = len(track.header) <= MOST_HEADER_BYTES and track.tags.get("alpha_mode") != "1"
    return track.codec in CODECS and is_plain


class PassingDecoder:
    """Decodes only a reading's first picture, whose pixels then stand in for all the others'.

    It holds pictures back for as long as a decoder would, so that each comes with all the packets
    which that needs. If packets turn out not to be frames, it decodes them all after all.
    """

    def __init__(
        self, full: FullDecoder, stated: Color, use_aspect: bool, must_hurry: bool
    ) -> None:
        self._full, self._stated, self._use_aspect = full, stated, use_aspect
        self._must_hurry, self._decodes_all = must_hurry, False
        self._trial: list[Packet] = []
        self._tried: list[Picture] = []
        self._sample: Picture | None = None
        self._series: _Series | None = None

    def push(self, packet: Packet) -> Iterable[Picture]:
        if self._decodes_all:
            return self._full.push(packet)
        return self._pass(packet) if self._sample else self._try(packet)

    def flush(self) -> Iterator[Picture]:
        if self._trial:
            yield from self._conclude()
        if self._decodes_all:
            yield from self._full.flush()
        elif series := self._series:
            self._series = None
            yield from series.flush()

    def _try(self, packet: Packet) -> Iterable[Picture]:
        if len(self._trial) >= _LONGEST_TRIAL:  # nothing decodes yet
            self._trial, self._tried = [], []
        if self._trial or packet.is_keyframe:
            self._trial.append(packet)
            self._tried += self._full.push(packet)
        is_enough = len(self._trial) >= _FIELD_TRIAL or not self._may_have_fields
        return self._conclude() if self._tried and is_enough else ()

    @property
    def _may_have_fields(self) -> bool:
        return self._full.has_interlaced and self._full.codec.context.name == "h264"

    def _conclude(self) -> Iterator[Picture]:
        packets, pictures = self._trial, [*self._tried, *self._full.flush()]
        self._trial, self._tried = [], []
        shown = sum(p.time >= packets[0].time and not p.is_hidden for p in packets)
        self._decodes_all = self._may_have_fields and len(pictures) < shown
        self._sample = pictures[0] if pictures else None
        for packet in packets if pictures else ():
            yield from self.push(packet)

    def _pass(self, packet: Packet) -> Iterator[Picture]:
        track, series = packet.info.tracks[0], self._series
        if series and packet.is_keyframe and track != series.track:
            yield from self.flush()
        if not self._series and packet.is_keyframe:
            self._series = self._begin(track)
        if self._series:
            yield from self._series.push(packet)

    def _begin(self, track: Track) -> "_Series":
        assert self._sample
        full, frame = self._full, self._sample.pixels
        # Only PyAV 19 finds a frame's siting, so the two ends must not each look for it.
        stated = self._stated.over(Color(siting=frame.color.siting))
        video = full.describe(track, frame.format, stated, self._use_aspect)
        deinterlaces = video.deinterlace and full.has_interlaced
        # A file may turn interlaced at any frame. A camera's frames cannot wait to see.
        lead = deinterlaces or (video.deinterlace and not self._must_hurry)
        return _Series(track, video, self._sample, video.reorder_depth + lead, deinterlaces)


class _Series:
    """The packets of one track, from a keyframe on."""

    def __init__(
        self, track: Track, video: Video, sample: Picture, depth: int, needs_previous: bool
    ) -> None:
        self.track, self._sample = track, sample
        self._depth, self._needs_previous = depth, needs_previous
        self._log = UnitLog(video, next(SERIES), MOST_KEPT_BYTES)
        self._waiting: list[tuple[int, Packet]] = []  # a heap, by pts
        self._keyframes: list[tuple[int, int]] = []  # the pts and number of each that is needed
        self._recent: dict[int, None] = {}  # of the pts
        self._previous = 0  # the last picture's keyframe

    def push(self, packet: Packet) -> Iterator[Picture]:
        unit = unit_of(packet, self._unique(round(packet.time * TICKS)))
        if self._keyframes and unit.is_keyframe and begins_refresh(packet):
            unit = unit._replace(is_keyframe=False)
        if unit.is_keyframe:
            self._keyframes.append((unit.pts, self._log.end))
        self._log.append(unit)
        is_orphan = not self._keyframes[0][1] and unit.pts < self._keyframes[0][0]
        if not (unit.is_hidden or is_orphan):
            heapq.heappush(self._waiting, (unit.pts, packet))
        # No later packet is shown before this one is decoded, if its container can be trusted.
        while len(self._waiting) > self._depth and (
            self._waiting[0][0] <= unit.dts + 1 or len(self._waiting) > _DEEPEST
        ):
            yield self._next(is_last=False)

    def flush(self) -> Iterator[Picture]:
        while self._waiting:
            yield self._next(is_last=True)

    def _unique(self, pts: int) -> int:
        while pts in self._recent:
            pts += 1
        self._recent[pts] = None
        if len(self._recent) > 4 * _DEEPEST:
            del self._recent[next(iter(self._recent))]
        return pts

    def _next(self, is_last: bool) -> Picture:
        pts, packet = heapq.heappop(self._waiting)
        while len(self._keyframes) > 1 and self._keyframes[1][0] <= pts:
            del self._keyframes[0]
        own, picture, sample = self._keyframes[0][1], packet.to_picture(), self._sample
        start, self._previous = self._previous if self._needs_previous else own, own
        picture.is_keyframe = pts == self._keyframes[0][0]
        picture.frame, picture.color_metadata = sample.frame, sample.color_metadata
        picture.pixel_aspect, picture.turn = sample.pixel_aspect, sample.turn
        picture.coded = self._log.coded(pts, start, is_last)
        return picture


def unit_of(packet: Packet, pts: int) -> Unit:
    delay, duration = round(packet.delay * TICKS), round(packet.duration * TICKS)
    flags = packet.is_keyframe, packet.is_hidden
    return Unit(packet.data, packet.data.size, pts, pts - delay, duration, *flags)
