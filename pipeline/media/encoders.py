"""Which of FFmpeg's video encoders to use, and with which settings."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from io import BytesIO
from typing import NamedTuple

import av

from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.errors import ConfigError, reason
from pipeline.core.info import DEFAULT_RATE
from pipeline.core.logs import Log
from pipeline.media import compat
from pipeline.media.formats import PUSHED, TS_CODECS
from scaler import FORMATS
from scaler.formats import Size

# The best first. PyAV's wheel for 32-bit ARM lacks libx264, and a board may have no hardware.
_DEFAULTS = ("libx264", "libopenh264", "h264_v4l2m2m", "libx265", "mpeg4")
_OWN_DEFAULTS = {"webm": ("libvpx-vp9", "libvpx"), "gif": ("gif",)}
CARRY_CAPTIONS = ("libx264", "libx265", "mpeg2video")

_OPTIONS = {
    "libvpx-vp9": {"cpu-used": "4", "row-mt": "1"},
    "libx265": {"x265-params": "log-level=error"},
}
# A recording must keep up on a small board, and hold back no frames that a crash would lose.
_LOW_DELAY_OPTIONS = {
    "libx264": {"preset": "veryfast", "tune": "zerolatency"},
    "libx265": {"preset": "ultrafast", "tune": "zerolatency"},
    "libvpx-vp9": {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0"},
}
# An encoder's option for its own settings, and their names for the mastering display and the light.
HDR10_KEYS = {
    "libx264": ("x264-params", "mastering-display", "cll"),
    "libx265": ("x265-params", "master-display", "max-cll"),
    "libsvtav1": ("svtav1-params", "mastering-display", "content-light"),
}
# These aim at a bit rate and not at a quality, so they need one: this many bits for each pixel.
_BITS_PER_PIXEL = {"libopenh264": 0.1, "libvpx": 0.1, "mpeg4": 0.2, "mpeg2video": 0.3}
_HARDWARE_BITS_PER_PIXEL = 0.1
_LEAST_BIT_RATE = 200_000


class Encoder(NamedTuple):
    """What one of FFmpeg's encoders takes and makes."""

    name: str
    codec: str  # what it makes, such as h264
    formats: list[str]  # the pixel formats that it takes and the scaler makes


def choose_encoder(
    name: str | None, muxer: str, options: dict[str, str] | None, kind: str, label: str, log: Log
) -> Encoder:
    """Find the encoder of this name, or the best one for the muxer, whose files are of `kind`.

    Raises ConfigError now, and not at the first frame, so that a check or a reload can.
    """
    codec = _find(name) if name else next(_working(muxer), None)
    if name and (problem := _why_unfit(name, codec, muxer, kind)):
        others = " or ".join(other.name for other in _working(muxer))
        raise ConfigError(f"{label}: {problem}" + f"; try {others}" * bool(others))
    if codec is None:
        problem = f"this FFmpeg has no encoder for {kind} that works here"
        raise ConfigError(f"{label}: {problem}; try another container")
    if not name and codec.name != (usual := _defaults_for(muxer)[0]):
        log.info("%s is encoded with %s, since this FFmpeg lacks %s", label, codec.name, usual)
    if options:
        _try_options(codec, options, label)
    return Encoder(codec.name, codec.canonical_name, _formats_of(codec))


def first_available(names: Iterable[str]) -> str | None:
    return next(filter(_find, names), None)


def _formats_of(codec: av.Codec) -> list[str]:
    if codec.name == "gif":  # by way of a palette
        return ["bgr24", "bgra"]
    listed = codec.video_formats
    return [format.name for format in listed if format.name in FORMATS] if listed else ["yuv420p"]


def default_options(name: str, size: Size, rate: Fraction, is_low_delay: bool) -> dict[str, str]:
    options = _OPTIONS.get(name, {}) | (_LOW_DELAY_OPTIONS.get(name, {}) if is_low_delay else {})
    if bits := _HARDWARE_BITS_PER_PIXEL if _is_hardware(name) else _BITS_PER_PIXEL.get(name):
        options["b"] = str(max(round(bits * math.prod(size) * rate), _LEAST_BIT_RATE))
    return options


def with_hdr10(name: str, options: dict[str, str], metadata: ColorMetadata) -> dict[str, str]:
    """Add the options with which this encoder stores HDR10's static metadata."""
    if name not in HDR10_KEYS:
        return options
    key, display_key, light_key = HDR10_KEYS[name]
    settings = []
    if metadata.mastering:
        points, least, most = metadata.mastering
        if name == "libsvtav1":
            values = [f"{float(value):.4f}" for value in (*points, most, least)]
        else:
            whole = [round(p * 50_000) for p in points] + [round(n * 10_000) for n in (most, least)]
            values = list(map(str, whole))
        form = "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({8},{9})"
        settings.append(f"{display_key}={form.format(*values)}")
    if metadata.light:
        settings.append("{}={},{}".format(light_key, *metadata.light))
    return (
        options | {key: ":".join(filter(None, [*settings, options.get(key)]))}
        if settings
        else options
    )


def _why_unfit(name: str, codec: "av.Codec | None", muxer: str, kind: str) -> str | None:
    if codec is None:
        return f"FFmpeg has no encoder {name!r}"
    if codec.type != "video":
        return f"{name} is not a video encoder"
    if not _formats_of(codec):
        return f"{name} takes no format that we can make"
    if not _holds(muxer, codec):
        return f"{kind} cannot hold {codec.name}"
    # Others may refuse a trial's size, and yet take the real one.
    if _is_hardware(codec.name) and (why := _why_closed(codec, {})):
        return f"{codec.name} does not open on this machine: {why}"
    return None


def _is_hardware(name: str) -> bool:
    return name.endswith(("_v4l2m2m", "_omx", "_rkmpp", "_nvenc", "_qsv", "_amf"))


def _defaults_for(muxer: str) -> tuple[str, ...]:
    return _OWN_DEFAULTS.get(muxer, _DEFAULTS)


def _working(muxer: str) -> Iterator[av.Codec]:
    """The default encoders that exist, fit the container and open on this machine."""
    for name in _defaults_for(muxer):
        if (codec := _find(name)) and _holds(muxer, codec) and not _why_closed(codec, {}):
            yield codec


def _find(name: str) -> "av.Codec | None":
    try:
        return av.Codec(name, "w")
    except ValueError:
        return None


def _holds(muxer: str, codec: av.Codec) -> bool:
    if known := TS_CODECS if muxer == "mpegts" else PUSHED.get(muxer):
        return codec.canonical_name in known
    try:
        with av.open(BytesIO(), "w", muxer) as trial:
            trial.add_stream(codec.name)
    except ValueError:
        return False
    return True


def _try_options(codec: av.Codec, options: dict[str, str], label: str) -> None:
    known = compat.known_options(av.CodecContext.create(codec, "w"), options)
    if unknown := options.keys() - known.keys():
        raise ConfigError(f"{label}: {codec.name} has no option {min(unknown)!r}")
    if why := _why_closed(codec, options):
        raise ConfigError(f"{label}: {codec.name} refuses these options: {why}")


def _why_closed(codec: av.Codec, options: dict[str, str]) -> str | None:
    """Open the encoder on trial. Returns the cause if that fails."""
    trial, size = av.CodecContext.create(codec, "w"), (320, 240)
    assert isinstance(trial, av.VideoCodecContext)
    trial.width, trial.height, trial.pix_fmt = (
        *size,
        "pal8" if codec.name == "gif" else _formats_of(codec)[0],
    )
    trial.time_base, trial.thread_count = 1 / DEFAULT_RATE, 1
    trial.options = {**default_options(codec.name, size, DEFAULT_RATE, False), **options}
    try:
        trial.open()
    except av.FFmpegError as error:
        return reason(error)
    return None
