"""Compressed video, sound and subtitles, on their way to a file without being decoded."""

from collections.abc import Generator
from fractions import Fraction
from typing import Any

from msgspec import Struct

from pipeline.core.info import SourceInfo
from pipeline.core.picture import Picture

# One of these begins each unit of H.264 or HEVC that is outside MP4 and Matroska.
START_CODES = b"\0\0\1", b"\0\0\0\1"


class Packet(Struct, eq=False):
    """Its times are in seconds. Several outputs may hold it, so none changes `data`."""

    data: Any  # PyAV's packet
    track: int  # its place in `info.tracks`, where the video comes first
    info: SourceInfo
    duration: float
    time: float = 0.0  # when it is shown, on the stream's timeline
    delay: float = 0.0  # pts − dts
    pts: float | None = None  # as the source has it
    clock: float = 0.0
    started_ns: int = 0  # monotonic: when it was read
    # The engine fills these in.
    captured_ns: int = 0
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
