"""What has been decided about a stream. engine/planner.py decides it, and the rest only read it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from pipeline.core.event import Kind
from pipeline.core.info import Chapter, Shape
from pipeline.core.picture import Picture
from scaler import Scaler

LONGEST_PAUSE = 5.0  # seconds; of a live source, or that pacing makes for a gap

# A live input is probed briefly. A camera also sends each frame as it is taken.
InputKind = Literal["file", "live", "camera"]
# `file` follows the timestamps, and `count` uses none. The others are a camera's `timestamps`.
ClockKind = Literal["file", "count", "auto", "camera", "arrival"]
# Threads share a frame's slices, or work on a frame each, which is faster but holds frames back.
# An adaptive decoder starts with the first, and goes over to the second if it cannot keep up.
DecoderThreads = Literal["none", "slices", "frames", "adaptive"]
# Work on one picture. It may change its argument only if every output is to see the change.
Step = Callable[[Picture], Picture]
Polygon = tuple[tuple[float, float], ...]  # its corners' x and y, in the upright picture


class Pace(Enum):
    """Who decides when the next frame comes."""

    OUTPUTS = "its outputs"  # as soon as they can take it
    CLOCK = "the clock"  # at its timestamp
    SOURCE = "its source"  # a camera, or a publisher that does not wait


class QueuePlan(NamedTuple):
    """The queue in front of work that has a thread of its own."""

    depth: int  # frames
    drops: bool  # when it is full, its oldest frame goes; otherwise the producer waits
    is_last_resort: bool = False  # the producer does the work itself while that is quick


class Opening(NamedTuple):
    """How to open a source, before it has said what it is."""

    kind: InputKind
    retries: bool
    pipe_timeout: float | None
    follows_runs: bool  # ZeroMQ: gaps and new runs are no failure, and an end is not the end
    is_one_picture: bool
    takes_packets: bool = False  # ZeroMQ: a copy is to have those that the messages bring
    needs_start: bool = False  # ZeroMQ: a lossless job that began before we came is a failure


class Demand(NamedTuple):
    """What the outputs take. A source may spare itself the rest."""

    pictures: bool = True
    video_packets: bool = False
    audio: bool = False
    subtitles: bool = False
    start: float = 0.0
    end: float = math.inf
    frames: float = math.inf
    keyframes_only: bool = False
    is_for_a_file: bool = False  # a video file is made, from which a user expects every track
    passed: bool = False  # pictures that are not decoded, but passed on with their packets


class When(NamedTuple):
    """The events that an output takes, and the seconds around them."""

    kinds: frozenset[Kind]
    before: float
    after: float


class Watch(NamedTuple):
    """How a stream's pictures are watched for motion."""

    ignored: tuple[Polygon, ...]
    masked: tuple[Polygon, ...]
    sensitivity: float


class Rate(NamedTuple):
    """Which pictures one output takes."""

    rule: Literal["none", "all", "at most", "constant"]
    fps: Fraction | None = None
    longest_fill: float = math.inf  # a constant rate leaves a longer pause as a gap
    keyframes_only: bool = False
    takes_held: bool = False  # also the frame that is being held at `start`
    is_passed: bool = False
    when: When | None = None  # it is offered no picture outside these events


class SourcePlan(NamedTuple):
    """How a source is read, timed and decoded."""

    demand: Demand
    rates: tuple[Rate, ...]  # for each output
    clock: ClockKind
    pace: Pace
    catches_up: bool  # pacing makes up for delays, or a playlist's segments would expire
    loops: bool
    reconnects: bool
    awaits_audio: bool  # after the last frame, it reads on for the audio that belongs before it
    # The seconds after which data without pictures, or without the video's packets, is a failure.
    watchdog: float | None
    watches: Literal["pictures", "packets"]
    # If set, decoding has a thread, and skips to a keyframe once it is so many seconds behind.
    decode_lag: float | None
    awaits_picture: bool  # the outputs are opened only once the first is known
    defers: bool  # that thread gets only the packets that a wanted picture needs
    counts_orphans: bool  # the frames before a connection's first keyframe count as dropped
    decoder_threads: DecoderThreads
    # It may leave out, uncounted, the frames that nobody takes, by its own index or a scan's.
    seeks_by: Literal["index", "scan"] | None
    skips_untaken: bool  # the decoder is told in advance which pictures nobody takes
    steps: tuple[Step, ...]  # for each picture, before any output sees it
    watch: Watch | None  # after those
    queue: QueuePlan | None  # in front of scaling. None: the thread that decodes also scales
    shares_cpu: bool  # it takes turns with other streams, so its work must never wait


@dataclass(frozen=True)
class Target:
    """What an output's frames are made into. Outputs with equal targets share the work."""

    shape: Shape
    steps: tuple[Step, ...]  # before scaling; they change no picture's shape
    options: dict[str, Any]  # the scaler's
    source: Shape  # of the pictures that it was planned from
    scaler: Scaler = field(compare=False)  # for those
    may_defer: bool = False  # a picture that is smaller as it is goes to the sink unscaled


class OutputPlan(NamedTuple):
    """What one output takes, and how it is written."""

    takes: frozenset[str]  # the kinds of track whose packets it gets
    format: str | None  # of its frames, unless its `scale` names one. None is the source's
    rate: Rate
    queue: QueuePlan | None  # None: it is written by the thread that makes its frames
    is_paced: bool  # its frames come at the speed at which they play
    gate: When | None  # its items wait in front of its sink, until it is known if an event has them
    may_wait: bool  # a file may hold packets back, since nobody waits for each frame
    drain_seconds: float  # after a stop, for the frames that are still queued
    on_failure: Literal["fail", "retry"]  # of its disk, its subscriber or a handshake
    # Files
    writes_in_place: bool  # and keeps the file however the stream ends; or else it is staged
    is_recording: bool  # it can be played at any moment, and has a keyframe every few seconds
    is_durable: bool  # a staged file is on the disk before it gets its name
    # If set, its frames are put into the file this often, and only then counted as written.
    commit_seconds: float | None
    # If the config turns or flips the picture: degrees clockwise, and whether beyond its own tag.
    turn: tuple[int, bool] | None
    encoder_threads: int  # 0 leaves the number to FFmpeg
    suggests_copy: bool
    tags: tuple[tuple[str, str], ...]
    chapters: tuple[Chapter, ...]
    audio_start: float | None
    # ZeroMQ and callbacks
    delivery: Literal["lossless", "latest"]
    may_delay_start: bool  # to wait for its subscribers
    allows_gaps: bool  # a lossless subscriber is to take them, and a new run, as no failure
    repeats_on_time: bool  # at each tick of its `fps`, and not in a burst that would be dropped
    may_idle: bool  # while nobody subscribes, its frames are counted and not made
    # None for a copy, and until a live source gives pictures that this output can take.
    target: Target | None = None

    @property
    def copies(self) -> bool:
        return "video" in self.takes


class StreamPlan(NamedTuple):
    """Every decision about one stream."""

    source: SourcePlan
    outputs: tuple[OutputPlan, ...]
    runs_until_stopped: bool
    on_output_failure: Literal["fail", "go on"]  # with the other outputs
    on_scale_failure: Literal["fail", "drop"]
    handover: QueuePlan  # the queue from which the caller of `frames` takes them
    expected_frames: int | None
