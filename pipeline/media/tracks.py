"""PyAV's streams, apart from the container that they came from."""

from io import BytesIO
from typing import Any

import av
from av.video.frame import PictureType

from pipeline.core.picture import Track
from pipeline.media import compat
from scaler.formats import Size


def template_of(stream: Any, size: Size | None = None, header: bytes = b"") -> Any:
    """A copy, since a stream's parameters are freed when its container is closed."""
    holder = av.open(BytesIO(), "w", "null")
    copy = holder.add_stream_from_template(stream, opaque=True)
    copy.metadata.update(tags_of(stream.metadata))
    copy.disposition, codec = stream.disposition, copy.codec_context
    if stream.type == "video":
        if size:
            codec.width, codec.height, codec.extradata = *size, header
        if aspect := compat.fraction(stream.sample_aspect_ratio):
            codec.sample_aspect_ratio = aspect
        holder.start_encoding()  # which takes these changes into the stream's parameters
    return copy


def tags_of(metadata: dict[str, str]) -> dict[str, str]:
    """With any bytes that are not UTF-8 replaced, since no container may be given those."""

    def repaired(text: str) -> str:
        return text.encode(errors="surrogateescape").decode(errors="replace")

    return {repaired(key): repaired(value) for key, value in metadata.items()}


def track_of(stream: Any) -> Track:
    codec = stream.codec_context
    common = stream.type, codec.codec.canonical_name, codec.extradata or b""
    if stream.type == "video":
        return Track(*common, size=(codec.width, codec.height))
    if stream.type == "audio":
        return Track(*common, sample_rate=codec.sample_rate, channels=codec.layout.nb_channels)
    return Track(*common)


def new_decoder(template: Any) -> Any:
    """It is not open yet."""
    return template_of(template).codec_context


def decode_keyframe(packet: Any, template: Any) -> av.VideoFrame | None:
    """On its own. None if it is damaged."""
    decoder = new_decoder(template)
    decoder.thread_count = 1
    try:
        return next(iter(decoder.decode(packet) + decoder.decode(None)), None)
    except av.FFmpegError:
        return None


def is_whole(keyframe: av.VideoFrame | None) -> bool:
    """With gradual refresh, what is marked as a keyframe only begins to renew the picture."""
    return keyframe is not None and keyframe.pict_type <= PictureType.I


def parameter_sets(packet: Any, codec: str) -> bytes:
    """Those that a packet carries itself, as a camera's keyframes do."""
    from av.bitstream import BitStreamFilterContext

    if codec not in ("h264", "hevc", "mpeg4"):
        return b""
    try:
        found = BitStreamFilterContext("extract_extradata", codec).filter(
            compat.padded_packet(packet)
        )
    except av.FFmpegError:  # its units have lengths and not start codes
        return b""
    return b"".join(bytes(copy.get_sidedata("new_extradata")) for copy in found)
