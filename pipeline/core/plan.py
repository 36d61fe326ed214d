"""What has been decided about a stream. engine/planner.py decides it, and the rest only read it."""

import math
from enum import Enum
from fractions import Fraction
from typing import Literal, NamedTuple

Playlist = Literal["live", "finished"]  # what an HLS source has turned out to be
ClockKind = Literal["timestamps", "camera", "count"]

LONGEST_PAUSE = 5.0  # seconds; of a live source, or that pacing makes for a gap


class Pace(Enum):
    """Who decides when the next frame comes."""

    OUTPUTS = "its outputs"  # as soon as they can take it
    CLOCK = "the clock"  # at its timestamp
    SOURCE = "its source"  # a camera, or a publisher that does not wait


class QueuePlan(NamedTuple):
    """The queue beside a step that has a thread of its own."""

    depth: int  # frames
    drops: bool  # when it is full, its oldest frame goes; otherwise the producer waits


class Demand(NamedTuple):
    """What the outputs take. A source may spare itself the rest."""

    rates: tuple[Fraction | None, ...]  # of pictures: each output's limit. Empty if none takes any
    start: float = 0.0
    end: float = math.inf
    keyframes_only: bool = False
    video_packets: bool = False
    sound: bool = False
    subtitles: bool = False


class SourcePlan(NamedTuple):
    is_live: bool  # it is never made to wait, and its silence is a fault
    reconnects: bool
    pace: Pace
    queue: QueuePlan | None  # None: it is read on the stream's thread
    decoder_threads: Literal["none", "slices", "frames"]
    demand: Demand


class OutputPlan(NamedTuple):
    is_endless: bool  # it is written in place, and kept however the stream ends
    is_paced: bool  # its frames come at the speed at which they play
    delivery: Literal["lossless", "latest"]
    copies: bool  # it takes the video's packets, and no pictures
    has_sound: bool
    has_subtitles: bool
    format: str | None  # of its frames, unless its `scale` names one. None is the source's
    may_delay_start: bool  # to wait for its subscribers
    queue: QueuePlan | None  # None: it is written on the stream's thread
    encoder_threads: int  # 0 leaves the number to FFmpeg

    def takes(self, kind: str) -> bool:
        """Whether it gets the packets of a track of this kind."""
        return {"video": self.copies, "audio": self.has_sound}.get(kind, self.has_subtitles)


class StreamPlan(NamedTuple):
    is_endless: bool  # being stopped is a normal end
    source: SourcePlan
    outputs: tuple[OutputPlan, ...]
