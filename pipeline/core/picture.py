"""What travels along a stream: pictures from the source, and deliveries to the sinks."""

from collections import deque
from collections.abc import Callable, Generator
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

from msgspec import Struct

from pipeline.core.color_metadata import NO_COLOR_METADATA, ColorMetadata
from scaler import Color, Frame, Geometry
from scaler.formats import Size

DEFAULT_RATE = Fraction(30)
NO_RATE = f"%s states no frame rate; where one is needed it is {DEFAULT_RATE}"
SQUARE = Fraction(1)

_MOST_IDLE = 3  # enough to refill a job's queue; more would only outlast a camera's burst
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
        self._idle: deque[T] = deque(maxlen=_MOST_IDLE)
        self._leases = 0

    def lease(self) -> Lease[T]:
        self._leases += 1
        if self._leases % _SHRINK_EVERY == 0 and len(self._idle) > 1:
            self._idle.popleft()  # what a past backlog needed is given up bit by bit
        # The buffer that came back last is the likeliest to be in cache.
        return Lease(self._idle.pop() if self._idle else self._make(), self._idle)


class Track(Struct, frozen=True):
    """One of a source's compressed streams. Equal tracks can share a stream of one file."""

    kind: str  # "video", "audio" or "subtitle"
    codec: str
    header: bytes  # FFmpeg's extradata
    size: Size | None = None
    sample_rate: int | None = None
    channels: int | None = None


class Chapter(NamedTuple):
    start: float  # on the packets' clock
    end: float
    title: str | None


class SourceInfo(Struct, frozen=True, eq=False):
    """What one reading of a source has turned out to be. None is where it does not know."""

    length: int | None = None  # in frames
    is_paced: bool | None = None  # it sends at its own time, whoever is waiting
    rate: Fraction | None = None
    codec: str | None = None
    has_timestamps: bool = True
    tracks: tuple[Track, ...] = ()  # those whose packets are demanded, and always the video
    templates: tuple[Any, ...] = ()  # for each, a PyAV stream that outlives the source's own
    sound_start: float | None = None  # on the packets' clock
    tags: tuple[tuple[str, str], ...] = ()  # the container's
    chapters: tuple[Chapter, ...] = ()


UNKNOWN = SourceInfo()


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

    @property
    def frame(self) -> Frame:
        return self.scaled.frame

    @property
    def time(self) -> float:
        return self.source.time

    @property
    def captured_ns(self) -> int:
        return self.source.captured_ns
