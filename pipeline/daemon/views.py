"""What the status page shows. All of it is worked out when it is asked for."""

import time
from collections.abc import Mapping
from typing import Any, get_args

import msgspec

from pipeline.core.logs import one_line
from pipeline.core.redaction import redact
from pipeline.engine.stream import Stream
from pipeline.report.counters import State
from pipeline.report.summary import summarize
from scaler import Scaler

THUMBNAIL = (384, 216)
STATES = (*get_args(State), "stalled", "degraded")

_RATE_SECONDS = 3
_BLOCKED = 30  # drops with no frame between them


def state_of(stream: Stream) -> str:
    """As in its figures, or what they cannot say: that frames have stopped, or go nowhere."""
    stats, source, newest = stream.stats, stream.job.source, stream.outputs.newest
    outputs = stats.outputs.values()
    # A copy is recorded even if no picture has ever been decoded for the other outputs.
    has_begun = stats.state == "running" or (stats.state == "starting" and stats.written_ns)
    if has_begun and any(out.error or out.drops_in_a_row >= _BLOCKED for out in outputs):
        return "degraded"
    if stats.state != "running":
        return stats.state
    timeout = max(source.silence_limit, 2 * newest.info.period if newest else 0)
    is_silent = stats.arrivals and time.monotonic_ns() - stats.arrivals[-1] > timeout * 1e9
    return "stalled" if is_silent else "running"


def overview(streams: Mapping[str, Stream]) -> dict[str, Any]:
    """Each stream's summary, with what only a running one has."""
    summary = summarize({name: stream.stats for name, stream in streams.items()})
    views = []
    for name, stream in streams.items():
        view = msgspec.to_builtins(summary.streams[name])
        view |= {
            "name": name,
            "state": state_of(stream),
            "recent_fps": _recent_rate(stream),
            "source": _text(stream.job.source.label),
            "last_error": _text(view["last_error"]),
            **_size_and_format(stream),
            "outputs": [_output(stream, *item) for item in view["outputs"].items()],
        }
        views.append(view)
    return {"streams": views}


def _size_and_format(stream: Stream) -> dict[str, Any]:
    if picture := stream.outputs.newest:
        return {"size": picture.pixels.size, "format": picture.pixels.format}
    video = (packet := stream.outputs.newest_keyframe) and packet.info.tracks[0]
    return {"size": video and video.size, "format": video and video.codec}


def _output(stream: Stream, name: str, view: dict[str, Any]) -> dict[str, Any]:
    recent = [[ns / 1e6 for ns in times] for times in stream.stats.outputs[name].recent.copy()]
    return view | {"name": _text(name), "error": _text(view["error"]), "recent_ms": recent}


def thumbnail(stream: Stream) -> bytes | None:
    from pipeline.media.decode import picture_of_keyframe
    from pipeline.media.images import ImageEncoder

    picture, keyframe = stream.outputs.newest, stream.outputs.newest_keyframe
    if keyframe and not picture:  # a stream that only copies has no pictures
        picture = picture_of_keyframe(keyframe)
    if not picture:
        return None
    frame = picture.pixels
    scaler = Scaler(
        frame.size,
        THUMBNAIL,
        frame.format,
        fit="contain",
        pixel_aspect=picture.pixel_aspect,
        out_format="yuvj420p",
        out_matrix="bt601",
        out_siting="center",
        tone_map=True,
        peak_nits=picture.color_metadata.peak_nits,
    )
    return ImageEncoder("mjpeg", 75).encode(scaler.scale(frame))


def _recent_rate(stream: Stream) -> float:
    now = time.monotonic_ns()
    recent = [at for at in stream.stats.arrivals.copy() if now - at < _RATE_SECONDS * 1e9]
    if len(recent) < 2 or recent[-1] == recent[0]:
        return 0.0
    return (len(recent) - 1) * 1e9 / (recent[-1] - recent[0])


def _text(text: str | None) -> str | None:
    return text and one_line(redact(text))
