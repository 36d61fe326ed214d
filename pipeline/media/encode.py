"""Frames to packets of compressed video."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.sidedata.sidedata import Type
from av.video.frame import PictureType
from msgspec import structs

from pipeline.core.color_metadata import NO_COLOR_METADATA, ColorMetadata
from pipeline.core.errors import PipelineError, explained, reason
from pipeline.core.info import Shape, SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.system import core_quota
from pipeline.media import encoders, libav, tracks
from pipeline.media.formats import has_global_header
from pipeline.media.palette import Palettes
from pipeline.media.ticks import SHORTEST_GIF_STEP, tick_for
from scaler import Frame, pixel_format
from scaler.color import is_hdr
from scaler.pyav import tag

_LATE = 1.2  # times `keyframe_seconds`, after which a keyframe is forced
_GIF_TICK = Fraction(1, 100)


class EncodeOptions(NamedTuple):
    codec: str  # the name of one of FFmpeg's encoders
    container: str  # and of the muxer that the packets are for
    options: dict[str, str] | None = None
    is_low_delay: bool = False  # no frame is held back
    keyframe_seconds: float | None = None
    threads: int = 0  # 0 leaves the number to FFmpeg
    side_data: Mapping[str, bytes] | None = None  # for its track


class VideoEncoder:
    """Encodes frames of one shape, from a keyframe on.

    Its packets are track 0 of a copy of `info`, so they can go where that source's own would.
    """

    def __init__(
        self,
        how: EncodeOptions,
        shape: Shape,
        rate: Fraction,
        label: str,
        info: SourceInfo,
        metadata: ColorMetadata = NO_COLOR_METADATA,
    ) -> None:
        self._info, self._is_low_delay = info, how.is_low_delay
        self._explained = explained(f"encode {label} with {how.codec}", av.FFmpegError)
        # A bare stream and MPEG-2 take their rate from the tick.
        is_coarse = how.container == "h264" or how.codec == "mpeg2video"
        self._tick, self._least_step = 1 / rate if is_coarse else tick_for(rate), 1
        self._palettes = Palettes(how.is_low_delay) if how.codec == "gif" else None
        if self._palettes:
            self._tick, self._least_step = _GIF_TICK, SHORTEST_GIF_STEP
        self._side_data = how.side_data or {}
        self._origin: float | None = None
        # A camera may be far slower than the rate by which the encoder counts to its keyframes.
        has_own = any("keyint" in value or key == "g" for key, value in (how.options or {}).items())
        self._longest_group = (
            _LATE * (how.keyframe_seconds or math.inf) if not has_own else math.inf
        )
        self._keyframe = math.inf  # the time of the last
        self._pts = -self._least_step
        self._durations: dict[int, int] = {}  # by pts, of the frames in the encoder
        self._held: av.VideoFrame | None = None
        try:
            encoder = tracks.new_encoder(how.codec, has_global_header(how.container), rate)
            codec = self._codec = encoder.codec
            codec.options = _options(how, shape, rate, metadata)
            codec.width, codec.height = shape.size
            codec.pix_fmt = "pal8" if self._palettes else shape.format
            encoder.stream.time_base = codec.time_base = self._tick
            codec.sample_aspect_ratio = shape.pixel_aspect
            codec.thread_type = "SLICE" if how.is_low_delay else "AUTO"
            codec.thread_count = how.threads or core_quota() or 0  # FFmpeg's own count ignores it
            tag(codec, shape.color, shape.format)
            codec.open()
        except (av.FFmpegError, ValueError) as error:
            raise PipelineError(
                f"cannot encode {label} with {how.codec}: {reason(error)}"
            ) from None
        # It is described at the first packet, which may bring the header.
        self._undescribed: tracks.Template | None = encoder

    def encode(
        self, frame: Frame, time: float, duration: float, captions: bytes = b""
    ) -> list[Packet]:
        """The frame is copied. Only with low delay does `duration` count: else the next says it."""
        self._origin = time if self._origin is None else self._origin
        picture, pts = frame.to_av(), self._ticks_at(time)
        if time > self._keyframe + self._longest_group:
            picture.pict_type, self._keyframe = PictureType.I, time
        if captions:
            libav.add_frame_side_data(picture, Type.A53_CC, captions)
        packets = self._encode_held(pts)
        picture.pts, picture.time_base, self._held, self._pts = pts, self._tick, picture, pts
        if self._is_low_delay:
            packets += self._encode_held(self._ticks_at(time + duration))
        return packets

    def flush(self, end: float) -> list[Packet]:
        """Give the last packets. `end` is the time until which the last frame is shown."""
        return self._encode_held(self._ticks_at(end)) + self._encode(None)

    def _ticks_at(self, time: float) -> int:
        return max(round((time - (self._origin or 0)) / self._tick), self._pts + self._least_step)

    def _encode_held(self, until: int) -> list[Packet]:
        frame, self._held = self._held, None
        if not frame:
            return []
        frame.duration = self._durations[self._pts] = until - self._pts
        return self._encode(frame)

    def _encode(self, frame: av.VideoFrame | None) -> list[Packet]:
        with self._explained:
            frames = self._palettes.push(frame) if self._palettes else [frame]
            return [self._packet(data) for each in frames for data in self._codec.encode(each)]

    def _packet(self, data: Any) -> Packet:
        if encoder := self._undescribed:
            if not self._codec.extradata:
                # A hardware encoder gives these only in packets; MP4 and MKV need them sooner.
                sets = tracks.parameter_sets(data, self._codec.codec.canonical_name)
                self._codec.extradata = sets or None
            track = tracks.encoded_track(encoder)
            track = tracks.labelled_as(track, self._info.tracks[0]) if self._info.tracks else track
            own = (replace(track, side_data=self._side_data), *self._info.tracks[1:])
            self._info, self._undescribed = structs.replace(self._info, tracks=own), None
        tick, pts = float(self._tick), data.pts or 0
        duration = self._durations.pop(pts, data.duration) * tick
        delay = 0.0 if data.dts is None else (pts - data.dts) * tick
        time = (self._origin or 0) + pts * tick
        if data.is_keyframe:
            self._keyframe = time
        return Packet(
            data, 0, self._info, duration, time, delay, is_keyframe=data.is_keyframe, size=data.size
        )


def _options(
    how: EncodeOptions, shape: Shape, rate: Fraction, metadata: ColorMetadata
) -> dict[str, str]:
    options = encoders.default_options(how.codec, shape.size, rate, how.is_low_delay)
    if how.keyframe_seconds:
        options["g"] = str(math.ceil(rate * how.keyframe_seconds))
        options |= {"forced-idr": "1"} if how.codec == "libx265" else {}
    if shape.color.siting and pixel_format(shape.format).subsampling != (1, 1):
        options["chroma_sample_location"] = shape.color.siting
    if how.codec in encoders.CARRY_CAPTIONS:
        options["a53cc"] = "1"
    options |= how.options or {}
    return encoders.with_hdr10(how.codec, options, metadata) if is_hdr(shape.color) else options
