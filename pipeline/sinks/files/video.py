"""Compressed video, through PyAV."""

import math
from contextlib import suppress
from fractions import Fraction
from io import FileIO
from typing import Any

import av
from av.bitstream import BitStreamFilterContext

from pipeline.config.output import OutputConfig
from pipeline.core import filetypes, pyav
from pipeline.core.errors import explained
from pipeline.core.logs import Log
from pipeline.core.picture import DEFAULT_RATE, SQUARE, Delivery, Shape
from pipeline.core.plan import OutputPlan
from pipeline.sinks.files.encoders import choose_encoder, default_options, formats_of
from pipeline.sinks.formats import nearest_format
from scaler import FORMATS, pixel_format
from scaler.pyav import tag

_KEYFRAME_SECONDS = 2
_TICKS = 30_000  # a second has at least this many, and a whole number for each frame

# With these a file can be played at any moment, and written without seeking.
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "1000000"}
_STREAMING = {
    "mp4": _FRAGMENTED,
    "mov": _FRAGMENTED,
    "matroska": {"cluster_time_limit": "1000"},
    "webm": {"cluster_time_limit": "1000"},
}
_EVEN_ONLY = ("libx264", "libx265")
_CARRY_ASPECT = (*_EVEN_ONLY, "mpeg2video", "mpeg4")


class VideoWriter:
    def __init__(self, config: OutputConfig, log: Log) -> None:
        self._config, self._log = config, log
        self._muxer = filetypes.VIDEOS[f".{config.writer}"]
        self._container: av.container.OutputContainer | None = None
        self._stream: av.VideoStream | None = None
        self._codec = choose_encoder(config, log)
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
            offered = ["yuv420p"]  # 4:4:4 would lose less, but most players refuse it
        return nearest_format(shape, offered)

    def _resized(self, shape: Shape) -> Shape:
        """Changes only what the config leaves open: the pixels' shape, and a side that follows."""
        (width, height), scale, aspect = shape.size, self._config.scale, shape.pixel_aspect
        # PyAV cannot give Matroska a pixel aspect, so the codec has to carry it.
        if self._muxer in ("matroska", "webm") and self._codec.name not in _CARRY_ASPECT:
            width, aspect = max(round(width * aspect), 1), SQUARE
        if self._codec.name in _EVEN_ONLY and bool(scale.width) != bool(scale.height):
            width, height = scale.width or width + width % 2, scale.height or height + height % 2
        if (width, height) != shape.size:
            template = "%s cannot hold %dx%d with a pixel aspect of %s, so it gets %dx%d"
            self._log.info(
                template, self._config.label, *shape.size, shape.pixel_aspect, width, height
            )
        return shape._replace(size=(width, height), pixel_aspect=aspect)

    def start(self, file: FileIO, first: Delivery, plan: OutputPlan) -> None:
        frame, rate, name = first.frame, first.rate or DEFAULT_RATE, self._codec.name
        is_recording = plan.is_endless or bool(self._config.segment)
        streams = is_recording or not file.seekable()
        layout = {"flush_packets": "1", **_STREAMING.get(self._muxer, {})} if streams else {}
        options = default_options(name, frame.size, rate, streams)
        if is_recording:
            options["g"] = str(math.ceil(rate * _KEYFRAME_SECONDS))
        if frame.color.siting and pixel_format(frame.format).subsampling != (1, 1):
            options["chroma_sample_location"] = frame.color.siting
        self._tick = Fraction(1, rate.numerator * -(-_TICKS // rate.numerator))
        if self._muxer == "h264" or name == "mpeg2video":  # these take their rate from the tick
            self._tick = 1 / rate
        self._origin, self._pts, self._has_header = first.source.time, -1, False
        self._duration = round(1 / rate / self._tick)

        with explained(f"encode {self._config.label} with {name}", av.FFmpegError, ValueError):
            self._container = av.open(file, "w", self._muxer, container_options=layout)
            stream = self._container.add_stream(name, rate, options | (self._config.options or {}))
            assert isinstance(stream, av.VideoStream)
            self._stream, codec = stream, stream.codec_context
            codec.width, codec.height, codec.pix_fmt = *frame.size, frame.format
            stream.time_base = codec.time_base = self._tick
            codec.sample_aspect_ratio = first.pixel_aspect
            codec.thread_type = "SLICE" if streams else "AUTO"
            codec.thread_count = plan.encoder_threads
            tag(codec, frame.color, frame.format)
            codec.open()

    def write(self, delivery: Delivery) -> None:
        frame = delivery.frame.to_av()
        ticks = round((delivery.source.time - self._origin) / self._tick)
        frame.pts = self._pts = max(ticks, self._pts + 1)
        frame.time_base, frame.duration = self._tick, self._duration
        self._encode(frame)

    def finish(self) -> None:
        self._encode(None)
        with explained(f"write {self._config.label}", av.FFmpegError):
            self._close()

    def abandon(self) -> None:
        with suppress(OSError, av.FFmpegError):
            self._close()

    def _close(self) -> None:
        """Lets go of the stream too, whose encoder holds many frames' worth of memory."""
        container, self._container, self._stream = self._container, None, None
        if container:
            container.close()

    def _encode(self, frame: av.VideoFrame | None) -> None:
        assert self._container
        assert self._stream
        with explained(f"write {self._config.label}", av.FFmpegError):
            for packet in self._stream.encode(frame):
                packet.duration = packet.duration or self._duration
                if not self._has_header:
                    _take_late_headers(self._stream, packet)
                    self._has_header = True
                self._container.mux(packet)


def _take_late_headers(stream: av.VideoStream, first: Any) -> None:
    """A hardware encoder gives its parameter sets only in packets; MP4 and MKV need them sooner."""
    codec = stream.codec_context
    if not codec.extradata and codec.codec.canonical_name in ("h264", "hevc", "mpeg4"):
        extractor = BitStreamFilterContext("extract_extradata", codec.codec)
        for packet in extractor.filter(pyav.padded_packet(first)):
            codec.extradata = bytes(packet.get_sidedata("new_extradata")) or None


def _divides(format: str, shape: Shape) -> bool:
    pairs = zip(shape.size, pixel_format(format).subsampling, strict=True)
    return all(side % step == 0 for side, step in pairs)
