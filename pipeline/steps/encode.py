"""The step from an output's frames to packets of compressed video."""

import math

from pipeline.config.output import OutputConfig
from pipeline.core import filetypes
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.info import DEFAULT_RATE, Shape
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import SQUARE, Delivery
from pipeline.core.plan import OutputPlan
from pipeline.media.encode import EncodeOptions, VideoEncoder
from pipeline.media.encoders import HDR10_KEYS, choose_encoder
from pipeline.sinks.files.destination import is_pipe
from pipeline.sinks.files.recording.schedule import Schedule
from pipeline.sinks.formats import nearest_format
from scaler import FORMATS, pixel_format
from scaler.color import is_hdr

_KEYFRAME_SECONDS = 2
_EVEN_ONLY = ("libx264", "libx265")
_CARRY_ASPECT = (*_EVEN_ONLY, "mpeg2video", "mpeg4")


class Encode:
    """Encodes one output's frames. Making it chooses the encoder, or raises ConfigError.

    The encoder starts afresh wherever a segment is due, so that each segment stands alone.
    """

    def __init__(self, config: OutputConfig, log: Log) -> None:
        self._config, self._log = config, log
        kind = config.writer or ""
        self._muxer = filetypes.VIDEOS[f".{kind}"]
        self._encoder = choose_encoder(
            config.codec, self._muxer, config.options, kind, config.label, log
        )
        self._schedule = Schedule(config.segment) if config.segment else None
        self._open: VideoEncoder | None = None
        self._other_tracks: object = None
        self._epoch_ns = 0  # the wall clock at the stream's time 0

    def nearest(self, shape: Shape) -> Shape:
        """Return the closest size, format and colour that the encoder takes."""
        offered, shape = self._encoder.formats, self._resized(shape)
        if self._encoder.name in _EVEN_ONLY and (shape.size[0] % 2 or shape.size[1] % 2):
            offered = [name for name in offered if _divides(name, shape)]
            template = "%s has an odd size, %dx%d, which rules out 4:2:0; few players will take it"
            self._log.warning(template, self._config.label, *shape.size)
        if self._encoder.name == "mjpeg":
            offered = [name for name in offered if FORMATS[name].full_range]
        if pixel_format(shape.format).is_rgb and not self._config.codec and "yuv420p" in offered:
            # 4:4:4 would lose less, but most players refuse it.
            offered = [name for name in offered if name in ("yuv420p", "yuva420p")]
        return nearest_format(shape, offered)

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None:
        label, format = self._config.label, pixel_format(shape.format)
        is_rare = format.depth > 8 or (format.has_chroma and format.subsampling != (2, 2))
        is_chosen = self._config.scale.format or not _divides("yuv420p", shape)
        if self._encoder.codec == "h264" and is_rare and not is_chosen:
            template = "%s will be H.264 in %s, which few players take; --format yuv420p suits all"
            self._log.warning(template, label, shape.format)
        is_hdr10 = is_hdr(shape.color) and (metadata.mastering or metadata.light)
        if is_hdr10 and self._encoder.name not in HDR10_KEYS:
            self._log.warning(
                "%s loses HDR10's metadata, which %s cannot store", label, self._encoder.name
            )

    def _resized(self, shape: Shape) -> Shape:
        """Change only what the config leaves open: the pixels' shape, and a side that follows."""
        (width, height), scale, aspect = shape.size, self._config.scale, shape.pixel_aspect
        # PyAV cannot give Matroska a pixel aspect, so the codec has to carry it.
        if self._muxer in ("matroska", "webm") and self._encoder.name not in _CARRY_ASPECT:
            width, aspect = max(round(width * aspect), 1), SQUARE
        if self._encoder.name in _EVEN_ONLY and bool(scale.width) != bool(scale.height):
            width, height = scale.width or width + width % 2, scale.height or height + height % 2
        elif (
            self._encoder.name in _EVEN_ONLY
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

    def push(self, delivery: Delivery, plan: OutputPlan) -> list[Packet]:
        source, packets = delivery.source, []
        if self._schedule and (
            self._schedule.is_due(delivery.time) or source.info.tracks[1:] != self._other_tracks
        ):
            packets = self.flush(delivery.time)
        self._open = self._open or self._start(delivery, plan)
        duration = max(source.span, 1 / float(delivery.rate or math.inf))
        self._epoch_ns = source.captured_ns - round(1e9 * delivery.time)
        return packets + self._dated(self._open.encode(delivery.frame, delivery.time, duration))

    def flush(self, end: float) -> list[Packet]:
        """Give the last packets. `end` is the time until which the last frame is shown."""
        encoder, self._open = self._open, None
        return self._dated(encoder.flush(end)) if encoder else []

    def reset(self) -> None:
        """Give up what the encoder holds. The next frame will be a keyframe."""
        self._open = None

    def _dated(self, packets: list[Packet]) -> list[Packet]:
        for packet in packets:
            packet.captured_ns = self._epoch_ns + round(1e9 * packet.time)
        return packets

    def _start(self, first: Delivery, plan: OutputPlan) -> VideoEncoder:
        frame, source, config = first.frame, first.source, self._config
        if self._schedule:
            self._schedule.start(first.time)
        self._other_tracks = source.info.tracks[1:]
        how = EncodeOptions(
            self._encoder.name,
            self._muxer,
            config.options,
            is_low_delay=plan.is_recording or is_pipe(config.file or ""),
            keyframe_seconds=_KEYFRAME_SECONDS if plan.is_recording else None,
            threads=plan.encoder_threads,
        )
        shape = Shape(frame.size, frame.format, frame.color, first.pixel_aspect)
        rate = first.rate or DEFAULT_RATE
        return VideoEncoder(how, shape, rate, config.label, source.info, source.color_metadata)


def _divides(format: str, shape: Shape) -> bool:
    pairs = zip(shape.size, pixel_format(format).subsampling, strict=True)
    return all(side % step == 0 for side, step in pairs)
