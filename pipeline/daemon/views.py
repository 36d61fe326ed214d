"""What the status page shows. All of it is worked out when it is asked for."""

import time
from collections.abc import Mapping
from typing import Any

import msgspec

from pipeline.core.event import Event
from pipeline.core.logs import one_line
from pipeline.core.picture import Boxes
from pipeline.core.redaction import redact
from pipeline.daemon.health import cause_of, disk_of, state_of, trouble_of
from pipeline.engine.output import Output
from pipeline.engine.stream import Stream
from pipeline.report.summary import summarize

_RATE_SECONDS = 3


def overview(streams: Mapping[str, Stream]) -> dict[str, Any]:
    """Each stream's summary, with what only a running one has."""
    summary = summarize({name: stream.stats for name, stream in streams.items()})
    views = []
    for name, stream in streams.items():
        view = msgspec.to_builtins(summary.streams[name])
        view |= {
            "name": name,
            "state": state_of(stream),
            "cause": _text(cause_of(stream)),
            "recent_fps": _recent_rate(stream),
            "source": _text(stream.job.source.label),
            "last_error": _text(view["last_error"]),
            **_size_and_format(stream),
            **_events(stream),
            "shapes": _shapes(stream),
            "outputs": [
                _output(output, figures)
                for output in stream.outputs
                if (figures := view["outputs"].get(output.name))
            ],
        }
        views.append(view)
    return {"streams": views}


def _size_and_format(stream: Stream) -> dict[str, Any]:
    if picture := stream.outputs.newest:
        return {"size": picture.shape.upright.size, "format": picture.pixels.format}
    video = (group := stream.control.group) and group.keyframe.info.tracks[0]
    return {"size": video and video.size, "format": video and video.codec}


def _events(stream: Stream) -> dict[str, Any]:
    current, recent = stream.events.current, stream.stats.recent_events.copy()
    return {
        "event": current and _event(current),
        "recent_events": [_event(event) for event in reversed(recent)],
        "is_dated": stream.events.is_dated,
    }


def _event(event: Event) -> dict[str, Any]:
    view: dict[str, Any] = msgspec.to_builtins(event)
    return view | {"files": list(map(_text, event.files))}


def _shapes(stream: Stream) -> dict[str, Any]:
    """`size` is that of the picture in which they are given, and `aspect` how it is shown."""
    job, picture = stream.job, stream.outputs.newest
    shape = picture.shape.upright if picture else stream.thumbnail_shape
    return {
        "size": stream.control.drawn.size or (shape and shape.size),
        "aspect": shape and float(shape.pixel_aspect) * shape.size[0] / shape.size[1],
        "mask": job.source.mask,
        "ignore": job.motion.ignore if job.motion else (),
        "motion": _shares(picture.motion, shape.size)
        if picture and picture.motion and shape
        else (),
    }


def _shares(boxes: Boxes, size: tuple[int, int]) -> list[list[float]]:
    return [[edge / side for edge, side in zip(box, size * 2, strict=True)] for box in boxes]


def _output(output: Output, view: dict[str, Any]) -> dict[str, Any]:
    disk = disk_of(output)
    return view | {
        "name": _text(output.name),
        "error": _text(trouble_of(output)),
        "recent_ms": [[ns / 1e6 for ns in times] for times in output.stats.recent.copy()],
        "disk": disk and disk._asdict(),
    }


def _recent_rate(stream: Stream) -> float:
    now = time.perf_counter_ns()
    recent = [at for at in stream.stats.arrivals.copy() if now - at < _RATE_SECONDS * 1e9]
    if len(recent) < 2 or recent[-1] == recent[0]:
        return 0.0
    return (len(recent) - 1) * 1e9 / (recent[-1] - recent[0])


def _text(text: str | None) -> str | None:
    return text and one_line(redact(text))
