"""Gives a video's pictures in the order of showing without decoding them, each with its packets."""

import heapq
import itertools
from collections.abc import Iterable, Iterator

from pipeline.core.coded import CODECS, MOST_HEADER_BYTES, TICKS, Unit, UnitLog, Video
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.core.picture import Picture
from pipeline.media.decode import FullDecoder
from pipeline.media.headers import begins_refresh, sequence_header
from scaler import Color

MOST_KEPT_BYTES = 64 << 20  # of one group of pictures

_DEEPEST = 16  # frames that any codec reorders
_TRIAL = 8  # packets, to see whether they are frames, whose times tell their order
_LONGEST_TRIAL = 256

SERIES = itertools.count()


def can_pass(track: Track) -> bool:
    is_plain = len(track.header) <= MOST_HEADER_BYTES and track.tags.get("alpha_mode") != "1"
    return track.codec in CODECS and is_plain


class PassingDecoder:
    """Decodes only the first picture of each format, whose pixels stand in for all the others'.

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
        self._sets: bytes | None = None  # the last that a keyframe has brought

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
            if self._may_have_fields or not self._tried:
                self._tried += self._full.push(packet)
        may_look_on = self._may_have_fields or (self._is_reordered and not self._must_hurry)
        return self._conclude() if self._tried and len(self._trial) >= _TRIAL * may_look_on else ()

    @property
    def _may_have_fields(self) -> bool:
        return self._full.has_interlaced and self._full.codec.context.name == "h264"

    @property
    def _is_reordered(self) -> bool:
        return bool(self._full.codec.context.reorder_depth)

    def _conclude(self) -> Iterator[Picture]:
        packets, pictures = self._trial, [*self._tried, *self._full.flush()]
        self._trial, self._tried = [], []
        shown = sorted(p.time for p in packets if p.time >= packets[0].time and not p.is_hidden)
        # Times that a muxer has only nudged apart do not tell the order.
        is_crowded = any(b - a < packets[0].info.period / 10 for a, b in itertools.pairwise(shown))
        has_fields = self._may_have_fields and len(pictures) < len(shown)
        self._decodes_all = has_fields or (is_crowded and self._is_reordered)
        self._sample, self._sets = pictures[0] if pictures else None, None
        for packet in packets if pictures else ():
            yield from self.push(packet)

    def _pass(self, packet: Packet) -> Iterator[Picture]:
        if packet.is_keyframe and self._has_changed(packet):
            yield from self.flush()
            self._sample = None
            yield from self._try(packet)
            return
        if not self._series and packet.is_keyframe:
            self._series = self._begin(packet.info.tracks[0])
        if self._series:
            yield from self._series.push(packet)

    def _has_changed(self, keyframe: Packet) -> bool:
        """With new parameter sets it may be of another size or depth, or interlaced."""
        track, known = keyframe.info.tracks[0], self._sets
        own = b"" if self._full.has_interlaced else sequence_header(keyframe)
        self._sets = own or known
        return bool(
            self._series and (track != self._series.track or (own and known and own != known))
        )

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
        self._floor = -(1 << 62)  # which every later one exceeds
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
        """Move a pts that contradicts the order in which a decoder gives its frames."""
        pts = max(pts, self._floor + 1)
        while pts in self._recent:
            pts += 1
        self._recent[pts] = None
        if len(self._recent) > 4 * _DEEPEST:
            self._floor = max(self._floor, oldest := next(iter(self._recent)))
            del self._recent[oldest]
        self._floor = self._floor if self._log.video.reorder_depth else pts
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
