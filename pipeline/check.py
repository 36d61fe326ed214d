"""--check: what a config would do. It writes nothing, binds nothing and calls no camera."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from msgspec import structs

from pipeline.config.model import Config, Job
from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.intake import intake
from pipeline.logs import one_line
from pipeline.picture import Picture
from pipeline.redaction import redact
from pipeline.resizer import Resizer
from pipeline.sinks.destination import check_folder, is_stream
from pipeline.stream import Stream
from pipeline.timing import check_replaceable


def describe(config: Config, resume: bool) -> str:
    if config.is_batch:
        from pipeline.batch.plan import plan_batch

        plan = plan_batch(config, resume)
        lines = [
            f"{job.source.path} -> {', '.join(str(o.file) for o in job.outputs)}"
            for _, job in plan.jobs
        ]
        lines.append(f"{len(plan.jobs)} files to do, {plan.skipped} done before")
    else:
        lines = [line for job in config.jobs() for line in _stream_lines(job)]
    if config.timing:
        if not config.is_batch:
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
        facts[:0] = [f"{frame.width}x{frame.height} {frame.format}", *rate]
        for resizer, numbers in stream.plan(first):
            shapes |= dict.fromkeys(numbers, resizer)
    yield f"{job.name}:"
    yield f"  from {source.label}: {', '.join(facts) or 'not opened by --check'}"
    for number, output in enumerate(stream.outputs):
        facts = [output.stats.picture] if number in shapes else []
        facts += _settings(output.config, source)
        if number in shapes:
            facts.append(f"backend {output.stats.backend}")
            if others := [n for n in shapes if n < number and shapes[n] is shapes[number]]:
                facts.append(f"shares the scaling of {stream.outputs[others[0]].name}")
        yield f"  to {output.name}: {', '.join(facts)}"


def _first_picture(source: SourceConfig, stream: Stream) -> Picture | None:
    if source.zmq or source.is_url or source.is_device or (source.path and is_stream(source.path)):
        return None
    with closing(intake(structs.replace(source, live=False), stream.context)) as pictures:
        return next(pictures)


def _settings(output: OutputConfig, source: SourceConfig) -> list[str]:
    settings = output.scale.arguments() | {"filter": output.scale.filter or "bilinear"}
    if output.zmq:
        follows = source.zmq and not source.is_paced and not output.delivery
        settings["delivery"] = "as upstream" if follows else output.delivery_for(source.is_paced)
        settings["encoding"] = output.encoding or "raw"
    settings["container"] = output.writer
    for key in ("codec", "max_fps", "segment", "keep", "protocol", "topic", "connect", "quality"):
        settings[key] = getattr(output, key)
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
