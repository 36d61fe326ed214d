"""Pictures that stay compressed: the packets from which a decoder elsewhere can make each one."""

from collections import deque
from typing import Annotated, Any, Literal, NamedTuple, get_args

from msgspec import Meta, Struct

from scaler import MAX_SIDE, Color

# In each of these a packet is one frame. No other decoder is opened for a message.
CodecName = Literal["h264", "hevc", "vp9", "av1", "mpeg2video", "mjpeg"]
CODECS = get_args(CodecName)
TICKS = 1_000_000  # in a second
MOST_UNITS = 4096  # that are kept of one group of pictures
MOST_HEADER_BYTES = 8 << 10

Place = Annotated[int, Meta(ge=0, le=MAX_SIDE)]
Term = Annotated[int, Meta(ge=1, le=(1 << 31) - 1)]
Code = Annotated[int, Meta(ge=0, le=255)]


class NoPictureError(ValueError):
    """A packet of the source does not decode. A publisher that decodes would have left it out."""


class Video(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How to decode a series of packets as its source's own decoder would."""

    codec: CodecName
    header: Annotated[bytes, Meta(max_length=MOST_HEADER_BYTES)] = b""  # FFmpeg's extradata
    size: tuple[Place, Place]
    format: str
    reorder_depth: Annotated[int, Meta(ge=0, le=16)] = 0
    # H.273's matrix, range, transfer and primaries, for frames that do not state their own.
    tags: tuple[Code, Code, Code, Code] | None = None
    stated: Color = Color()  # which overrules the frames' tags
    ignores_matrix: bool = False
    crop: tuple[Place, Place, Place, Place] | None = None  # the top, bottom, left and right
    pixel_aspect: tuple[Term, Term] = (1, 1)
    follows_aspect: bool = False  # a change of the codec's own replaces that
    codec_aspect: tuple[Term, Term] | None = None  # at first
    deinterlace: bool = False


class Unit(NamedTuple):
    """One packet. Its times are in TICKS on the stream's timeline, and no two share a pts."""

    data: Any  # which has the buffer protocol
    size: int
    pts: int
    dts: int
    duration: int
    is_keyframe: bool
    is_hidden: bool = False


class Coded(Struct, frozen=True, gc=False):
    """One picture, as all the packets that a decoder needs to give it. They count from 0."""

    video: Video
    series: int  # a new one needs a new decoder
    pts: int  # the picture's
    start: int  # the keyframe at which a decoder must have begun
    first: int  # the number of units[0], which is later only in a very long group
    units: tuple[Unit, ...]
    is_last: bool = False  # no packet follows, so the decoder is to be flushed

    @property
    def end(self) -> int:
        return self.first + len(self.units)

    def units_from(self, number: int) -> tuple[Unit, ...]:
        return self.units[number - self.first :]


class UnitLog:
    """Keeps a series' newest packets, within bounds that hold whatever its keyframe interval."""

    def __init__(self, video: Video, series: int, most_bytes: int, first: int = 0) -> None:
        self.video, self.series, self._most_bytes = video, series, most_bytes
        self.first, self._bytes = first, 0
        self._units = deque[Unit]()

    @property
    def end(self) -> int:
        return self.first + len(self._units)

    def append(self, unit: Unit) -> None:
        self._units.append(unit)
        self._bytes += unit.size
        while len(self._units) > MOST_UNITS or self._bytes - unit.size > self._most_bytes:
            self._drop_oldest()

    def coded(self, pts: int, start: int, is_last: bool = False) -> Coded:
        """Describe the next picture. No later one may need an earlier `start`."""
        while self.first < min(start, self.end):
            self._drop_oldest()
        return Coded(self.video, self.series, pts, start, self.first, tuple(self._units), is_last)

    def _drop_oldest(self) -> None:
        self._bytes -= self._units.popleft().size
        self.first += 1
