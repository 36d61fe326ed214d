"""Decides what kind of run a stream is. The whole policy for threads and queues is here.

A step gets a thread only where that gains time, or keeps its stalls from the others. Without
one, a frame is handled while it is still in cache.
"""

import math
from typing import Literal, NamedTuple

from msgspec import structs

from pipeline.config.model import Job
from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.core.info import UNKNOWN, SourceInfo
from pipeline.core.plan import Demand, OutputPlan, Pace, Playlist, QueuePlan, SourcePlan, StreamPlan

_JOB_DEPTH = 2
_PACED_DEPTH = 8  # rides out the closing of a segment, or a short stall of the disk
_NEWEST_ONLY = QueuePlan(1, drops=True)
# A live source's reader scales its own frames, which spares waking a thread for each, until that
# has taken this many seconds more than half of their time. It is about what the queue holds.
MOST_BACKLOG = 0.25


class Facts(NamedTuple):
    """What a config does not say."""

    source: SourceInfo = UNKNOWN  # until its first frame
    playlist: Playlist | None = None
    discarded: frozenset[str] = frozenset()  # the outputs, by label, that lead to the null device
    is_pulled: bool = False  # its output only leaves each frame for the caller of `frames`
    has_one_core: bool = False  # as a batch's job has: it starts no threads to go faster


def plan_stream(job: Job, facts: Facts = Facts()) -> StreamPlan:  # noqa: B008
    job = structs.replace(job, source=_as_found(job.source, facts))
    source = _plan_source(job, facts)
    # What a lossless publisher sends is a job, so reading it is one too.
    follows_a_job = facts.source.is_paced is False and source.pace is Pace.OUTPUTS
    is_endless = job.source.is_endless and not follows_a_job
    outputs = (_plan_output(output, source, is_endless, facts) for output in job.outputs)
    return StreamPlan(is_endless, source, tuple(outputs))


def plan_handover(plan: StreamPlan) -> QueuePlan:
    """The queue from which the caller of `frames` takes them."""
    return _NEWEST_ONLY if plan.source.is_live else QueuePlan(_JOB_DEPTH, drops=False)


def _as_found(config: SourceConfig, facts: Facts) -> SourceConfig:
    """A finished playlist is a file. A live one comes in bursts, so the clock paces it."""
    if facts.playlist == "finished":
        return structs.replace(config, live=False)
    if (facts.playlist or config.is_playlist) and config.is_live and config.realtime is None:
        return structs.replace(config, realtime=True)
    return config


def _plan_source(job: Job, facts: Facts) -> SourcePlan:
    config, is_live = job.source, job.source.is_live
    if config.is_realtime:
        pace = Pace.CLOCK
    else:
        pace = Pace.SOURCE if is_live or facts.source.is_paced else Pace.OUTPUTS
    return SourcePlan(
        is_live=is_live,
        reconnects=is_live and config.path != "-",
        pace=pace,
        queue=_source_queue(config, is_live, pace, facts),
        decoder_threads=_decoder_threads(config, is_live, facts),
        demand=_demand(job, is_live),
    )


def _demand(job: Job, is_live: bool) -> Demand:
    config, rates = job.source, [output.max_fps for output in job.outputs if not output.copies]
    # Which frames a limit takes of a second reading depends on where the first one ended.
    is_read_once = not (is_live or config.loop)
    return Demand(
        rates=tuple(rate if is_read_once else None for rate in rates),
        start=config.start or 0.0,
        end=config.end or math.inf,
        keyframes_only=config.keyframes_only,
        video_packets=any(output.copies for output in job.outputs),
        sound=any(_has_sound(output, is_live) for output in job.outputs),
        subtitles=any(_has_subtitles(output, job.source.is_endless) for output in job.outputs),
    )


def _has_subtitles(config: OutputConfig, is_endless: bool) -> bool:
    return config.holds_sound and not (is_endless or config.segment)


def _has_sound(config: OutputConfig, is_live: bool) -> bool:
    """Recording a camera's sound must be a choice."""
    return config.holds_sound and (not is_live if config.audio is None else config.audio)


def _decoder_threads(
    config: SourceConfig, is_live: bool, facts: Facts
) -> Literal["none", "slices", "frames"]:
    """Frame threads are the fastest, but hold a few frames back."""
    if facts.has_one_core:
        return "none"
    is_few = config.keyframes_only or (config.frames == 1 and not config.start)
    return "slices" if is_live or is_few else "frames"


def _source_queue(
    config: SourceConfig, is_live: bool, pace: Pace, facts: Facts
) -> QueuePlan | None:
    if is_live:
        return QueuePlan(_PACED_DEPTH, drops=True)
    decodes_ahead = config.is_encoded and pace is Pace.OUTPUTS and not facts.has_one_core
    may_block = config.is_url
    return QueuePlan(_JOB_DEPTH, drops=False) if decodes_ahead or may_block else None


def _plan_output(
    config: OutputConfig, source: SourcePlan, is_endless: bool, facts: Facts
) -> OutputPlan:
    is_paced = source.pace is not Pace.OUTPUTS
    delivery = config.delivery_for(is_paced)
    if facts.has_one_core or facts.is_pulled or _is_quick(config, delivery, source, facts):
        queue = None
    elif config.zmq and delivery == "latest":
        queue = _NEWEST_ONLY
    else:
        queue = QueuePlan(_PACED_DEPTH if is_paced else _JOB_DEPTH, drops=source.is_live)
    return OutputPlan(
        is_endless=is_endless,
        is_paced=is_paced,
        delivery=delivery,
        copies=config.copies,
        has_sound=_has_sound(config, source.is_live),
        has_subtitles=_has_subtitles(config, is_endless),
        format=_recording_format(config) if source.is_live else None,
        may_delay_start=not source.is_live,
        queue=queue,
        # An encoder's bytes depend on its thread count, and a batch's must not on its machine.
        encoder_threads=1 if facts.has_one_core else 0,
    )


def _recording_format(config: OutputConfig) -> str | None:
    """Cameras give 4:2:2, which few players take. A codec for archives may keep it."""
    is_for_players = not config.codec or any(n in config.codec for n in ("264", "265", "hevc"))
    return "yuv420p" if config.is_video and is_for_players else None


def _is_quick(config: OutputConfig, delivery: str, source: SourcePlan, facts: Facts) -> bool:
    """Whether a write takes only microseconds, or else waits when the stream may too."""
    if not config.zmq:
        return config.label in facts.discarded and config.writer in ("raw", "y4m")
    if config.encoding == "jpeg" or config.protocol == "imagezmq-req":
        return False
    return delivery == "latest" or not source.is_live
