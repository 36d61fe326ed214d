"""--check: what a config would do. It writes nothing, binds nothing and calls no camera."""

import math
from collections.abc import Iterator
from pathlib import Path

from pipeline.config.model import Config, Job
from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.core.filetypes import is_stream
from pipeline.core.info import UNKNOWN, SourceInfo
from pipeline.core.logs import counted, one_line
from pipeline.core.picture import describe_frames
from pipeline.core.plan import OutputPlan, Pace, QueuePlan, SourcePlan, StreamPlan
from pipeline.core.redaction import redact
from pipeline.engine.queue import FRAME, PACKET
from pipeline.engine.stream import Stream
from pipeline.report.timing_log import check_replaceable
from pipeline.runner import is_batch
from pipeline.sinks.files.destination import check_folder


def describe(config: Config, jobs: int | None, cluster: str | None, resume: bool) -> str:
    if as_batch := is_batch(config, jobs, cluster, resume):
        from pipeline.batch.jobs import plan_batch

        plan = plan_batch(config, resume)
        lines = [
            f"{job.source.path} -> {', '.join(str(o.file) for o in job.outputs)}"
            for _, job in plan.jobs
        ]
        lines.append(f"{counted(len(plan.jobs), 'file')} to do, {plan.skipped} done before")
    else:
        lines = [line for job in config.jobs() for line in _stream_lines(job)]
    if config.timing:
        if not as_batch:
            check_folder(Path(config.timing))
        check_replaceable(Path(config.timing), config.overwrite)
        lines.append(f"timing log: {config.timing}")
    if config.status:
        lines.append("status page: {}:{}".format(*config.status.listen))
    return "\n".join(one_line(redact(line)) for line in lines)


def _stream_lines(job: Job) -> Iterator[str]:
    source, stream = job.source, Stream(job)
    for output in stream.outputs:
        output.sink.check()
    if source.curve:
        source.curve.keys()
    is_file = not (
        source.zmq or source.is_url or source.is_device or (source.path and is_stream(source.path))
    )
    info = stream.describe() if is_file else UNKNOWN
    plan = stream.rehearse(info)
    yield f"{job.name}: {_kind_of_run(plan, source)}"
    yield f"  from {source.label}: {', '.join(_facts(source, info)) or 'not opened by --check'}"
    yield f"    read {_thread(plan.source.queue)}"
    if lag := plan.source.decode_lag:
        yield f"    decoded on its own thread, which skips ahead if {lag:g} s behind at a keyframe"
    yield f"    for {_demand(plan.source)}"
    targets = [output.target for output in plan.outputs]
    for number, (config, own) in enumerate(zip(job.outputs, plan.outputs, strict=True)):
        facts = _settings(config, own, bool(source.zmq) and plan.source.pace is Pace.OUTPUTS)
        if target := own.target:
            facts.insert(0, describe_frames(target.shape.size, target.shape.format))
            facts.append(f"backend {target.scaler.backend}")
            if (first := targets.index(target)) < number:
                facts.append(f"shares the scaling of {job.outputs[first].label}")
        yield f"  to {config.label}: {', '.join(facts)}"
        yield f"    written {_thread(own.queue, own.copies)}"


def _facts(source: SourceConfig, info: SourceInfo) -> Iterator[str]:
    if info.shape:
        yield describe_frames(info.shape.upright.size, info.shape.format)
    elif info.tracks:
        yield describe_frames(info.tracks[0].size or (0, 0), info.tracks[0].codec)
    if info.rate:
        yield f"{float(info.rate):.5g} fps"
    if source.mask:
        yield f"with {counted(len(source.mask), 'mask')}"
    if source.loop:
        yield "looped"
    if source.frames:
        yield f"at most {source.frames} frames"


def _kind_of_run(plan: StreamPlan, source: SourceConfig) -> str:
    drops = plan.source.queue is not None and plan.source.queue.drops
    if source.zmq and not drops:
        return "ends with its upstream, and is paced as that is"
    traits = ["runs until it is stopped" if plan.runs_until_stopped else "ends by itself"]
    traits += [f"paced by {plan.source.pace.value}", *["live"] * drops]
    return ", ".join(traits + ["reconnects"] * plan.source.reconnects)


def _demand(plan: SourcePlan) -> str:
    demand, rates = plan.demand, [r.fps for r in plan.rates if r.rule != "none" and not r.is_passed]
    limits = " and ".join(f"{float(rate):.5g}" for rate in rates if rate)
    kind = "keyframes" if demand.keyframes_only else "frames"
    parts = [f"{kind} at {limits} fps" if all(rates) else f"all {kind}"] * bool(rates)
    parts += ["motion"] * bool(plan.watch)
    parts += ["the video's packets"] * (demand.video_packets or demand.passed) + [
        "any sound"
    ] * demand.audio
    parts += [f"from {demand.start:g} s"] * bool(demand.start)
    return ", ".join(parts + [f"until {demand.end:g} s"] * (demand.end < math.inf))


def _thread(queue: QueuePlan | None, has_packets: bool = False) -> str:
    if not queue:
        return "on the stream's thread"
    when_full = "drops its oldest" if queue.drops else "waits"
    depth = f"{queue.depth * FRAME // PACKET} packets" if has_packets else queue.depth
    return f"on its own thread, with a queue of {depth} that {when_full} when full"


def _settings(output: OutputConfig, plan: OutputPlan, follows: bool) -> list[str]:
    settings = output.scale.arguments() | {"filter": output.scale.filter or "bilinear"}
    if plan.copies:
        settings = {}
    elif plan.target:  # the frames themselves are described
        settings |= dict.fromkeys(("size", "out_format"))
    if output.zmq:
        settings["delivery"] = output.delivery or ("as upstream" if follows else plan.delivery)
        settings["encoding"] = output.encoding or "raw"
    settings["container"] = output.writer
    keys = (
        "codec audio audio_codec audio_bitrate subtitles max_fps fps protocol topic connect quality"
    )
    for key in keys.split():
        settings[key] = getattr(output, key)
    if when := plan.gate or plan.rate.when:
        settings["when"] = " or ".join(sorted(when.kinds))
        settings |= {
            "before": f"{when.before:g} s" if when.before else None,
            "after": f"{when.after:g} s",
        }
    settings["segment"] = output.segment and f"{output.segment:g} s"
    if output.keep:
        seconds, size = output.keep
        limits = ((seconds, 3600, "h"), (size, 1e9, "GB"))
        settings["keep"] = " and ".join(f"{n / unit:g} {name}" for n, unit, name in limits if n)
    settings["min_free"], settings["keyframes_only"] = (
        output.min_free and str(output.min_free),
        output.keyframes_only,
    )
    settings["curve"] = bool(output.curve) or None
    return [
        f"{key.removeprefix('out_')} {_shown(value)}"
        for key, value in settings.items()
        if value is not None
    ]


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(_shown(item) for item in value if item is not None)}]"
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value:g}" if isinstance(value, float) else str(value)
