"""PyAV's streams as `Track`s, which outlive the container or the encoder that they came from."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from typing import Any

import av
from av.video.frame import PictureType

from pipeline.core.info import Track
from pipeline.core.packet import START_CODES
from pipeline.media import compat
from scaler.formats import Size

_KEPT_TAGS = ("language", "title")  # the others describe the source's file, and what made it


class Template:
    """Owns a PyAV stream that belongs to no file, and frees it without the collector's help."""

    def __init__(self, add_stream: Callable[[Any], Any]) -> None:
        self.holder = av.open(BytesIO(), "w", "null")  # PyAV has no stream without a container
        self.stream: Any = add_stream(self.holder)
        self.codec: Any = self.stream.codec_context  # which stays usable on its own

    def __del__(self) -> None:
        self.holder.close()


def track_of(stream: Any, size: Size | None = None, header: bytes = b"") -> Track:
    """Describe a PyAV stream. `size` and `header` replace those of a video that has changed."""
    template = _copy_of(stream)
    codec = template.codec
    if stream.type == "video":
        if size:
            codec.width, codec.height, codec.extradata = *size, header
        if aspect := compat.fraction(stream.sample_aspect_ratio):
            codec.sample_aspect_ratio = aspect
        with suppress(av.ArgumentError):  # its size is not known yet
            template.holder.start_encoding()  # takes the changes into the stream's parameters
    track = Track(
        stream.type, codec.codec.canonical_name, codec.extradata or b"", template=template
    )
    if stream.type == "audio":
        return replace(track, sample_rate=codec.sample_rate, channels=codec.layout.nb_channels)
    if stream.type == "video":
        is_final = bool(track.header) and not track.header.startswith(START_CODES)
        return replace(track, size=(codec.width, codec.height), has_final_header=is_final)
    return track


def _copy_of(stream: Any) -> Template:
    copy = Template(lambda holder: holder.add_stream_from_template(stream, opaque=True))
    copy_labels(stream, copy.stream)
    return copy


def copy_labels(source: Any, target: Any) -> None:
    """Give one stream the language, title and disposition of another."""
    target.disposition, tags = source.disposition, tags_of(source.metadata)
    target.metadata.update({tag: tags[tag] for tag in _KEPT_TAGS if tag in tags})


def tags_of(metadata: dict[str, str]) -> dict[str, str]:
    """Replace any bytes that are not UTF-8, since no container may be given those."""

    def repaired(text: str) -> str:
        return text.encode(errors="surrogateescape").decode(errors="replace")

    return {repaired(key): repaired(value) for key, value in metadata.items()}


def new_decoder(track: Track) -> Any:
    """Make a codec context for the track's packets. It opens at the first of them."""
    return _copy_of(track.template.stream).codec


def new_encoder(name: str, container: str, rate: Fraction | int | None = None) -> Template:
    """Make a stream whose encoder suits this kind of container. `encoded_track` describes it."""
    encoder = Template(lambda holder: holder.add_stream(name, rate))
    if av.format.Flags.global_header in av.format.Flags(av.ContainerFormat(container, "w").flags):
        encoder.codec.flags |= av.codec.context.Flags.global_header.value
    return encoder


def encoded_track(encoder: Template) -> Track:
    """Open an encoder from `new_encoder` if need be, and describe its packets."""
    encoder.holder.start_encoding()
    return replace(track_of(encoder.stream), has_final_header=True)


def decode_keyframe(packet: Any, track: Track) -> av.VideoFrame | None:
    """Decode one PyAV packet on its own. Returns None if it is damaged."""
    decoder = new_decoder(track)
    decoder.thread_count = 1
    try:
        return next(iter(decoder.decode(packet) + decoder.decode(None)), None)
    except av.FFmpegError:
        return None


def is_whole(keyframe: av.VideoFrame | None) -> bool:
    """With gradual refresh, what is marked as a keyframe only begins to renew the picture."""
    return keyframe is not None and keyframe.pict_type <= PictureType.I


def parameter_sets(packet: Any, codec: str) -> bytes:
    """Find the parameter sets that a packet carries itself, as a camera's keyframes do."""
    from av.bitstream import BitStreamFilterContext

    if codec not in ("h264", "hevc", "mpeg4"):
        return b""
    try:
        extractor = BitStreamFilterContext("extract_extradata", codec)
        found = extractor.filter(compat.padded_packet(packet))
    except av.FFmpegError:  # its units have lengths and not start codes
        return b""
    return b"".join(bytes(copy.get_sidedata("new_extradata")) for copy in found)
