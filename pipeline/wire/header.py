"""The JSON header of a message, and the small messages that go the other way."""

from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from pipeline.core.coded import Code, Place, Term, Video
from pipeline.wire.recipe import Nits, Recipe, Side
from scaler import Color, Frame, Geometry, PixelFormat, Rect, pixel_format
from scaler.color import Matrix, Range, Siting
from scaler.formats import Size
from scaler.geometry import Align

MAX_HEADER_BYTES = 16 << 10

# A confirming subscriber subscribes to HERE + "ID PREFIX", and sends TAKEN + "ID RUN COUNT".
# No topic starts with the first byte, which is not UTF-8.
HERE = b"\xffhere "
TAKEN = b"\x02taken "
# How many frames a lossless publisher may be ahead of such a subscriber.
WINDOW = 4

Count = Annotated[int, Meta(ge=0, le=(1 << 63) - 1)]


class Plane(Struct, frozen=True):
    """Locates one plane in a payload. `offset` and `stride` are in bytes, `shape` in samples."""

    offset: Count
    stride: Count
    shape: tuple[int, ...]


@lru_cache(maxsize=64)
def packed_planes(format: PixelFormat, size: Size) -> tuple[Plane, ...]:
    planes, offset = [], 0
    for shape, (rows, row_bytes) in zip(format.shapes(size), format.row_layout(size), strict=True):
        planes.append(Plane(offset, row_bytes, shape))
        offset += rows * row_bytes
    return tuple(planes)


class Packets(Struct, frozen=True, omit_defaults=True):
    """Places a payload's packets in their series, and names the picture that is the frame."""

    series: Count
    first: Count
    start: Count  # the keyframe at which a decoder must have begun
    pts: Annotated[int, Meta(ge=-(1 << 62), le=1 << 62)]
    last: bool = False


class _Header(Struct, frozen=True, kw_only=True, tag_field="type"):
    """Every header has these keys. `run` is new each time that an output starts."""

    v: Literal[1]
    stream: str
    run: Annotated[str, Meta(max_length=64)]


class FrameHeader(_Header, frozen=True, kw_only=True, tag="frame"):
    """Describes the frame in a message's payload. docs/wire.md defines each key."""

    seq: Count
    pts: float | None = None
    captured_ns: Count = 0
    width: Side
    height: Side
    format: str
    encoding: str
    planes: tuple[Plane, ...] = ()
    matrix: Matrix | None = None
    range: Range | None = None
    siting: Siting | None = None
    transfer: Code | None = None
    primaries: Code | None = None
    source_size: tuple[Side, Side] | None = None
    crop: tuple[Place, Place, Side, Side] | None = None
    content: tuple[Place, Place, Side, Side] | None = None
    align: Align = "center"
    pixel_aspect: tuple[Term, Term] = (1, 1)
    fps: tuple[Term, Term] | None = None
    delivery: str = "lossless"
    read_ms: float = 0.0
    scale_ms: float = 0.0
    segment: Count | None = None
    peak_nits: Nits | UnsetType = UNSET
    transparent: bool | UnsetType = UNSET
    endless: bool | UnsetType = UNSET  # true for a lossless stream that is no job
    motion: tuple[tuple[Place, Place, Place, Place], ...] | UnsetType = UNSET
    packets: Packets | UnsetType = UNSET
    video: Video | UnsetType = UNSET  # with any keyframe among those
    recipe: Recipe | UnsetType = UNSET  # likewise, or with the source's planes

    @property
    def is_of_a_job(self) -> bool:
        """Whether a gap, or a new run before the end, means that the stream is broken."""
        return self.delivery != "latest" and not self.endless

    @property
    def geometry(self) -> Geometry:
        size = self.width, self.height
        source = self.source_size or size
        crop, content = Rect(*self.crop or (0, 0, *source)), Rect(*self.content or (0, 0, *size))
        return Geometry(source, size, crop, content, self.align, Fraction(*self.pixel_aspect))

    @property
    def color(self) -> Color:
        return Color(self.matrix, self.range, self.siting, self.transfer, self.primaries)


class BriefHeader(FrameHeader, frozen=True, kw_only=True, omit_defaults=True, tag="frame"):
    """Leaves out what is at its default, since it may be as long as its packet."""


def describing(frame: Frame, geometry: Geometry, pixel_aspect: Fraction) -> dict[str, Any]:
    """Return the fields of a header that follow from a finished frame."""
    matrix, range, siting, transfer, primaries = frame.color
    return {
        "width": frame.width,
        "height": frame.height,
        "format": frame.format,
        "planes": packed_planes(pixel_format(frame.format), frame.size),
        "matrix": matrix,
        "range": range,
        "siting": siting,
        "transfer": transfer,
        "primaries": primaries,
        "source_size": geometry.source_size,
        "crop": geometry.crop,
        "content": geometry.content,
        "align": geometry.align,
        "pixel_aspect": pixel_aspect.as_integer_ratio(),
        "peak_nits": frame.peak_nits or UNSET,
        "transparent": frame.is_transparent or UNSET,
    }


class EndHeader(_Header, frozen=True, kw_only=True, tag="end"):
    """Ends a run. `remaining` counts the endpoint's other streams that have not ended."""

    frames: Count
    complete: bool = True
    remaining: Count = 0


class _Other(Struct):
    """Decodes just enough of a header to tell an unknown type from a damaged one."""

    v: Literal[1]
    type: str


encode_header = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(FrameHeader | EndHeader).decode


def decode_header(data: memoryview) -> FrameHeader | EndHeader | None:
    """None for a type of message that a later version has added. Raises ValueError."""
    if len(data) > MAX_HEADER_BYTES:
        raise ValueError(f"its header has {len(data)} bytes")
    try:
        try:
            header: FrameHeader | EndHeader = _decode(data)
        except msgspec.ValidationError:
            if msgspec.json.decode(data, type=_Other).type in ("frame", "end"):
                raise
            return None
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"its header is wrong: {error}") from None
    return header
