"""What travels along a stream once it is decoded: pictures, and then each output's frames."""

from fractions import Fraction
from typing import Any, ClassVar, Protocol

from msgspec import Struct

from pipeline.core.coded import Coded
from pipeline.core.color_metadata import NO_COLOR_METADATA, ColorMetadata
from pipeline.core.info import Shape, SourceInfo
from scaler import Frame, Geometry
from scaler.formats import Size
from scaler.turn import UPRIGHT, Turn

SQUARE = Fraction(1)
ROUNDING = 1e-6  # of times, in seconds
LONGEST_FRAME = 0.25  # seconds; at any rate, a frame that stays longer than this is being held

# For each output that takes a frame, by its id, the frame's number there.
Takers = dict[int, int]
Boxes = tuple[tuple[int, int, int, int], ...]  # left, top, right and bottom, in the upright picture


def describe_frames(size: Size, format: str) -> str:
    return f"{size[0]}x{size[1]} {format}"


class Hold(Struct, frozen=True, gc=False):
    """Holds the picture that is on show to a cut, or to the source's end."""

    end: float  # until which it is shown
    start: float = 0.0
    takers: Takers | None = None  # if it lies before `start`, and opens these outputs then


class Choice(Struct, frozen=True, gc=False):
    """Who takes a picture."""

    takers: Takers | None  # None if it lies outside `start` and `end`
    is_last: bool = False  # no later picture of this reading is wanted
    # At a constant rate, only this picture may show that the one before it is needed after all.
    late_takers: Takers | None = None
    is_late: bool = False  # this is such a picture, which comes a second time
    hold: Hold | None = None  # for the picture before this one


class Picture(Struct, eq=False):
    """A source's frame. Its pixels hold still for as long as this object lives."""

    info: SourceInfo
    time: float  # on the stream's timeline
    pts: float | None = None  # as the source has it
    duration: float | None = None
    frame: Frame | None = None  # None if it has not been decoded
    lease: object = None
    pixel_aspect: Fraction = SQUARE
    turn: Turn = UPRIGHT  # from its frame to the upright picture, which the scaler does
    color_metadata: ColorMetadata = NO_COLOR_METADATA
    captions: bytes | None = None  # as ATSC A/53 has them. None until its stream has shown any
    coded: Coded | None = None  # if it is left to a subscriber; `frame` is then only a stand-in
    is_passed: bool = False  # it comes by the branch for such outputs
    is_keyframe: bool = True
    is_corrupt: bool = False  # its decoder has had to conceal damage in it
    is_unwanted: bool = False  # no output needed its pixels when its packet came
    choice: Choice | None = None
    motion: Boxes | None = None  # None if nothing watches
    started_ns: int = 0  # by perf_counter_ns: when the work on it began
    captured_ns: int = 0  # the same moment on the wall clock, or an upstream publisher's
    read_ns: int = 0

    @property
    def pixels(self) -> Frame:
        assert self.frame
        return self.frame

    @property
    def shape(self) -> Shape:
        frame = self.pixels
        return Shape(frame.size, frame.format, frame.color, self.pixel_aspect, self.turn)

    @property
    def span(self) -> float:
        """The seconds for which it is shown."""
        return self.duration or self.info.period


class FormatChange(Struct, frozen=True):
    """Comes before a stream's first picture, and before any of another size, format or aspect."""

    info: SourceInfo  # with the `shape` of the pictures that follow


class Chooser(Protocol):
    """Decides who takes each picture. A decoder may ask ahead, to spare itself the others."""

    def wants(self, picture: Picture, next_time: float) -> bool:
        """Decide on the next picture in the order of showing, and tell if it needs its pixels."""

    def mark(self) -> object:
        """Return the present state, for `rewind`."""

    def rewind(self, mark: Any) -> None:
        """Take back every decision since this mark was made."""


class Delivery(Struct, frozen=True, gc=False):
    """A scaled frame for one output. Its pixels hold still for as long as this object lives."""

    seq: int
    rate: Fraction | None
    source: Picture
    frame: Frame
    lease: object
    geometry: Geometry
    pixel_aspect: Fraction
    scale_ns: int
    is_finished: bool = True  # or else `frame` is still the source's, for a subscriber to scale

    # As of a packet, so that a file's sink can take either.
    is_video: ClassVar = True
    is_keyframe: ClassVar = True
    delay: ClassVar = 0.0
    size: ClassVar = 0

    @property
    def duration(self) -> float:
        return self.source.span

    @property
    def time(self) -> float:
        return self.source.time

    @property
    def captured_ns(self) -> int:
        return self.source.captured_ns
