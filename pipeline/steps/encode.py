"""The step from an output's frames to packets of compressed video."""

import math

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.info import DEFAULT_RATE, Shape
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import SQUARE, Delivery
from pipeline.core.plan import OutputPlan
from pipeline.media.encode import EncodeOptions, VideoEncoder
from pipeline.media.encoders import CARRY_CAPTIONS, HDR10_KEYS, choose_encoder
from pipeline.media.formats import is_plain, keeps
from pipeline.media.side_data import hdr10
from pipeline.sinks.files.destination import is_pipe
from pipeline.sinks.files.recording.schedule import Schedule
from pipeline.sinks.formats import in_bt709, nearest_format
from scaler import FORMATS, Color, pixel_format
from scaler.color import WIDE_PRIMARIES, is_hdr

_KEYFRAME_SECONDS = 2
_LONGEST_REORDERED = 600  # seconds; MP4 may be unable to reorder frames across a longer pause
_EVEN_ONLY = ("libx264", "libx265")
_LAYOUTS = {"spherical": "360° projection", "stereo_3d": "stereo 3D layout"}
_CARRY_ASPECT = (*_EVEN_ONLY, "mpeg2video", "mpeg4")


class Encode:
    """Encodes one output's frames. Making it chooses the encoder, or raises ConfigError.

    The encoder starts afresh wherever a segment is due, so that each segment stands alone.
    """

    def __init__(self, config: OutputConfig, log: Log) -> None:
        self._config, self._log = config, log
        kind, self._muxer = config.writer or "", config.muxer
        self._encoder = choose_encoder(
            config.codec, self._muxer, config.options, kind, config.label, log
        )
        self._keeps_hdr10 = keeps(self._muxer, "content_light_level")
        self._schedule = Schedule(config.segment) if config.segment else None
        self._open: VideoEncoder | None = None
        self._other_tracks: object = None
        self._losses: set[str] = set()
        self._time = math.inf  # of the last frame
        self._color: object = None  # the kind that the open encoder has tagged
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
        shape = nearest_format(shape, offered)
        return in_bt709(shape) if self._muxer == "gif" else shape

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None:
        label, format = self._config.label, pixel_format(shape.format)
        is_rare = format.depth > 8 or (format.has_chroma and format.subsampling != (2, 2))
        is_chosen = self._config.scale.format or not _divides("yuv420p", shape)
        if self._encoder.codec == "h264" and is_rare and not is_chosen:
            template = "%s will be H.264 in %s, which few players take; --format yuv420p suits all"
            self._log.warning(template, label, shape.format)
        if is_hdr(shape.color) and self._muxer == "gif":
            self._log.warning("%s cannot say that it is HDR, and will look pale", label)
        is_hdr10 = is_hdr(shape.color) and (metadata.mastering or metadata.light)
        if is_hdr10 and not (self._encoder.name in HDR10_KEYS or self._keeps_hdr10):
            self._log.warning(
                "%s loses HDR10's metadata, which %s cannot store", label, self._encoder.name
            )

    def _resized(self, shape: Shape) -> Shape:
        """Change only what the config leaves open: the pixels' shape, and a side that follows."""
        (width, height), scale, aspect = shape.size, self._config.scale, shape.pixel_aspect
        # Players of these heed a pixel aspect only where the codec states it too.
        if self._muxer in ("matroska", "webm", "gif") and self._encoder.name not in _CARRY_ASPECT:
            width, aspect = max(round(width * aspect), 1), SQUARE
        if self._encoder.name in _EVEN_ONLY and bool(scale.width) != bool(scale.height):
            width += width % 2 * (width != scale.width)
            height += height % 2 * (height != scale.height)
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
        if (
            self._schedule
            and (
                self._schedule.is_due(delivery.time) or source.info.tracks[1:] != self._other_tracks
            )
        ) or delivery.time - self._time > _LONGEST_REORDERED:
            packets = self.flush(delivery.time)
        self._time = delivery.time
        self._open = self._open or self._start(delivery, plan)
        duration = max(source.span, 1 / float(delivery.rate or math.inf))
        self._epoch_ns = source.captured_ns - round(1e9 * delivery.time)
        self._check_color(delivery.frame.color)
        captions = b"" if source.captions is None else self._captions(source.captions, plan)
        encoded = self._open.encode(delivery.frame, delivery.time, duration, captions)
        return packets + self._dated(encoded)

    def flush(self, end: float) -> list[Packet]:
        """Give the last packets. `end` is the time until which the last frame is shown."""
        encoder, self._open = self._open, None
        return self._dated(encoder.flush(end)) if encoder else []

    def reset(self) -> None:
        """Give up what the encoder holds. The next frame will be a keyframe."""
        self._open = None

    def _check_color(self, color: Color) -> None:
        """A video has one transfer and one set of primaries, whatever files are joined in it."""
        first, kinds = (
            self._color,
            (color.transfer if is_hdr(color) else None, color.primaries in WIDE_PRIMARIES),
        )
        self._color = first or kinds
        if first and kinds != first:
            advice = "scale.tone_map: true and scale.primaries: bt709 make them alike"
            self._warn_once(f"colours where they change between HDR, wide and plain; {advice}")

    def _captions(self, captions: bytes, plan: OutputPlan) -> bytes:
        """They are a stream of commands, of which every frame has a few."""
        has_every_frame = plan.rate.rule == "all" and not plan.rate.keyframes_only
        if self._encoder.name in CARRY_CAPTIONS and has_every_frame:
            return captions
        self._warn_once("closed captions, which need every frame, and H.264, HEVC or MPEG-2")
        return b""

    def _side_data(self, first: Delivery, plan: OutputPlan) -> dict[str, bytes]:
        """Return what still holds of the source's side data, and warn of the rest."""
        source, geometry = first.source, first.geometry
        stated = source.info.tracks[0].side_data if source.info.tracks else {}
        if dynamic := "Dolby Vision" if "dovi_conf" in stated else source.color_metadata.dynamic:
            self._warn_once(f"{dynamic} metadata, which only codec: copy keeps")
        layouts = {k: stated[k] for k in _LAYOUTS if k in stated and not is_plain(k, stated[k])}
        is_turned = plan.turn or not is_plain("display_matrix", stated.get("display_matrix", b""))
        is_whole = (geometry.crop[2:], geometry.content[2:]) == (
            geometry.source_size,
            geometry.size,
        )
        if is_whole and not is_turned:
            return layouts
        for kind in layouts:
            self._warn_once(f"{_LAYOUTS[kind]}, since the picture is cropped, padded or turned")
        return {}

    def _warn_once(self, loss: str) -> None:
        if loss not in self._losses:
            self._losses.add(loss)
            self._log.warning(f"%s loses the source's {loss}", self._config.label)

    def _dated(self, packets: list[Packet]) -> list[Packet]:
        for packet in packets:
            packet.captured_ns = self._epoch_ns + round(1e9 * packet.time)
        return packets

    def _start(self, first: Delivery, plan: OutputPlan) -> VideoEncoder:
        frame, source, config = first.frame, first.source, self._config
        if self._schedule:
            self._schedule.start(first.time)
        self._other_tracks, self._color = source.info.tracks[1:], None
        hdr = hdr10(source.color_metadata) if self._keeps_hdr10 and is_hdr(frame.color) else {}
        may_be_joined = plan.is_recording or bool(config.url)  # or cut off, at any moment
        how = EncodeOptions(
            self._encoder.name,
            self._muxer,
            config.options,
            is_low_delay=may_be_joined or is_pipe(config.file or ""),
            keyframe_seconds=_KEYFRAME_SECONDS if may_be_joined else None,
            threads=plan.encoder_threads,
            side_data=self._side_data(first, plan) | hdr,
        )
        shape = Shape(frame.size, frame.format, frame.color, first.pixel_aspect)
        rate = first.rate or DEFAULT_RATE
        return VideoEncoder(how, shape, rate, config.label, source.info, source.color_metadata)


def _divides(format: str, shape: Shape) -> bool:
    pairs = zip(shape.size, pixel_format(format).subsampling, strict=True)
    return all(side % step == 0 for side, step in pairs)
