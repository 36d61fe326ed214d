"""From the video's packets to pictures: all of them, or only the keyframes.

A picture gets the time of its packet. Where that cannot be told, its time is NaN.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import av

from pipeline.core.coded import Video
from pipeline.core.errors import PipelineError
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.core.picture import SQUARE, Picture
from pipeline.media import compat, stills
from pipeline.media.codec import Codec
from pipeline.media.demux import Demuxer
from pipeline.media.options import DecodeOptions
from pipeline.media.order import Order
from pipeline.media.tracks import decode_keyframe, is_whole
from pipeline.media.upright import Upright
from scaler.color import HLG, PQ, Color

_MOST_PENDING = 256  # packets whose frames have not come
_DOLBY_ALONE = (1, 3, 5, 10, 20)  # the profiles that may have no base layer for other players


class FullDecoder:
    """Decodes every packet of a demuxer's video. It keeps no hold on the demuxer."""

    def __init__(self, demuxer: Demuxer, options: DecodeOptions) -> None:
        stream, self._info = demuxer.video, demuxer.info
        if not options.ignores_matrix:
            _check_dolby_vision(self._info.tracks[0], demuxer.report.label)
        self.codec = Codec(stream, self._info.tracks[0], options, demuxer.report)
        self._has_aspect = not demuxer.are_stills or stills.states_aspect(demuxer.input)
        aspect = compat.fraction(stream.sample_aspect_ratio) if self._has_aspect else None
        self._options, self._layout = options, compat.layout_of(stream)
        self.has_interlaced = self._is_key = False
        self.upright = Upright(
            options,
            demuxer.report,
            aspect or SQUARE,
            self._layout,
            are_stills=demuxer.are_stills,
        )
        # The file's first frame may be the only one with HDR's metadata.
        self._is_hdr = stream.codec_context.color_trc in (PQ, HLG)
        if self._is_hdr and demuxer.start and demuxer.is_file and (first := demuxer.first_frame()):
            self.upright.learn(first)
        self._is_aspect_stated, self._has_begun = bool(stream.sample_aspect_ratio), False
        self._codec_aspect: Fraction | None = None
        self._first_aspects: tuple[Fraction | None, Fraction] | None = None
        self._tick = float(stream.time_base or 0)
        self._order = Order(self._info, depth := stream.codec_context.reorder_depth)
        is_bare_file = not (self._info.has_timestamps or demuxer.is_untimed)
        self.lacks_order = bool(depth) and (is_bare_file or self._info.pts != "stated")
        # From a timestamp to its time: the newest packet's, and each pending one's by its pts.
        self._shift: float | None = None
        self._shifts: dict[int, float] = {}

    @property
    def is_plain(self) -> bool:
        """Whether it is FFmpeg's usual decoder, and gives every frame."""
        return not (self._options.decoder or "skip_frame" in (self._options.options or {}))

    def push(self, packet: Packet) -> Iterator[Picture]:
        return self.pictures(self.decode(packet))

    def flush(self) -> Iterator[Picture]:
        yield from self.pictures(self.codec.flush())
        self._order.clear()
        yield from self.upright.flush()

    def decode(self, packet: Packet) -> list[av.VideoFrame]:
        self._info = packet.info
        # libvpx does not say which frames are keyframes, but it gives each one at once.
        self._is_key = packet.is_keyframe and self.codec.context.name.startswith("libvpx")
        self.note(packet)
        if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
            self._order.add(packet.data)
            self._shift = self._shifts[packet.data.pts] = packet.time - stamp
            if len(self._shifts) > _MOST_PENDING:
                del self._shifts[next(iter(self._shifts))]
        return self.codec.decode(packet.data)

    def note(self, packet: Packet) -> None:
        """Take HDR's metadata from a keyframe that an edit list hides."""
        is_hidden = self._is_hdr and packet.is_hidden and packet.is_keyframe
        if is_hidden and (frame := decode_keyframe(packet.data, packet.info.tracks[0])):
            self.upright.learn(frame)

    def pictures(self, frames: list[av.VideoFrame]) -> Iterator[Picture]:
        for frame in frames:
            picture = Picture(
                self._info, math.nan, is_keyframe=bool(frame.key_frame) or self._is_key
            )
            picture.is_corrupt, ticks = frame.is_corrupt, self._order.take(frame)
            if ticks is not None and self._shift is not None:
                picture.pts, picture.duration = ticks * self._tick, frame.duration * self._tick
                picture.time = picture.pts + self._shifts.pop(ticks, self._shift)
            yield from self.fill(frame, picture)

    def fill(self, frame: av.VideoFrame, picture: Picture) -> list[Picture]:
        """Give a picture its pixels. Returns the pictures that are now complete."""
        if self._has_aspect and (frame.key_frame or not self._has_begun):
            self._follow_aspect()
        self._has_begun = True
        self.has_interlaced |= bool(frame.interlaced_frame)
        return self.upright.push(frame, picture)

    def describe(self, track: Track, format: str, stated: Color, use_aspect: bool) -> Video:
        """Say how another decoder can go on as this one would."""
        own, aspect = track.template.codec, self.upright.pixel_aspect if use_aspect else SQUARE
        codec: Any = track.codec
        crop: Any = self._layout.crop
        return Video(
            codec=codec,
            header=track.header,
            size=track.size or (0, 0),
            format=format,
            reorder_depth=self.codec.context.reorder_depth,
            tags=(own.colorspace, own.color_range, own.color_trc, own.color_primaries),
            stated=stated,
            ignores_matrix=self._options.ignores_matrix,
            crop=crop,
            pixel_aspect=aspect.as_integer_ratio(),
            follows_aspect=use_aspect and self._has_aspect,
            codec_aspect=self._codec_aspect.as_integer_ratio() if self._codec_aspect else None,
            deinterlace=self._options.deinterlace,
        )

    def take_aspect_of(self, codec: Any) -> None:
        """Go on with another decoder's frames, which may lie anywhere after this one's first."""
        self._first_aspects = own, shown = self._first_aspects or (
            self._codec_aspect,
            self.upright.pixel_aspect,
        )
        aspect = compat.fraction(codec.sample_aspect_ratio) if self._has_aspect else None
        self.upright.pixel_aspect = aspect if aspect and aspect != own else shown

    def _follow_aspect(self) -> None:
        """A container's pixel aspect overrules the codec's first one, but not a change of it."""
        aspect = compat.fraction(self.codec.context.sample_aspect_ratio)
        if aspect and aspect != self._codec_aspect:
            if self._has_begun or not self._is_aspect_stated:
                self.upright.pixel_aspect = aspect
            self._codec_aspect = aspect


class KeyframeDecoder:
    """Decodes each keyframe alone and at once, unless the keyframes need their neighbours."""

    def __init__(self, full: FullDecoder) -> None:
        self._full = full
        self._needs_all = full.lacks_order  # only the frames around a keyframe then tell its time
        self._are_keys: deque[bool] = deque()  # of the frames that the deinterlacer holds
        self._counted = math.nan  # the next picture's time, in a stream without timestamps

    def push(self, packet: Packet) -> Iterator[Picture]:
        full = self._full
        if not self._needs_all and packet.is_keyframe:
            frames = full.decode(packet) + full.codec.flush()
            self._needs_all = any(full.upright.deinterlaces(f) or not is_whole(f) for f in frames)
            for picture in () if self._needs_all else full.pictures(frames):
                if math.isnan(picture.time):  # only the packets in between tell how late it is
                    picture.pts, picture.time = packet.pts, packet.time
                yield picture
        if self._needs_all:
            if math.isnan(self._counted) and not packet.info.has_timestamps:
                self._counted = packet.time
            yield from self._keys_among(full.decode(packet))

    def flush(self) -> Iterator[Picture]:
        if self._needs_all:
            yield from self._keys_among(self._full.codec.flush())
        yield from self._keys(self._full.upright.flush())
        self._counted = math.nan

    def _keys_among(self, frames: list[av.VideoFrame]) -> Iterator[Picture]:
        self._are_keys.extend(bool(frame.key_frame) for frame in frames)
        return self._keys(self._full.pictures(frames))

    def _keys(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        for picture in pictures:
            picture.time = self._counted if math.isnan(picture.time) else picture.time
            self._counted += picture.info.period
            if self._are_keys.popleft():
                yield picture


def _check_dolby_vision(track: Track, label: str) -> None:
    if record := track.side_data.get("dovi_conf"):
        profile, compatibility = record[2], record[7]
        if profile in _DOLBY_ALONE and not compatibility:
            problem = f"is Dolby Vision profile {profile}, whose colours only Dolby's decoder knows"
            raise PipelineError(f"{label} {problem}; codec: copy keeps it as it is")
