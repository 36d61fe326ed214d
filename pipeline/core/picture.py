"""What travels along a stream: pictures from the source, and deliveries to the sinks."""

from collections.abc import Generator
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Protocol

from msgspec import Struct

from pipeline.core.color_metadata import NO_COLOR_METADATA, ColorMetadata
from pipeline.core.info import UNKNOWN, SourceInfo
from scaler import Color, Frame, Geometry
from scaler.formats import Size

DEFAULT_RATE = Fraction(30)
NO_RATE = f"%s states no frame rate; where one is needed it is {DEFAULT_RATE}"
SQUARE = Fraction(1)
ROUNDING = 1e-6  # of times, in seconds


def describe_frames(size: Size, format: str) -> str:
    return f"{size[0]}x{size[1]} {format}"


class Picture(Struct, eq=False):
    """A source's frame. Its pixels hold still for as long as this object lives."""

    frame: Frame | None  # None if no output takes it, and the source has spared itself the work
    pts: float | None
    rate: Fraction | None
    pixel_aspect: Fraction = SQUARE
    lease: object = None
    info: SourceInfo = UNKNOWN
    clock: float | None = None  # as a packet's, where it is not simply `pts`
    duration: float | None = None
    color_metadata: ColorMetadata = NO_COLOR_METADATA
    is_transparent: bool = False  # its format's alpha is meant, which a raw dump's may not be
    # The engine fills in what a source leaves at zero.
    started_ns: int = 0  # monotonic: when the work on it began
    captured_ns: int = 0  # the same moment on the wall clock, or an upstream publisher's
    read_ns: int = 0
    time: float = 0.0  # seconds from the first picture; always rises, whatever pts does

    @property
    def pixels(self) -> Frame:
        assert self.frame
        return self.frame

    @property
    def span(self) -> float:
        """For how long it is shown."""
        return self.duration or self.period

    @property
    def period(self) -> float:
        frames, seconds = (DEFAULT_RATE if self.rate is None else self.rate).as_integer_ratio()
        return seconds / frames


class Chooser(Protocol):
    """Decides who takes each picture. A decoder may ask ahead, to spare itself the others."""

    def wants(self, picture: Picture, next_time: float) -> bool:
        """Decide on the next picture in the order of showing, and tell if it needs its pixels."""

    def mark(self) -> object:
        """Return the present state, for `rewind`."""

    def rewind(self, mark: Any) -> None:
        """Take back every decision since this mark was made."""


Pictures = Generator[Picture, None, None]


class Shape(NamedTuple):
    """What all of an output's frames have in common."""

    size: Size
    format: str
    color: Color
    pixel_aspect: Fraction


class Scaled(Struct, frozen=True, gc=False):
    frame: Frame
    geometry: Geometry
    scale_ns: int
    lease: object


class Delivery(Struct, frozen=True, gc=False):
    """A frame for one output. Its pixels hold still for as long as this object lives."""

    seq: int
    rate: Fraction | None
    pixel_aspect: Fraction
    source: Picture
    scaled: Scaled

    # As of a packet, so that a file's sink can take either.
    is_video: ClassVar = True
    is_keyframe: ClassVar = True

    @property
    def frame(self) -> Frame:
        return self.scaled.frame

    @property
    def time(self) -> float:
        return self.source.time

    @property
    def captured_ns(self) -> int:
        return self.source.captured_ns
