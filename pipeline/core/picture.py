"""What travels along a stream: pictures from the source, and deliveries to the sinks."""

from collections import deque
from collections.abc import Callable, Generator
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

from msgspec import Struct

from scaler import Color, Frame, Geometry
from scaler.formats import Size

DEFAULT_RATE = Fraction(30)
NO_RATE = f"%s states no frame rate; where one is needed it is {DEFAULT_RATE}"
SQUARE = Fraction(1)

_SHRINK_EVERY = 16  # leases

T = TypeVar("T")


def describe_frames(size: Size, format: str) -> str:
    return f"{size[0]}x{size[1]} {format}"


class Lease(Generic[T]):
    """A pool's buffer. It goes back when the last reference to the lease is gone."""

    __slots__ = ("_idle", "buffer")

    def __init__(self, buffer: T, idle: deque[T]) -> None:
        self.buffer, self._idle = buffer, idle

    def __del__(self) -> None:
        self._idle.append(self.buffer)


class Pool(Generic[T]):
    """Never waits and never runs dry. The queues that hold its leases are what bound it."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._idle: deque[T] = deque(maxlen=8)
        self._leases = 0

    def lease(self) -> Lease[T]:
        self._leases += 1
        if self._leases % _SHRINK_EVERY == 0 and len(self._idle) > 1:
            self._idle.popleft()  # what a past backlog needed is given up bit by bit
        # The buffer that came back last is the likeliest to be in cache.
        return Lease(self._idle.pop() if self._idle else self._make(), self._idle)


class SourceInfo(NamedTuple):
    """What a source has turned out to be. None is where it does not know."""

    length: int | None = None  # in frames
    is_paced: bool | None = None  # it sends at its own time, whoever is waiting


UNKNOWN = SourceInfo()


class Picture(Struct, eq=False):
    """A source's frame. Its pixels hold still for as long as this object lives."""

    frame: Frame
    pts: float | None
    rate: Fraction | None
    pixel_aspect: Fraction = SQUARE
    lease: object = None
    info: SourceInfo = UNKNOWN
    # The engine fills in what a source leaves at zero.
    started_ns: int = 0  # monotonic: when the work on it began
    captured_ns: int = 0  # the same moment on the wall clock, or an upstream publisher's
    read_ns: int = 0
    time: float = 0.0  # seconds from the first picture; always rises, whatever pts does

    @property
    def period(self) -> float:
        rate = self.rate or DEFAULT_RATE
        return rate.denominator / rate.numerator


Pictures = Generator[Picture, None, None]


class Shape(NamedTuple):
    """What all of an output's frames have in common."""

    size: Size
    format: str
    color: Color
    pixel_aspect: Fraction


class Scaled(Struct, frozen=True):
    frame: Frame
    geometry: Geometry
    scale_ns: int
    lease: object


class Delivery(Struct, frozen=True):
    """A frame for one output. Its pixels hold still for as long as this object lives."""

    seq: int
    rate: Fraction | None
    pixel_aspect: Fraction
    source: Picture
    scaled: Scaled

    @property
    def frame(self) -> Frame:
        return self.scaled.frame
