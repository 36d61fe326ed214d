"""The trunk of a stream: its video, audio and subtitles as the source gives them."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from msgspec import Struct

from pipeline.core.info import SourceInfo
from pipeline.core.picture import Picture

# One of these begins each unit of H.264 or HEVC that is outside MP4 and Matroska.
START_CODES = b"\0\0\1", b"\0\0\0\1"


class Packet(Struct, eq=False):
    """Its times are in seconds. Several outputs may hold it, so none changes `data`."""

    data: Any  # PyAV's packet, or whatever else its source's decoder takes
    track: int  # its place in `info.tracks`, where the video comes first
    info: SourceInfo
    duration: float  # 0 if it is not known
    # The stream's clock fills in these two, from the next two.
    time: float = 0.0  # when it is shown, on the stream's timeline
    delay: float = 0.0  # pts − dts
    pts: float | None = None  # as the source has them
    dts: float | None = None
    started_ns: int = 0  # by perf_counter_ns: when it was read
    is_keyframe: bool = True
    is_hidden: bool = False  # an edit list cuts its frame, which others may yet refer to
    size: int = 0  # in bytes
    busy_ns: int = 0  # in all, that its reading has spent on earlier packets, and not in waiting
    # The engine fills these in.
    captured_ns: int = 0
    seq: int = 0  # among the video's packets
    has_picture: bool = False  # the branch gives one for it, by which it is counted
    is_for_copies: bool = True  # audio or a subtitle lies within their video's time
    is_for_encodings: bool = True
    is_damaged: bool = False  # an output has found it so

    @property
    def is_video(self) -> bool:
        return not self.track

    @property
    def kind(self) -> str:
        return self.info.tracks[self.track].kind if self.track else "video"

    def to_picture(self) -> Picture:
        """Make its frame's picture, which has no pixels yet."""
        return Picture(self.info, self.time, self.pts, self.duration, is_keyframe=self.is_keyframe)


class Orphans(NamedTuple):
    """Stands for the frames that a camera sent before its first keyframe. They cannot be shown."""

    frames: int


class Decoder(Protocol):
    """Turns the video's packets, once they have their times, into pictures."""

    def push(self, packet: Packet) -> Iterable[Picture]: ...

    def flush(self) -> Iterable[Picture]:
        """Give the pictures that are still held. The next packet must be a keyframe."""
