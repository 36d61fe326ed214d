"""Decides what kind of run a stream is. The whole policy for clocks, threads and failures is here.

Work gets a thread only where that gains time, or keeps its stalls from the others. Without one, a
frame is handled while it is still in cache.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from msgspec import structs

from pipeline.config.model import Job
from pipeline.config.output import FASTEST_GIF, OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.core.coded import CODECS
from pipeline.core.errors import ConfigError
from pipeline.core.info import UNKNOWN, SourceInfo
from pipeline.core.logs import Log
from pipeline.core.plan import (
    LONGEST_PAUSE,
    DecoderThreads,
    Demand,
    InputKind,
    Opening,
    OutputPlan,
    Pace,
    QueuePlan,
    Rate,
    SourcePlan,
    Step,
    StreamPlan,
    Watch,
    When,
)
from pipeline.report.events import DEFAULT_AFTER, DEFAULT_BEFORE
from pipeline.steps.mask import Mask
from pipeline.steps.regions import DrawnSize
from pipeline.steps.retag import AddTurn, Recolor, Retime, ignore_aspect
from pipeline.steps.target import Consumer, with_target
from scaler import Color
from scaler.turn import Turn

_JOB_QUEUE = QueuePlan(2, drops=False)
_PACED_DEPTH = 8  # rides out the closing of a segment, or a short stall of the disk
_NOTHING = Demand(pictures=False)
_NEWEST_ONLY = QueuePlan(1, drops=True)
_DECODE_LAG = 1.0  # seconds; about the burst with which a connection begins
_SPARSE_FPS = 0.5  # at which whole groups of pictures begin to go unused
_DRAIN_SECONDS = 0.5
_COMMIT_SECONDS = 1.0


class Facts(NamedTuple):
    """What neither the config nor the source says."""

    discarded: frozenset[str] = frozenset()  # the outputs, by label, that lead to the null device
    piped: frozenset[str] = frozenset()  # and those that lead to any device or pipe
    is_fed: bool = False  # another program writes its source as it goes
    is_pulled: bool = False  # its output only leaves each frame for the caller of `frames`
    has_one_core: bool = False  # as a batch's job has: it starts no threads to go faster
    is_resumable: bool = False  # a later run may take its outputs' names as proof that it is done
    drawn: DrawnSize | None = None  # if earlier pictures may have settled it


def runs_until_stopped(job: Job) -> bool:
    """Go by the config alone. A playlist or a publisher may yet turn out to have an end."""
    return job.source.is_endless


def resumes(job: Job) -> bool:
    """Tell whether it is a daemon's kind of run, which goes on from where the last one stopped."""
    return job.source.is_endless and not job.source.frames


def happens_now(job: Job) -> bool:
    """Tell whether its events go by the time of day, and cannot wait for a slow output."""
    return job.source.is_live


def plan_when(config: OutputConfig) -> When | None:
    if not config.when:
        return None
    usual = DEFAULT_BEFORE if config.file and config.is_video else 0.0
    before = usual if config.before is None else config.before
    return When(
        frozenset(config.when), before, DEFAULT_AFTER if config.after is None else config.after
    )


def is_gated(config: OutputConfig) -> bool:
    """Tell whether its `when` is done in front of its sink. Otherwise the selector does it."""
    return bool(config.when) and (config.is_video or config.is_segmented)


def plan_opening(job: Job) -> Opening:
    config = _as_found(job.source, UNKNOWN)
    kind: InputKind = "file" if not config.is_live else "live" if config.is_realtime else "camera"
    is_whole = not (config.start or config.end or config.keyframes_only)
    return Opening(
        kind=kind,
        retries=_reconnects(config),
        pipe_timeout=config.silence_limit if config.is_live else config.timeout,
        follows_runs=config.is_live,
        is_one_picture=config.frames == 1 and is_whole and not any(o.is_video for o in job.outputs),
        takes_packets=any(output.copies for output in job.outputs) and bool(config.zmq),
        needs_start=any(output.file for output in job.outputs),
    )


def plan_source(
    job: Job,
    info: SourceInfo,
    facts: Facts = Facts(),  # noqa: B008
    running: Demand = _NOTHING,
) -> SourcePlan:
    """Decide how to read a source that has said what it is. UNKNOWN goes by the config.

    At a reload, all that is `running` goes on being read.
    """
    config = _as_found(job.source, info)
    is_live, is_compressed = (
        config.is_live,
        config.is_encoded if info is UNKNOWN else bool(info.tracks),
    )
    if config.is_realtime:
        pace = Pace.CLOCK
    else:
        pace = Pace.SOURCE if is_live or info.is_paced else Pace.OUTPUTS
    retimes = bool(config.fps) and is_compressed and not is_live
    is_camera = is_live and pace is Pace.SOURCE
    may_pass = _may_pass(config, info) and not retimes
    rates = tuple(
        _rate(output, config, pace)._replace(
            is_passed=may_pass and output.encoding == "source",
            when=None if is_gated(output) else plan_when(output),
        )
        for output in job.outputs
    )
    decoded = [rate for rate in rates if rate.rule != "none" and not rate.is_passed]
    kinds = {kind for output in job.outputs for kind in _kinds(output, config)}
    if "video" in kinds and info is not UNKNOWN:
        _check_copy(config, info, retimes)
    for output in job.outputs if info is not UNKNOWN and not is_live else ():
        _check_tracks(output, config, info)
    demand = Demand(
        pictures=running.pictures or bool(decoded or job.motion),
        passed=running.passed or any(rate.is_passed for rate in rates),
        video_packets=running.video_packets or "video" in kinds,
        audio=running.audio or "audio" in kinds,
        subtitles=running.subtitles or "subtitle" in kinds,
        # A recording's are times of day, which each of its segments turns into its own.
        start=0.0 if config.recording else config.start or 0.0,
        end=math.inf if config.recording else config.end or math.inf,
        frames=config.frames or math.inf,
        keyframes_only=config.keyframes_only,
        is_for_a_file=not is_live and any(output.is_video for output in job.outputs),
    )
    # Only a picture's pixels, or the moment at which it comes, tell whether an event has it.
    is_foreseen = not (job.motion or any(rate.when for rate in rates))
    drawn = facts.drawn or DrawnSize(config.mask_size)
    is_whole = is_live and is_compressed and not config.given("start", "end", "frames")
    queue: QueuePlan | None
    if is_live:
        queue = QueuePlan(_PACED_DEPTH, drops=True, is_last_resort=True)
    else:
        decodes_ahead = is_compressed and pace is Pace.OUTPUTS and not facts.has_one_core
        queue = _JOB_QUEUE if decodes_ahead or config.is_url else None
    return SourcePlan(
        demand=demand,
        rates=rates,
        clock="count" if retimes else (config.timestamps or "auto") if is_camera else "file",
        pace=pace,
        catches_up=is_live and config.is_url,
        loops=config.loop,
        reconnects=_reconnects(config),
        awaits_audio=not (is_live or retimes),
        watchdog=config.silence_limit if is_live and is_compressed else None,
        watches="packets"
        if demand.video_packets or demand.passed or config.keyframes_only
        else "pictures",
        decode_lag=_DECODE_LAG if is_live and is_compressed and demand.pictures else None,
        awaits_picture=(demand.pictures or demand.passed) and not (is_live and is_compressed),
        # A hardware decoder may not survive being flushed at every keyframe.
        defers=is_whole and not config.decoder,
        counts_orphans=is_whole,
        decoder_threads=_decoder_threads(config, facts),
        seeks_by=_seeks_by(config, rates)
        if facts.is_pulled and is_compressed and is_foreseen
        else None,
        skips_untaken=is_foreseen
        and not (is_live or retimes)
        and (bool(config.start) or all(r.rule != "all" or r.keyframes_only for r in decoded)),
        steps=_steps(job, retimes, drawn),
        watch=Watch(job.motion.ignore, config.mask, job.motion.sensitivity) if job.motion else None,
        queue=queue,
        shares_cpu=is_live,
    )


def can_follow(running: SourcePlan, revised: SourcePlan, info: SourceInfo) -> bool:
    """Tell whether a source that is being read can change to this plan between two packets."""
    return revised.demand == running.demand or revised.counts_orphans or not info.tracks


def plan_stream(
    job: Job,
    source: SourcePlan,
    info: SourceInfo,
    facts: Facts = Facts(),  # noqa: B008
    outputs: Sequence[Consumer] = (),
) -> StreamPlan:
    """Decide the rest. With `outputs`, each gets its target if `info` has the pictures' shape."""
    config = _as_found(job.source, info)
    # What a lossless publisher sends is a job, so reading it is one too.
    is_endless = config.is_endless and not (info.is_paced is False and source.pace is Pace.OUTPUTS)
    plans = [
        _plan_output(output, rate, config, source, info, is_endless, facts)
        for output, rate in zip(job.outputs, source.rates, strict=True)
    ]
    for number, output in enumerate(outputs):
        # What one output cannot take of a camera is that output's trouble alone, and may pass.
        try:
            plans[number] = fitted(plans[number], output, info)
        except ConfigError:
            if not config.is_live:
                raise
    return StreamPlan(
        source=source,
        outputs=tuple(plans),
        runs_until_stopped=is_endless,
        on_output_failure="go on" if is_endless else "fail",
        on_scale_failure="drop" if config.is_live else "fail",
        handover=_NEWEST_ONLY if config.is_live else _JOB_QUEUE,
        expected_frames=_expected_frames(config, info),
    )


def fitted(plan: OutputPlan, output: Consumer, info: SourceInfo) -> OutputPlan:
    """Complete an output's plan as far as `info` allows. Raises ConfigError if they clash."""
    if plan.takes and info.tracks:
        output.check_source(info)
    return with_target(plan, output, info) if info.shape and not plan.copies else plan


def _as_found(config: SourceConfig, info: SourceInfo) -> SourceConfig:
    """A finished playlist is a file. A live one comes in bursts, so the clock paces it."""
    if info.playlist == "finished" and config.live is None:
        return structs.replace(config, live=False)
    if (info.playlist or config.is_playlist) and config.is_live and config.realtime is None:
        return structs.replace(config, realtime=True)
    return config


def _reconnects(config: SourceConfig) -> bool:
    return config.is_live and config.path != "-"


def _may_pass(config: SourceConfig, info: SourceInfo) -> bool:
    """Tell whether packets alone say which pictures there are, and in which order."""
    if config.keyframes_only or config.zmq or config.feed:
        return False
    if info is UNKNOWN:
        return config.is_encoded or config.is_url
    has_order = not info.reorder_delay or (info.has_timestamps and info.pts == "stated")
    return bool(info.tracks) and info.tracks[0].codec in CODECS and has_order


def _check_copy(config: SourceConfig, info: SourceInfo, retimes: bool) -> None:
    if not info.tracks:
        raise ConfigError(f"{config.label} is not compressed, so codec: copy has nothing to do")
    if retimes and info.has_timestamps:
        raise ConfigError(f"source.fps would retime {config.label}, which codec: copy cannot do")


def _check_tracks(output: OutputConfig, source: SourceConfig, info: SourceInfo) -> None:
    for kind, key in (("audio", "audio"), ("subtitle", "subtitles")):
        usable = [track.number for track in info.tracks if track.kind == kind]
        if missing := [number for number in output.numbers_of(kind) if number not in usable]:
            has = f"only {usable}" if usable else "none"
            problem = f"{key} lists track {missing[0]}, but {source.label} has {has} to carry"
            raise ConfigError(f"{output.label}: {problem}")


def _rate(config: OutputConfig, source: SourceConfig, pace: Pace) -> Rate:
    keyframes_only = bool(config.keyframes_only)
    # A message has a pts, by which it would lie before `start`. A file has no other picture then.
    takes_held = bool(config.file or config.url) and not (
        keyframes_only or source.keyframes_only or config.when
    )
    if config.fps:  # an outage of a source that plays in real time stays a gap
        longest = math.inf if pace is Pace.OUTPUTS else max(LONGEST_PAUSE, 2 / float(config.fps))
        return Rate("constant", config.fps, longest, keyframes_only, takes_held)
    if config.copies:
        return Rate("none")
    most = (
        min(config.max_fps or FASTEST_GIF, FASTEST_GIF)
        if config.writer == "gif"
        else config.max_fps
    )
    return Rate("at most" if most else "all", most, math.inf, keyframes_only, takes_held)


def _kinds(config: OutputConfig, source: SourceConfig) -> frozenset[str]:
    """Return the kinds of packet that an output takes. A camera's audio must be a choice."""
    is_asked_for = bool(config.audio or config.audio_codec or config.audio_bitrate)
    wants_audio = is_asked_for or (config.audio is None and not source.is_live)
    wants_subtitles = not source.is_endless if config.subtitles is None else bool(config.subtitles)
    taken = {
        "video": config.copies,
        "audio": config.holds_audio and wants_audio,
        "subtitle": config.holds_audio and wants_subtitles,
    }
    return frozenset(kind for kind, is_taken in taken.items() if is_taken)


def _seeks_by(config: SourceConfig, rates: Sequence[Rate]) -> Literal["index", "scan"] | None:
    is_sparse = all(rate.rule == "at most" and (rate.fps or 0) <= _SPARSE_FPS for rate in rates)
    is_plain = not (config.is_paced or config.loop or config.is_joined or config.keyframes_only)
    if not (is_sparse and is_plain) or config.given("frames", "fps"):
        return None
    return "index" if config.is_url or config.start or config.end else "scan"


def _decoder_threads(config: SourceConfig, facts: Facts) -> DecoderThreads:
    if facts.has_one_core:
        return "none"
    if config.is_live:
        return "adaptive"
    is_few = config.keyframes_only or (config.frames == 1 and not config.start)
    return "slices" if is_few else "frames"


def _steps(job: Job, retimes: bool, drawn: DrawnSize) -> tuple[Step, ...]:
    config = job.source
    steps: list[Step] = [Retime(config.fps)] if config.fps and retimes else []
    if any(stated := Color(config.matrix, config.range, config.siting)):
        steps.append(Recolor(stated))
    if not config.use_aspect:
        steps.append(ignore_aspect)
    if config.rotate or config.flip:
        steps.append(AddTurn(Turn.of(config.rotate or 0, config.flip)))
    if config.mask:
        steps.append(Mask(config.mask, drawn, Log(job.name)))
    return tuple(steps)


def _plan_output(
    config: OutputConfig,
    rate: Rate,
    source: SourceConfig,
    reading: SourcePlan,
    info: SourceInfo,
    is_endless: bool,
    facts: Facts,
) -> OutputPlan:
    is_live, is_paced, retimes = (
        source.is_live,
        reading.pace is not Pace.OUTPUTS,
        reading.clock == "count",
    )
    delivery = config.delivery_for(is_paced)
    repeats_on_time = is_paced and bool(config.zmq and config.fps) and delivery == "latest"
    if repeats_on_time:
        queue = QueuePlan(_PACED_DEPTH, drops=True)
    elif facts.has_one_core or facts.is_pulled or _is_quick(config, delivery, is_live, facts):
        queue = None
    elif config.zmq and delivery == "latest":
        queue = _NEWEST_ONLY
    else:
        queue = QueuePlan(_PACED_DEPTH, drops=is_live) if is_paced else _JOB_QUEUE
    # Cameras give 4:2:2, which few players take. A codec for archives may keep it.
    is_for_players = not config.codec or any(n in config.codec for n in ("264", "265", "hevc"))
    is_camera_video = is_live and config.is_video
    has_h26x = bool(info.tracks) and info.tracks[0].codec in ("h264", "hevc")
    audio_start = None if source.is_joined or is_live or config.when else info.audio_start
    is_recorded = is_endless and config.is_video and config.file and config.label not in facts.piped
    return OutputPlan(
        takes=_kinds(config, source) - ({"audio", "subtitle"} if retimes else set()),
        format="yuv420p" if (is_camera_video or config.url) and is_for_players else None,
        rate=rate,
        queue=queue,
        is_paced=is_paced,
        gate=plan_when(config) if is_gated(config) else None,
        may_wait=not (is_paced or (facts.is_fed and config.label in facts.piped)),
        drain_seconds=_DRAIN_SECONDS * is_endless,
        on_failure="retry" if is_endless else "fail",
        writes_in_place=is_endless,
        is_recording=is_endless or config.is_segmented or is_gated(config),
        is_durable=facts.is_resumable,
        commit_seconds=_COMMIT_SECONDS
        if is_recorded or (is_endless and is_gated(config))
        else None,
        turn=(source.rotate or 0, source.autorotate) if source.rotate or source.flip else None,
        # An encoder's bytes depend on its thread count, and a batch's must not on its machine.
        encoder_threads=1 if facts.has_one_core else 0,
        suggests_copy=is_camera_video and has_h26x and not (config.changes_frames or source.mask),
        tags=() if is_live else info.tags,
        chapters=()
        if retimes or source.is_joined or config.when or config.metadata == "none"
        else info.chapters,
        audio_start=None if audio_start is None else max(audio_start, reading.demand.start),
        delivery=delivery,
        may_delay_start=not is_live,
        allows_gaps=is_endless,
        repeats_on_time=repeats_on_time,
        may_idle=is_live and bool(config.zmq) and delivery == "latest" and not config.fps,
    )


def _is_quick(config: OutputConfig, delivery: str, is_live: bool, facts: Facts) -> bool:
    """Tell whether a write takes only microseconds, or else waits when the stream may too."""
    if not config.zmq:
        return config.label in facts.discarded and config.writer in ("raw", "y4m")
    if config.encoding in ("jpeg", "h264") or config.protocol == "imagezmq-req":
        return False
    return delivery == "latest" or not is_live


def _expected_frames(config: SourceConfig, info: SourceInfo) -> int | None:
    is_unknown = config.loop or config.is_live or config.keyframes_only or config.is_joined
    length = None if is_unknown else info.length
    if length and info.rate:
        last = min(length, (config.end or math.inf) * info.rate)
        length = math.ceil(last) - math.ceil((config.start or 0) * info.rate)
    return min(filter(None, (config.frames, length)), default=None)
