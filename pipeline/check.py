"""--check: what a config would do. It writes nothing, binds nothing and calls no camera."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from msgspec import structs

from pipeline.config.model import Config, Job
from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.intake import intake
from pipeline.logs import counted, one_line
from pipeline.picture import Picture, describe_frames
from pipeline.redaction import redact
from pipeline.resizer import Resizer
from pipeline.runner import is_batch
from pipeline.sinks.destination import check_folder, is_stream
from pipeline.stream import Stream
from pipeline.timing import check_replaceable


def describe(config: Config, jobs: int | None, cluster: str | None, resume: bool) -> str:
    if as_batch := is_batch(config, jobs, cluster, resume):
        from pipeline.batch.plan import plan_batch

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
    source, stream = job.source, Stream(job, lambda row: None)
    if source.curve:
        source.curve.keys()
    traits = {"live": source.is_live, "realtime": source.is_realtime, "looped": source.loop}
    facts = [trait for trait, holds in traits.items() if holds]
    if source.frames:
        facts.append(f"at most {source.frames} frames")
    shapes: dict[int, Resizer] = {}
    if first := _first_picture(source, stream):
        frame = first.frame
        rate = [f"{float(first.rate):.5g} fps"] if first.rate else []
        facts[:0] = [describe_frames(frame.size, frame.format), *rate]
        for resizer, numbers in stream.plan(first):
            shapes |= dict.fromkeys(numbers, resizer)
    yield f"{job.name}:"
    yield f"  from {source.label}: {', '.join(facts) or 'not opened by --check'}"
    for number, output in enumerate(stream.outputs):
        facts = _settings(output.config, source, is_planned=number in shapes)
        if number in shapes:
            scaler = shapes[number].scaler
            facts.insert(0, describe_frames(scaler.size, scaler.out_format))
            facts.append(f"backend {scaler.backend}")
            if others := [n for n in shapes if n < number and shapes[n] is shapes[number]]:
                facts.append(f"shares the scaling of {stream.outputs[others[0]].name}")
        yield f"  to {output.name}: {', '.join(facts)}"


def _first_picture(source: SourceConfig, stream: Stream) -> Picture | None:
    if source.zmq or source.is_url or source.is_device or (source.path and is_stream(source.path)):
        return None
    with closing(intake(structs.replace(source, live=False), stream.context)) as pictures:
        return next(pictures)


def _settings(output: OutputConfig, source: SourceConfig, is_planned: bool) -> list[str]:
    settings = output.scale.arguments() | {"filter": output.scale.filter or "bilinear"}
    if is_planned:  # the frames themselves are described
        settings |= dict.fromkeys(("size", "out_format"))
    if output.zmq:
        follows = source.zmq and not source.is_paced and not output.delivery
        settings["delivery"] = "as upstream" if follows else output.delivery_for(source.is_paced)
        settings["encoding"] = output.encoding or "raw"
    settings["container"] = output.writer
    for key in ("codec", "max_fps", "protocol", "topic", "connect", "quality"):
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
