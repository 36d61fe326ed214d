"""--check: what a config would do. It writes nothing, binds nothing and calls no camera."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from pipeline.config.model import Config, Job
from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.core.logs import counted, one_line
from pipeline.core.picture import Picture, describe_frames
from pipeline.core.plan import Demand, OutputPlan, Pace, QueuePlan, StreamPlan
from pipeline.core.redaction import redact
from pipeline.engine.playback import Playback
from pipeline.engine.stream import Stream
from pipeline.report.timing_log import check_replaceable
from pipeline.runner import is_batch
from pipeline.sinks.files.destination import check_folder, is_stream
from pipeline.steps.resize import Resizer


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
    if source.curve:
        source.curve.keys()
    facts = ["looped"] * source.loop
    if source.frames:
        facts.append(f"at most {source.frames} frames")
    shapes: dict[int, Resizer] = {}
    if first := _first_picture(source, stream):
        stream.settle(first)
        frame, video = first.frame, first.info.tracks[:1]
        size, format = (frame.size, frame.format) if frame else (video[0].size, video[0].codec)
        rate = [f"{float(first.rate):.5g} fps"] if first.rate else []
        facts[:0] = [describe_frames(size or (0, 0), format), *rate]
        for resizer, numbers in stream.scalings_for(first):
            shapes |= dict.fromkeys(numbers, resizer)
    plan = stream.plan
    yield f"{job.name}: {_kind_of_run(plan, source)}"
    yield f"  from {source.label}: {', '.join(facts) or 'not opened by --check'}"
    yield f"    read {_thread(plan.source.queue)}"
    yield f"    for {_demand(plan.source.demand)}"
    for number, output in enumerate(stream.outputs):
        follows = bool(source.zmq) and plan.source.pace is Pace.OUTPUTS
        facts = _settings(output.config, plan.outputs[number], follows, number in shapes)
        if number in shapes:
            scaler = shapes[number].scaler
            facts.insert(0, describe_frames(scaler.size, scaler.out_format))
            facts.append(f"backend {scaler.backend}")
            if others := [n for n in shapes if n < number and shapes[n] is shapes[number]]:
                facts.append(f"shares the scaling of {stream.outputs[others[0]].name}")
        yield f"  to {output.name}: {', '.join(facts)}"
        yield f"    written {_thread(plan.outputs[number].queue)}"


def _kind_of_run(plan: StreamPlan, source: SourceConfig) -> str:
    if source.zmq and not plan.source.is_live:
        return "ends with its upstream, and is paced as that is"
    traits = ["runs until it is stopped" if plan.is_endless else "ends by itself"]
    traits += [f"paced by {plan.source.pace.value}", *["live"] * plan.source.is_live]
    return ", ".join(traits + ["reconnects"] * plan.source.reconnects)


def _demand(demand: Demand) -> str:
    limits = " and ".join(f"{float(rate):.5g}" for rate in demand.rates if rate)
    kind = "keyframes" if demand.keyframes_only else "frames"
    parts = [f"{kind} at {limits} fps" if all(demand.rates) else f"all {kind}"] * bool(demand.rates)
    parts += ["the video's packets"] * demand.video_packets + ["any sound"] * demand.sound
    parts += [f"from {demand.start:g} s"] * bool(demand.start)
    return ", ".join(parts + [f"until {demand.end:g} s"] * (demand.end < math.inf))


def _thread(queue: QueuePlan | None) -> str:
    if not queue:
        return "on the stream's thread"
    when_full = "drops its oldest" if queue.drops else "waits"
    return f"on its own thread, with a queue of {queue.depth} that {when_full} when full"


def _first_picture(source: SourceConfig, stream: Stream) -> Picture | None:
    if source.zmq or source.is_url or source.is_device or (source.path and is_stream(source.path)):
        return None
    once = stream.plan.source._replace(reconnects=False)
    with closing(Playback(source, replace(stream.source, plan=once)).items()) as items:
        return next(item for item in items if isinstance(item, Picture))


def _settings(output: OutputConfig, plan: OutputPlan, follows: bool, is_planned: bool) -> list[str]:
    settings = output.scale.arguments() | {"filter": output.scale.filter or "bilinear"}
    if plan.copies:
        settings = {}
    elif is_planned:  # the frames themselves are described
        settings |= dict.fromkeys(("size", "out_format"))
    if output.zmq:
        settings["delivery"] = output.delivery or ("as upstream" if follows else plan.delivery)
        settings["encoding"] = output.encoding or "raw"
    settings["container"] = output.writer
    for key in ("codec", "max_fps", "fps", "protocol", "topic", "connect", "quality"):
        settings[key] = getattr(output, key)
    settings["segment"] = output.segment and f"{output.segment:g} s"
    if output.keep:
        seconds, size = output.keep
        limits = ((seconds, 3600, "h"), (size, 1e9, "GB"))
        settings["keep"] = " and ".join(f"{n / unit:g} {name}" for n, unit, name in limits if n)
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
