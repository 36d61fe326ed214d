"""What a source says about itself."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from msgspec import Struct

from scaler.formats import Size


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
    # All of FFmpeg's parameters for the track, as a `media.tracks.Template`.
    template: Any = field(default=None, compare=False, repr=False)


class Chapter(NamedTuple):
    start: float  # in seconds from the source's start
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
    sound_start: float | None = None  # on the packets' clock
    tags: tuple[tuple[str, str], ...] = ()  # the container's
    chapters: tuple[Chapter, ...] = ()


UNKNOWN = SourceInfo()
