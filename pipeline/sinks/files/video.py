"""Compressed video, through PyAV."""

import math
from fractions import Fraction

import av
from av.container import OutputContainer

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.errors import EncoderError, reason
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import DEFAULT_RATE, SQUARE, Delivery, Shape
from pipeline.core.plan import OutputPlan
from pipeline.media.tracks import parameter_sets
from pipeline.report.counters import StreamStats
from pipeline.sinks.files.encoders import (
    HDR10_KEYS,
    choose_encoder,
    default_options,
    formats_of,
    with_hdr10,
)
from pipeline.sinks.files.muxer import MuxingWriter
from pipeline.sinks.formats import nearest_format
from scaler import FORMATS, pixel_format
from scaler.color import is_hdr
from scaler.pyav import tag

_KEYFRAME_SECONDS = 2
# A second has between these numbers of ticks. With more, a long pause would overflow MP4's fields.
_LEAST_TICKS, _MOST_TICKS = 30_000, 60_000

_EVEN_ONLY = ("libx264", "libx265")
_CARRY_ASPECT = (*_EVEN_ONLY, "mpeg2video", "mpeg4")


class VideoWriter(MuxingWriter[Delivery]):
    def __init__(self, config: OutputConfig, log: Log, stats: StreamStats) -> None:
        super().__init__(config, log, stats)
        self._stream: av.VideoStream | None = None
        self._codec = choose_encoder(config, log)
        self._early_sound: list[Packet] = []
        self._formats = formats_of(self._codec)

    def nearest(self, shape: Shape) -> Shape:
        offered, shape = self._formats, self._resized(shape)
        if self._codec.name in _EVEN_ONLY and (shape.size[0] % 2 or shape.size[1] % 2):
            offered = [name for name in offered if _divides(name, shape)]
            template = "%s has an odd size, %dx%d, which rules out 4:2:0; few players will take it"
            self._log.warning(template, self._config.label, *shape.size)
        if self._codec.name == "mjpeg":
            offered = [name for name in offered if FORMATS[name].full_range]
        if pixel_format(shape.format).is_rgb and not self._config.codec and "yuv420p" in offered:
            # 4:4:4 would lose less, but most players refuse it.
            offered = [name for name in offered if name in ("yuv420p", "yuva420p")]
        return nearest_format(shape, offered)

    def warn_of_losses(self, shape: Shape, color_metadata: ColorMetadata) -> None:
        label, format = self._config.label, pixel_format(shape.format)
        is_rare = format.depth > 8 or (format.has_chroma and format.subsampling != (2, 2))
        is_chosen = self._config.scale.format or not _divides("yuv420p", shape)
        if self._codec.canonical_name == "h264" and is_rare and not is_chosen:
            template = "%s will be H.264 in %s, which few players take; --format yuv420p suits all"
            self._log.warning(template, label, shape.format)
        is_hdr10 = is_hdr(shape.color) and (color_metadata.mastering or color_metadata.light)
        if is_hdr10 and self._codec.name not in HDR10_KEYS:
            self._log.warning(
                "%s loses HDR10's metadata, which %s cannot store", label, self._codec.name
            )

    def _resized(self, shape: Shape) -> Shape:
        """Changes only what the config leaves open: the pixels' shape, and a side that follows."""
        (width, height), scale, aspect = shape.size, self._config.scale, shape.pixel_aspect
        # PyAV cannot give Matroska a pixel aspect, so the codec has to carry it.
        if self._muxer in ("matroska", "webm") and self._codec.name not in _CARRY_ASPECT:
            width, aspect = max(round(width * aspect), 1), SQUARE
        if self._codec.name in _EVEN_ONLY and bool(scale.width) != bool(scale.height):
            width, height = scale.width or width + width % 2, scale.height or height + height % 2
        elif (
            self._codec.name in _EVEN_ONLY
            and scale.fit == "inside"
            and not any(n % 2 for n in scale.size or ())
        ):
            width, height = width + width % 2, height + height % 2
        if (width, height) != shape.size:
            template = "%s cannot hold %dx%d with a pixel aspect of %s, so it gets %dx%d"
            self._log.info(
                template, self._config.label, *shape.size, shape.pixel_aspect, width, height
            )
        return shape._replace(size=(width, height), pixel_aspect=aspect)

    def _add_video(self, container: OutputContainer, first: Delivery, plan: OutputPlan) -> None:
        frame, rate, name = first.frame, first.rate or DEFAULT_RATE, self._codec.name
        options = default_options(name, frame.size, rate, self._is_streaming)
        if self._is_recording:
            options["g"] = str(math.ceil(rate * _KEYFRAME_SECONDS))
        if frame.color.siting and pixel_format(frame.format).subsampling != (1, 1):
            options["chroma_sample_location"] = frame.color.siting
        options |= self._config.options or {}
        if is_hdr(frame.color):
            options = with_hdr10(name, options, first.source.color_metadata)
        # A bare stream and MPEG-2 take their rate from the tick.
        self._tick = 1 / rate if self._muxer == "h264" or name == "mpeg2video" else _tick_for(rate)
        self._pts, self._has_header = -1, False
        self._durations: dict[int, int] = {}  # by pts, of the frames in the encoder
        self._held: av.VideoFrame | None = None

        try:
            stream = container.add_stream(name, rate, options)
            assert isinstance(stream, av.VideoStream)
            self._stream, codec = stream, stream.codec_context
            codec.width, codec.height, codec.pix_fmt = *frame.size, frame.format
            stream.time_base = codec.time_base = self._tick
            codec.sample_aspect_ratio = first.pixel_aspect
            codec.thread_type = "SLICE" if self._is_streaming else "AUTO"
            codec.thread_count = plan.encoder_threads
            tag(codec, frame.color, frame.format)
            self._tag_for_players(stream)
            codec.open()
        except (av.FFmpegError, ValueError) as error:
            raise EncoderError(
                f"cannot encode {self._config.label} with {name}: {reason(error)}"
            ) from None

    def _write_video(self, delivery: Delivery) -> None:
        """A frame waits for the next, which gives its duration, unless the file is streamed."""
        frame, pts = delivery.frame.to_av(), self._ticks_at(delivery.time)
        self._encode_held(pts)
        frame.pts, frame.time_base, self._held, self._pts = pts, self._tick, frame, pts
        if self._is_streaming:
            span = max(delivery.source.span, 1 / float(delivery.rate or math.inf))
            self._encode_held(self._ticks_at(delivery.time + span))

    def _ticks_at(self, time: float) -> int:
        """Always after the last frame's."""
        return max(round((time - self._origin) / self._tick), self._pts + 1)

    def _encode_held(self, until: int) -> None:
        frame, self._held = self._held, None
        if frame:
            frame.duration = self._durations[self._pts] = until - self._pts
            self._encode(frame)

    def write_sound(self, packet: Packet) -> None:
        """The header has to wait for the encoder's first packet, and so has the sound."""
        if self._has_header:
            super().write_sound(packet)
        else:
            self._early_sound.append(packet)

    def finish(self, end: float) -> None:
        self._encode_held(self._ticks_at(end))
        self._encode(None)
        super().finish(end)

    def _close(self) -> None:
        """Lets go of the stream too, whose encoder holds many frames' worth of memory."""
        self._stream, self._held, self._early_sound = None, None, []
        super()._close()

    def _encode(self, frame: av.VideoFrame | None) -> None:
        assert self._stream
        codec = self._stream.codec_context
        with self._explained:
            for packet in self._stream.encode(frame):
                packet.duration = self._durations.pop(packet.pts or 0, packet.duration)
                if not self._has_header and not codec.extradata:
                    # A hardware encoder gives these only in packets; MP4 and MKV need them sooner.
                    codec.extradata = parameter_sets(packet, codec.codec.canonical_name) or None
                self._mux(packet)
                self._has_header = True
        while self._has_header and self._early_sound:
            super().write_sound(self._early_sound.pop(0))


def _tick_for(rate: Fraction) -> Fraction:
    """A frame lasts a whole number of them, unless the rate is some odd average."""
    ticks = rate.numerator * -(-_LEAST_TICKS // rate.numerator)
    return Fraction(1, min(ticks, _MOST_TICKS))


def _divides(format: str, shape: Shape) -> bool:
    pairs = zip(shape.size, pixel_format(format).subsampling, strict=True)
    return all(side % step == 0 for side, step in pairs)
