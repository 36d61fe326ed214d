"""Compressed video, sound and subtitles, on their way to a file without being decoded."""

from collections.abc import Generator
from fractions import Fraction
from typing import Any

from msgspec import Struct

from pipeline.core.picture import Picture, SourceInfo

# One of these begins each unit of H.264 or HEVC that is outside MP4 and Matroska.
START_CODES = b"\0\0\1", b"\0\0\0\1"


class Packet(Struct, eq=False):
    """Its times are in seconds. Several outputs may hold it, so none changes `data`."""

    data: Any  # PyAV's packet
    track: int  # its place in `info.tracks`, where the video comes first
    info: SourceInfo
    pts: float | None  # as the source has it
    clock: float  # when it is shown: from the source's start, with any jumps closed
    delay: float  # by so much is it decoded before it is shown
    duration: float
    started_ns: int  # monotonic: when it was read
    # The engine fills these in.
    captured_ns: int = 0
    time: float = 0.0  # `clock` on the stream's own timeline, which its pictures share
    seq: int = 0  # among the video's packets
    is_damaged: bool = False  # an output has found it so

    @property
    def is_video(self) -> bool:
        return not self.track

    @property
    def kind(self) -> str:
        return self.info.tracks[self.track].kind

    @property
    def is_keyframe(self) -> bool:
        return bool(self.data.is_keyframe)

    @property
    def rate(self) -> Fraction | None:
        return self.info.rate

    def stand_in(self) -> Picture:
        """A picture without pixels, for its frame if that is not decoded."""
        return Picture(
            None, self.pts, self.rate, info=self.info, clock=self.clock, duration=self.duration
        )


# What a source gives. Packets come only if its plan demands them.
Items = Generator[Picture | Packet, None, None]
