"""All that differs between the versions of PyAV that we run on: 18, and from Python 3.12 on, 19."""

import struct
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

from scaler.color import Siting

_IS_18 = int(av.__version__.partition(".")[0]) < 19
# 18 refuses a file whose tags are not UTF-8, unless it is told to do as 19 always does.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "surrogateescape"} if _IS_18 else {}

_SITINGS: dict[int, Siting] = {1: "left", 2: "center", 3: "topleft"}  # by AVChromaLocation
_CENTERED = {"mjpeg", "mpeg1video", "h261", "h263", "theora", "webp"}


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
    """Those that this codec has. 19 would warn of the others, and show their values."""
    if not options:
        return {}
    supported = codec.supported_options
    names = {option.name for option in (*supported.generic, *supported.private)}
    return {name: value for name, value in options.items() if name in names}


def padded_packet(data: Any) -> Any:
    """A copy, with the padding that decoders read into. 18 would wrap the bytes as they are."""
    packet = av.Packet(memoryview(data).nbytes)
    packet.update(data)
    return packet


def siting_of(frame: av.VideoFrame, codec: str) -> Siting | None:
    """What the frame states, which 18 does not tell, or else what its codec defines."""
    stated = _SITINGS.get(getattr(frame, "chroma_location", 0))
    return stated or ("center" if codec in _CENTERED else None)


def container_crop(stream: av.VideoStream) -> tuple[int, ...] | None:
    """The rows and columns to cut from the top, bottom, left and right. 18 does not tell."""
    data = getattr(stream.codec_context, "coded_side_data", {}).get("frame_cropping")
    return struct.unpack("<4I", data) if data and any(data) else None
