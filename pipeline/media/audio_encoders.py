"""Which of FFmpeg's audio encoders to use, and with which settings."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from pipeline.core.errors import ConfigError, reason
from pipeline.core.info import Track
from pipeline.media import adts, formats, tracks

_BITS_PER_CHANNEL = 64_000
_IN_TS = ("aac", "mp3", "mp2", "ac3", "eac3", "opus")  # it would take others as unknown data
_USUAL_LAYOUTS = ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1", "7.1")  # by their channels
# AAC can state side speakers only in a way that few players know.
_FOR_AAC = {"5.0(side)": "5.0", "5.1(side)": "5.1"}


class AudioOptions(NamedTuple):
    codec: str | None = None  # the name of an encoder or a codec, or `copy`
    bit_rate: int | None = None
    is_streaming: bool = False  # the file's header is written before any packet


class Settings(NamedTuple):
    encoder: str
    container: str
    rate: int
    layout: str
    format: str
    bit_rate: int

    def open(self) -> tracks.Template:
        """Raises FFmpegError or ValueError if the encoder refuses them."""
        is_global = formats.has_global_header(self.container)
        encoder = tracks.new_encoder(self.encoder, is_global, self.rate)
        codec = encoder.codec
        codec.layout, codec.format, codec.bit_rate = self.layout, self.format, self.bit_rate
        encoder.stream.time_base = codec.time_base = Fraction(1, self.rate)
        codec.open()
        return encoder


def check_options(container: str, how: AudioOptions) -> None:
    """Raises ConfigError for options that would suit no sound."""
    if how.codec != "copy":
        _first_that_opens(_candidates(_find(how.codec, container), container, how, None), how)


def choose_settings(source: Track, container: str, how: AudioOptions) -> Settings:
    """Keep the source's channels if the encoder can, and else as many as it can."""
    return _first_that_opens(_candidates(_find(how.codec, container), container, how, source), how)


def settings_like(track: Track, container: str) -> Settings | None:
    """Find the settings whose packets can go among this track's own."""
    try:
        codec, own = _find(track.codec, container), track.template.codec
        stated = track.codec == "aac" and track.header and adts.format_of(track.header)
        rate, channels = stated or (own.sample_rate, own.layout.nb_channels)
        layout = _USUAL_LAYOUTS[channels - 1] if stated else _layout_of(own)
        bit_rate = _BITS_PER_CHANNEL * channels
        settings = Settings(codec.name, container, rate, layout, _format(codec, own), bit_rate)
        header = settings.open().codec.extradata or b""
    except (ConfigError, av.FFmpegError, ValueError):
        return None
    length = 2 if track.codec == "aac" else None  # the rest only says that it has no extension
    is_framed_alike = not track.header or container != "mpegts"
    return settings if is_framed_alike and header[:length] == track.header[:length] else None


def _find(name: str | None, container: str) -> av.Codec:
    name = name or ("libopus" if container == "webm" else "aac")
    for each in (f"lib{name}", name):  # FFmpeg's own Opus and Vorbis encoders are experimental
        try:
            codec = av.Codec(each, "w")
        except ValueError:
            continue
        if codec.type != "audio":
            raise ConfigError(f"{name} is not an audio encoder")
        return codec
    raise ConfigError(f"FFmpeg has no encoder {name!r}; try aac, or libopus")


def _candidates(
    codec: av.Codec, container: str, how: AudioOptions, source: Track | None
) -> Iterator[Settings]:
    own = source.template.codec if source else None
    layout, rate = (_layout_of(own), own.sample_rate) if own else ("stereo", 48_000)
    usual = [rate] * (not codec.lossy or rate == 44_100) + [48_000]
    offered = codec.audio_rates or usual
    rate = next((each for each in usual if each in offered), max(offered))
    count = av.AudioLayout(layout).nb_channels
    first = _FOR_AAC.get(layout, layout) if codec.name == "aac" else layout
    for layout in (first, *_USUAL_LAYOUTS[count - 1 :], *reversed(_USUAL_LAYOUTS[: count - 1])):
        bit_rate = how.bit_rate or _BITS_PER_CHANNEL * av.AudioLayout(layout).nb_channels
        yield Settings(codec.name, container, rate, layout, _format(codec, own), bit_rate)


def _first_that_opens(candidates: Iterator[Settings], how: AudioOptions) -> Settings:
    for settings in candidates:
        try:
            track = tracks.encoded_track(settings.open())
        except (av.FFmpegError, ValueError) as error:
            problem = f"{settings.encoder} refuses this sound or bit rate: {reason(error)}"
            continue
        is_known = settings.container != "mpegts" or track.codec in _IN_TS
        if is_known and formats.holds(settings.container, track, how.is_streaming):
            return settings
        kind = "a segment or a pipe" if how.is_streaming else "a file"
        raise ConfigError(f"{kind} of its kind cannot hold {track.codec} sound; unset audio_codec")
    raise ConfigError(problem)


def _layout_of(codec: Any) -> str:
    """A source may state only the number of its channels."""
    name, count = codec.layout.name, codec.layout.nb_channels
    is_bare = name == f"{count} channels"
    return _USUAL_LAYOUTS[min(max(count, 1), len(_USUAL_LAYOUTS)) - 1] if is_bare else str(name)


def _format(codec: av.Codec, source: Any) -> str:
    """Choose the narrowest sample format that is as wide as the source's."""
    offered = sorted(codec.audio_formats or (), key=lambda format: format.bits)
    bits = source.format.bits if source and source.format else 16
    return next((format for format in offered if format.bits >= bits), offered[-1]).name
