"""The work-arounds for PyAV, and all that differs between its versions 18 and 19."""

import struct
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from io import BytesIO
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from scaler.color import Siting

_IS_18 = int(av.__version__.partition(".")[0]) < 19
# 18 refuses a file whose tags are not UTF-8, unless it is told to do as 19 always does.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "surrogateescape"} if _IS_18 else {}

FRAMES_TELL_SITING = not _IS_18
CHECKS_CERTIFICATES = not _IS_18  # unless it is told otherwise

_FILLER_PTS = 1 << 62
_SITINGS: dict[int, Siting] = {1: "left", 2: "center", 3: "topleft"}  # by AVChromaLocation
_CENTERED = {"mjpeg", "mpeg1video", "h261", "h263", "theora", "webp"}
# Matroska's elements: those that lead to a video track's colour, its crop, and its siting.
_PARENTS = {0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0x55B0}
_CROP, _SITING = (0x54BB, 0x54AA, 0x54CC, 0x54DD), (0x55B7, 0x55B8)
_MATROSKA_SITINGS: dict[tuple[int, ...], Siting] = {
    (1, 2): "left",
    (2, 2): "center",
    (1, 1): "topleft",
}


class StreamLayout(NamedTuple):
    """What a stream states of its frames, apart from the frames themselves."""

    crop: tuple[int, ...] | None = None  # to cut from the top, bottom, left and right
    siting: Siting | None = None


def open_input(
    file: Any,
    format: str | None,
    options: dict[str, str],
    timeout: float | None,
    io_open: Any = None,
) -> InputContainer:
    container: InputContainer = av.open(
        file, "r", format, options, timeout=timeout, io_open=io_open, **_ANY_METADATA
    )
    return container


def fraction(ratio: Any) -> Fraction | None:
    """18 gives a Fraction or None. 19 has a type of its own, which is false when it is unset."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


def known_options(codec: av.CodecContext, options: Mapping[str, str]) -> dict[str, Any]:
    """Keep the options that this codec has. 19 would warn of the others, and show their values."""
    if not options:
        return {}
    supported = codec.supported_options
    names = {option.name for option in (*supported.generic, *supported.private)}
    return {name: value for name, value in options.items() if name in names}


def padded_packet(data: Any) -> Any:
    """Copy a packet, with the padding that decoders read into. 18 would wrap the bytes as is."""
    packet = av.Packet(memoryview(data).nbytes)
    packet.update(data)
    return packet


def drain_frame_threads(
    codec: Any, keyframe: Any, decode: Callable[[Any], list[av.VideoFrame]]
) -> list[av.VideoFrame]:
    """Flush a decoder that has frame threads, with `decode`, and lose no frame to an error.

    PyAV gives up a flush at the first error, and with it the good frames behind that. So the
    packets that the threads still work on are first pushed out, by a keyframe that is skipped.
    """
    filler = padded_packet(keyframe)
    filler.pts = _FILLER_PTS
    skipped, codec.skip_frame = codec.skip_frame, "ALL"
    frames = [
        frame for data in [filler] * (codec.thread_count - 1) + [None] for frame in decode(data)
    ]
    codec.skip_frame = skipped
    return [frame for frame in frames if frame.pts != _FILLER_PTS]


def siting_of(frame: av.VideoFrame, layout: StreamLayout) -> Siting | None:
    return _SITINGS.get(getattr(frame, "chroma_location", 0), layout.siting)


def layout_of(stream: av.VideoStream) -> StreamLayout:
    """The siting is the codec's own, unless the stream states another."""
    codec: Any = stream.codec_context
    siting: Siting | None = "center" if codec.name in _CENTERED else None
    if _IS_18:
        stated = dict(_elements(_matroska_header(stream)))
        crop = tuple(stated.get(element, 0) for element in _CROP)
        siting = _MATROSKA_SITINGS.get(tuple(stated.get(e, 0) for e in _SITING), siting)
    else:
        crop = struct.unpack("<4I", codec.coded_side_data.get("frame_cropping") or bytes(16))
    return StreamLayout(crop if any(crop) else None, siting)


def _matroska_header(stream: av.VideoStream) -> bytes:
    """18 has no way to ask for a stream's crop and siting, but FFmpeg will write them down."""
    file = BytesIO()
    try:
        with av.open(file, "w", "matroska") as container:
            container.add_stream_from_template(stream, opaque=True)
            container.start_encoding()
    except (av.FFmpegError, ValueError):  # a codec that it cannot hold
        return b""
    return file.getvalue()


def _elements(data: bytes) -> Iterator[tuple[int, int]]:
    """Give the IDs and values of the EBML elements under `_PARENTS`."""
    file = BytesIO(data)

    def number() -> tuple[int, int]:
        first = file.read(1)[0]
        length = 9 - first.bit_length()
        return int.from_bytes(bytes([first]) + file.read(length - 1)), 1 << 7 * length

    while file.tell() < len(data):
        (element, _), (size, marker) = number(), number()
        if element not in _PARENTS:
            yield element, int.from_bytes(file.read(size - marker)[:8])
