"""What a source says about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from pipeline.core.color_metadata import NO_COLOR_METADATA, ColorMetadata
from scaler import Color, pixel_format
from scaler.formats import Size
from scaler.turn import UPRIGHT, Turn

DEFAULT_RATE = Fraction(30)
NO_RATE = f"%s states no frame rate; where one is needed it is {DEFAULT_RATE}"


@dataclass(frozen=True, slots=True)
class Track:
    """A stream of compressed packets. Equal tracks can share one stream of a file."""

    kind: str  # "video", "audio" or "subtitle"
    codec: str
    header: bytes = b""  # FFmpeg's extradata
    size: Size | None = None
    sample_rate: int | None = None
    channels: int | None = None
    # Whether the header holds for good. A camera's keyframes may bring new parameter sets.
    has_final_header: bool = field(default=False, compare=False)
    number: int = field(default=0, compare=False)  # among its source's streams of this kind
    # What a container says of how to show it, such as `spherical`, in FFmpeg's own form.
    side_data: Mapping[str, bytes] = field(default_factory=dict, compare=False, repr=False)
    tags: Mapping[str, str] = field(default_factory=dict, compare=False)
    # All of FFmpeg's parameters for the track, as a `media.tracks.Template`.
    template: Any = field(default=None, compare=False, repr=False)


class Shape(NamedTuple):
    """What a run of frames has in common."""

    size: Size
    format: str
    color: Color
    pixel_aspect: Fraction
    turn: Turn = UPRIGHT  # which is yet to be done to them

    @property
    def upright(self) -> "Shape":
        """What they are once turned. A guess at their colour does not change with that."""
        if not self.turn:
            return self
        color = self.color.completed(pixel_format(self.format), self.size)
        aspect = 1 / self.pixel_aspect if self.turn.transposes else self.pixel_aspect
        return Shape(self.turn.swapped(self.size), self.format, color, aspect)


class Chapter(NamedTuple):
    start: float  # in seconds from the source's start
    end: float
    title: str | None


class SourceInfo(Struct, frozen=True, eq=False, dict=True):
    """What one reading of a source is. None stands where the source does not know."""

    length: int | None = None  # in frames
    rate: Fraction | None = None
    is_paced: bool | None = None  # it sends at its own time, whoever is waiting
    playlist: Literal["live", "finished"] | None = None  # for HLS
    has_timestamps: bool = True
    # Whether they tell when a frame is shown. FFmpeg can guess that for some codecs.
    pts: Literal["stated", "guessed", "none"] = "stated"
    tick: float = 0.0  # to which the video's are rounded
    may_jump: bool = False  # its timestamps may start afresh, as a broadcast's do
    origin: float = 0.0  # the timestamp at which it starts
    reorder_delay: float = 0.0  # the seconds for which its decoder holds a frame back
    tracks: tuple[Track, ...] = ()  # the video first; none if it is not compressed
    video_start: float = 0.0  # in seconds from `origin`
    audio_start: float | None = None
    has_audio_first: bool = False  # its sound is read no later than the video of the same time
    tags: tuple[tuple[str, str], ...] = ()  # the container's
    chapters: tuple[Chapter, ...] = ()
    # Its first picture adds these, as they are after the source's steps.
    shape: Shape | None = None
    color_metadata: ColorMetadata = NO_COLOR_METADATA

    @cached_property
    def period(self) -> float:
        """The seconds between two frames at the source's rate."""
        return float(1 / (self.rate or DEFAULT_RATE))

    @property
    def tells_order(self) -> bool:
        """Whether its packets say in which order their frames are shown."""
        return self.has_timestamps and self.pts != "none"


UNKNOWN = SourceInfo()
