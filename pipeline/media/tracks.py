"""PyAV's streams as `Track`s, which outlive the container or the encoder that they came from."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from typing import Any

import av
from av.video.frame import PictureType

from pipeline.core.info import Track
from pipeline.core.packet import START_CODES
from pipeline.media import compat, libav
from scaler.formats import Size

# The others describe the source's file, and what made it.
_KEPT_TAGS = ("language", "title", "alpha_mode")


class Template:
    """Owns a PyAV stream that belongs to no file, and frees it without the collector's help."""

    def __init__(self, add_stream: Callable[[Any], Any]) -> None:
        self.holder = av.open(BytesIO(), "w", "null")  # PyAV has no stream without a container
        self.stream: Any = add_stream(self.holder)
        self.codec: Any = self.stream.codec_context  # which stays usable on its own

    def __del__(self) -> None:
        self.holder.close()


def track_of(stream: Any, number: int = 0) -> Track:
    """Describe a PyAV stream, which is the `number`th of its kind."""
    template, tags = _copy_of(stream), tags_of(stream.metadata)
    if stream.type == "video" and (aspect := compat.fraction(stream.sample_aspect_ratio)):
        template.codec.sample_aspect_ratio = aspect
    side_data = dict(libav.stream_side_data(stream))
    side_data.pop("new_extradata", None)
    kept = {key.lower(): value for key, value in tags.items() if key.lower() in _KEPT_TAGS}
    return _described(
        Track(stream.type, "", number=number, side_data=side_data, tags=kept), template
    )


def with_header(track: Track, header: bytes, size: Size | None = None) -> Track:
    """Describe a track that has changed its header, and perhaps its size."""
    template = _copy_of(track.template.stream)
    template.codec.extradata = header
    if size:
        template.codec.width, template.codec.height = size
    return _described(track, template)


def changed(track: Track, change: Callable[[Any], object]) -> Track:
    """Describe a track as it is once `change` has had its codec context."""
    template = _copy_of(track.template.stream)
    change(template.codec)
    return _described(track, template)


def with_format(track: Track, keyframe: Any) -> Track:
    """Add the pixel format, which MP4 states for VP9, if the probe has not reached the video."""
    if track.template.codec.format or not (frame := decode_keyframe(keyframe, track)):
        return track
    template = _copy_of(track.template.stream)
    template.codec.pix_fmt = frame.format.name
    return _described(track, template)


def labelled_as(track: Track, source: Track) -> Track:
    """Give an encoder's track the language, title and disposition of its source."""
    track.template.stream.disposition = source.template.stream.disposition
    tags = {key: value for key, value in source.tags.items() if key != "alpha_mode"}
    return replace(track, tags={**tags, **track.tags})


def _described(track: Track, template: Template) -> Track:
    codec = template.codec
    with suppress(av.ArgumentError):  # a video's size is not known yet
        template.holder.start_encoding()  # takes the codec's changes into the stream's parameters
    header = codec.extradata or b""
    track = replace(track, codec=codec.codec.canonical_name, header=header, template=template)
    if track.kind == "audio":
        return replace(track, sample_rate=codec.sample_rate, channels=codec.layout.nb_channels)
    if track.kind == "video":
        is_final = bool(header) and not header.startswith(START_CODES)
        return replace(track, size=(codec.width, codec.height), has_final_header=is_final)
    return track


def _copy_of(stream: Any) -> Template:
    copy = Template(lambda holder: holder.add_stream_from_template(stream, opaque=True))
    libav.load_parameters(copy.codec, stream)  # PyAV has left out the codec's tag
    copy.stream.disposition = stream.disposition
    return copy


def tags_of(metadata: dict[str, str]) -> dict[str, str]:
    """Replace any bytes that are not UTF-8, since no container may be given those."""

    def repaired(text: str) -> str:
        return text.encode(errors="surrogateescape").decode(errors="replace")

    return {repaired(key): repaired(value) for key, value in metadata.items()}


def new_decoder(track: Track) -> Any:
    """Make a codec context for the track's packets. It opens at the first of them."""
    return _copy_of(track.template.stream).codec


def new_encoder(name: str, has_global_header: bool, rate: Fraction | int | None = None) -> Template:
    """Make a stream that has an encoder. `encoded_track` describes it."""
    encoder = Template(lambda holder: holder.add_stream(name, rate))
    if has_global_header:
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
    return first_frame(decoder, packet)


def first_frame(decoder: Any, packet: Any) -> av.VideoFrame | None:
    packet = compat.padded_packet(packet) if packet.is_discard else packet  # without that flag
    try:
        return next(iter(decoder.decode(packet) + decoder.decode(None)), None)
    except av.FFmpegError:
        return None


def shown_of(packets: Iterable[Any], track: Track) -> set[int]:
    """Decode PyAV packets from a keyframe on, and return the pts of those that give a frame."""
    decoder, shown = new_decoder(track), set[int]()
    decoder.thread_count = 1
    for packet in (*packets, None):
        with suppress(av.FFmpegError):
            shown.update(frame.pts for frame in decoder.decode(packet))
    return shown


def is_whole(keyframe: av.VideoFrame | None) -> bool:
    """With gradual refresh, what is marked as a keyframe only begins to renew the picture."""
    return keyframe is not None and keyframe.pict_type <= PictureType.I


def parameter_sets(packet: Any, codec: str) -> bytes:
    """Find the parameter sets that a packet carries itself, as a camera's keyframes do."""
    from av.bitstream import BitStreamFilterContext

    if codec not in ("h264", "hevc", "mpeg4", "mpeg2video"):
        return b""
    try:
        extractor = BitStreamFilterContext("extract_extradata", codec)
        found = extractor.filter(compat.padded_packet(packet))
    except av.FFmpegError:  # its units have lengths and not start codes
        return b""
    return b"".join(bytes(copy.get_sidedata("new_extradata")) for copy in found)
