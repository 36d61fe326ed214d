"""Compressed video, through PyAV."""

import math
from contextlib import suppress
from fractions import Fraction
from io import FileIO

import av

from pipeline import filetypes
from pipeline.config.output import OutputConfig
from pipeline.errors import ConfigError, explained
from pipeline.picture import DEFAULT_RATE, Delivery
from pipeline.sinks.base import Shape
from pipeline.sinks.formats import nearest_format
from scaler import FORMATS, pixel_format
from scaler.pyav import tag

_KEYFRAME_SECONDS = 2
_TICKS = 30_000  # a second has at least this many, and a whole number for each frame

# A recording must keep up on a small board, and hold back no frames that a crash would lose.
_RECORDING_OPTIONS = {
    "libx264": {"preset": "veryfast", "tune": "zerolatency"},
    "libx265": {"preset": "ultrafast", "tune": "zerolatency"},
    "libvpx-vp9": {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0"},
}
_OPTIONS = {
    "libvpx-vp9": {"cpu-used": "4", "row-mt": "1"},
    "libx265": {"x265-params": "log-level=error"},
}
# With these a file can be played at any moment, and written without seeking.
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "1000000"}
_STREAMING = {
    "mp4": _FRAGMENTED,
    "mov": _FRAGMENTED,
    "matroska": {"cluster_time_limit": "1000"},
    "webm": {"cluster_time_limit": "1000"},
}
_EVEN_ONLY = ("libx264", "libx265")


class EncodedWriter:
    def __init__(self, config: OutputConfig, is_recording: bool) -> None:
        self._config, self._is_recording = config, is_recording
        self._muxer, default = filetypes.VIDEOS[f".{config.writer}"]
        self._container: av.container.OutputContainer | None = None
        try:
            self._codec = av.Codec(config.codec or default, "w")
        except ValueError:
            raise ConfigError(f"{config.label}: FFmpeg has no encoder {config.codec!r}") from None
        if self._codec.type != "video":
            raise ConfigError(f"{config.label}: {config.codec} is not a video encoder")
        listed = self._codec.video_formats
        self._formats = [f.name for f in listed if f.name in FORMATS] if listed else ["yuv420p"]
        if not self._formats:
            raise ConfigError(f"{config.label}: {config.codec} takes no format that we can make")

    def nearest(self, shape: Shape) -> Shape:
        offered = self._formats
        if self._codec.name in _EVEN_ONLY:
            offered = [name for name in offered if _divides(name, shape)]
        if self._codec.name == "mjpeg":
            offered = [name for name in offered if FORMATS[name].full_range]
        if pixel_format(shape.format).is_rgb and not self._config.codec and "yuv420p" in offered:
            offered = ["yuv420p"]  # 4:4:4 would lose less, but most players refuse it
        return nearest_format(shape, offered)

    def start(self, file: FileIO, first: Delivery) -> None:
        frame, rate, name = first.frame, first.rate or DEFAULT_RATE, self._codec.name
        streams = self._is_recording or not file.seekable()
        layout = {"flush_packets": "1", **_STREAMING.get(self._muxer, {})} if streams else {}
        options = _OPTIONS.get(name, {}) | (_RECORDING_OPTIONS.get(name, {}) if streams else {})
        if self._is_recording:
            options["g"] = str(math.ceil(rate * _KEYFRAME_SECONDS))
        if frame.color.siting and pixel_format(frame.format).subsampling != (1, 1):
            options["chroma_sample_location"] = frame.color.siting
        self._tick = Fraction(1, rate.numerator * -(-_TICKS // rate.numerator))
        self._origin, self._pts = first.source.time, -1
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
            tag(codec, frame.color, frame.format)
            codec.open()
        if unknown := codec.options.keys() & (self._config.options or {}).keys():
            raise ConfigError(f"{self._config.label}: {name} has no option {min(unknown)!r}")

    def write(self, delivery: Delivery) -> None:
        frame = delivery.frame.to_av()
        ticks = round((delivery.source.time - self._origin) * self._tick.denominator)
        frame.pts = self._pts = max(ticks, self._pts + 1)
        frame.time_base, frame.duration = self._tick, self._duration
        self._encode(frame)

    def finish(self) -> None:
        self._encode(None)
        if container := self._container:
            self._container = None
            with explained(f"write {self._config.label}", av.FFmpegError):
                container.close()

    def abandon(self) -> None:
        if container := self._container:
            self._container = None
            with suppress(OSError, av.FFmpegError):
                container.close()

    def _encode(self, frame: av.VideoFrame | None) -> None:
        assert self._container
        with explained(f"write {self._config.label}", av.FFmpegError):
            for packet in self._stream.encode(frame):
                packet.duration = packet.duration or self._duration
                self._container.mux(packet)


def _divides(format: str, shape: Shape) -> bool:
    pairs = zip(shape.size, pixel_format(format).subsampling, strict=True)
    return all(side % step == 0 for side, step in pairs)
