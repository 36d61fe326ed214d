"""Which of FFmpeg's audio encoders to use, and with which settings."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from pipeline.core.errors import ConfigError
from pipeline.core.info import Track
from pipeline.media import adts, formats, tracks

_BITS_PER_CHANNEL = 64_000
_USUAL_LAYOUTS = ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1", "7.1")  # by their channels
# AAC can state side speakers only in a way that few players know.
_FOR_AAC = {"5.0(side)": "5.0", "5.1(side)": "5.1"}
_AS_BACK = {"SL": "BL", "SR": "BR"}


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
        if self.encoder == "libopus" and codec.layout.nb_channels > 2:
            codec.options = {"mapping_family": "1"}  # or 5.0 and 6.1 get their channels swapped
        encoder.stream.time_base = codec.time_base = Fraction(1, self.rate)
        codec.open()
        return encoder


def check_options(container: str, how: AudioOptions) -> None:
    """Raises ConfigError for options that would suit no sound."""
    if how.codec != "copy":
        choose_settings(None, container, how)


def choose_settings(source: Track | None, container: str, how: AudioOptions) -> Settings:
    """Keep the source's channels if the encoder can, and else as many as it can."""
    codec = _find(how.codec, container)
    held = (each for each in _candidates(codec, container, source) if _is_held(each, how))
    if not (settings := next(held, None)):
        kind = "a segment or a pipe" if how.is_streaming else "a file"
        problem = f"{kind} of its kind cannot hold {codec.canonical_name} sound"
        raise ConfigError(f"{problem}; unset audio_codec")
    if how.bit_rate and not _is_held(settings := settings._replace(bit_rate=how.bit_rate), how):
        raise ConfigError(f"{codec.name} refuses that audio_bitrate for {settings.layout} sound")
    return settings


def speakers_of(layout: av.AudioLayout) -> frozenset[str]:
    """Name its channels. The only pair of surrounds is the same at the side as at the back."""
    names = {channel.name for channel in av.AudioLayout(_name_of(layout)).channels}
    return frozenset(names if "BL" in names else (_AS_BACK.get(name, name) for name in names))


def settings_like(track: Track, container: str) -> Settings | None:
    """Find the settings whose packets can go among this track's own."""
    try:
        codec, own = _find(track.codec, container), track.template.codec
        stated = track.codec == "aac" and track.header and adts.format_of(track.header)
        rate, channels = stated or (own.sample_rate, own.layout.nb_channels)
        layout = _USUAL_LAYOUTS[channels - 1] if stated else _name_of(own.layout)
        bit_rate = _BITS_PER_CHANNEL * channels
        settings = Settings(codec.name, container, rate, layout, _format(codec, own), bit_rate)
        header = settings.open().codec.extradata or b""
    except (ConfigError, av.FFmpegError, ValueError):
        return None
    length = 2 if track.codec == "aac" else None  # the rest only says that it has no extension
    is_framed_alike = not track.header or container != "mpegts"
    return settings if is_framed_alike and header[:length] == track.header[:length] else None


def _find(name: str | None, container: str) -> av.Codec:
    usual = "opus" if container == "webm" else "aac"
    name = name or usual
    for each in (f"lib{name}", name):  # FFmpeg's own Opus and Vorbis encoders are experimental
        try:
            codec = av.Codec(each, "w")
        except ValueError:
            continue
        if codec.type != "audio":
            raise ConfigError(f"{name} is not an audio encoder")
        if not codec.experimental:
            return codec
    raise ConfigError(f"this FFmpeg has no encoder {name!r} that is fit for use; try {usual}")


def _candidates(codec: av.Codec, container: str, source: Track | None) -> Iterator[Settings]:
    own = source.template.codec if source else None
    layout, rate = (own.layout, own.sample_rate) if own else (av.AudioLayout("stereo"), 48_000)
    usual = [rate] * (not codec.lossy or rate == 44_100) + [48_000]
    offered = codec.audio_rates or usual
    rate = next((each for each in usual if each in offered), max(offered))
    first, speakers = _name_of(layout), speakers_of(layout)
    wider = [name for name in _USUAL_LAYOUTS if speakers <= speakers_of(av.AudioLayout(name))]
    narrower = reversed(_USUAL_LAYOUTS[: layout.nb_channels])
    for name in (_FOR_AAC.get(first, first) if codec.name == "aac" else first, *wider, *narrower):
        bit_rate = _BITS_PER_CHANNEL * av.AudioLayout(name).nb_channels
        yield Settings(codec.name, container, rate, name, _format(codec, own), bit_rate)


def _is_held(settings: Settings, how: AudioOptions) -> bool:
    """An encoder may take a layout that the container cannot state."""
    try:
        track = tracks.encoded_track(settings.open())
    except (av.FFmpegError, ValueError):
        return False
    is_known = settings.container != "mpegts" or track.codec in formats.TS_AUDIO_CODECS
    return is_known and formats.holds(settings.container, track, how.is_streaming)


def _name_of(layout: av.AudioLayout) -> str:
    """A source may state only the number of its channels."""
    count = min(max(layout.nb_channels, 1), len(_USUAL_LAYOUTS))
    return _USUAL_LAYOUTS[count - 1] if is_bare(layout) else layout.name


def is_bare(layout: av.AudioLayout) -> bool:
    return layout.name == f"{layout.nb_channels} channels"


def _format(codec: av.Codec, source: Any) -> str:
    """Choose the narrowest sample format that is as wide as the source's."""
    offered = sorted(codec.audio_formats or (), key=lambda format: format.bits)
    bits = source.format.bits if source and source.format else 16
    return next((format for format in offered if format.bits >= bits), offered[-1]).name
