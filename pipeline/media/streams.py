"""Which of a container's streams are read, and what is said of the others."""

from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.logs import counted
from pipeline.media import compat, libav
from pipeline.media.report import Report

_TEXT = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these as a terminal does
_MOST_STILLS = 2  # a motion photo keeps so many beside its clip, in a larger track
_DEFAULT_BONUS = 5_000_000  # in pixels, as the ffmpeg command weighs a stream marked as default


def holds_video(path: Path) -> bool:
    try:
        with compat.open_input(str(path.absolute()), None, {"pattern_type": "none"}, None) as found:
            codecs = [stream.codec_context for stream in _videos(found)]
            return found.format.name not in _TEXT and any(codec and codec.width for codec in codecs)
    except (av.FFmpegError, OSError):
        return False


def _videos(container: InputContainer) -> list[av.VideoStream]:
    return [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]


def video_stream(container: InputContainer, number: int | None, report: Report) -> av.VideoStream:
    """Pick the video stream of this number, or else the moving one that ffmpeg would."""
    label, log, streams = report.label, report.log, _videos(container)
    if not streams:
        raise PipelineError(f"{label} has no video{', only audio' * bool(container.streams.audio)}")
    if number is not None and number >= len(streams):
        has = counted(len(streams), "video stream")
        raise ConfigError(f"source.video_stream is {number}, but {label} has {has}, from 0")
    moving = [stream for stream in streams if not 0 < stream.frames <= _MOST_STILLS]
    stream = max(moving or streams, key=_merit) if number is None else streams[number]
    if not (codec := stream.codec_context):
        raise PipelineError(f"{label} is cut short, or its codec is one that FFmpeg lacks")
    if number is None and len(streams) > 1:
        template = (
            "%s has %d video streams; taking number %d, %dx%d, as source.video_stream is unset"
        )
        log.info(template, label, len(streams), streams.index(stream), codec.width, codec.height)
    return stream


def _merit(stream: av.VideoStream) -> tuple[int, int]:
    if not (codec := stream.codec_context):
        return -1, 0
    is_default = bool(stream.disposition & Disposition.default)
    return codec.width * codec.height + _DEFAULT_BONUS * is_default, stream.frames


def other_streams(video: av.VideoStream) -> tuple[list[tuple[Any, int]], list[tuple[str, str]]]:
    """Return the audio and subtitles that go with a video, each with its number in its kind.

    Also returns the kind and the name of all that cannot be carried.
    """
    container: Any = video.container
    streams, carried, left = container.streams, [], []
    programs = libav.programs_of(video)
    for kind, name in ((streams.audio, "sound"), (streams.subtitles, "subtitles")):
        for number, stream in enumerate(kind):
            codec, own = stream.codec_context, libav.programs_of(stream)
            if programs and own and not programs & own:
                left.append((stream.type, f"{name} of another programme"))
            elif not codec or (stream.type == "audio" and not codec.sample_rate):
                left.append((stream.type, f"{name} that FFmpeg cannot make out"))
            else:
                carried.append((stream, number))
    if others := len(_videos(container)) - 1:
        left.append(("video", counted(others, "more video stream")))
    has_chapter_track = bool(container.chapters()) and "mp4" in container.format.name
    counts = {
        "cover": len(streams.video) - len(_videos(container)),
        "data track": len(streams.data[has_chapter_track:]),
        "attachment": len(streams.attachments),
    }
    return carried, left + [("other", counted(n, what)) for what, n in counts.items() if n]
