"""Which of a container's streams are read, and what is said of the others."""

from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from pipeline.config.source import SourceConfig
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.logs import Log, counted
from pipeline.core.plan import Demand
from pipeline.media import compat

_TEXT = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these as a terminal does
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


def video_stream(container: InputContainer, config: SourceConfig, log: Log) -> av.VideoStream:
    label, number = config.label, config.video_stream
    streams = _videos(container)
    if not streams:
        raise PipelineError(f"{label} has no video{', only audio' * bool(container.streams.audio)}")
    if number is not None and number >= len(streams):
        has = counted(len(streams), "video stream")
        raise ConfigError(f"source.video_stream is {number}, but {label} has {has}, from 0")
    stream = max(streams, key=_merit) if number is None else streams[number]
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


def other_streams(
    container: InputContainer, demand: Demand, is_retimed: bool, label: str, log: Log
) -> list[Any]:
    """The sound and the subtitles that are demanded, and can be carried."""
    streams = container.streams
    if streams.audio and not demand.sound:
        log.info("%s has audio, which is not carried", label)
    if streams.subtitles and not demand.subtitles:
        log.info("%s has subtitles, which are not carried", label)
    covers = [s for s in streams.video if s.disposition & Disposition.attached_pic]
    # MP4's chapters are a track of data too.
    data = (
        streams.data[1:]
        if container.chapters() and "mp4" in container.format.name
        else streams.data
    )
    for what, found in (
        ("cover", covers),
        ("data track", data),
        ("attachment", streams.attachments),
    ):
        if found and demand.subtitles:
            log.info(f"%s has {counted(len(found), what)} that no output gets", label)

    wanted: list[Any] = [*streams.audio * demand.sound, *streams.subtitles * demand.subtitles]
    if wanted and is_retimed:
        log.warning("%s loses its sound and subtitles, since source.fps changes its timing", label)
        return []
    for stream in wanted:
        if why := _why_not_carried(stream):
            log.warning("%s has %s, which no output gets", label, why)
    return [stream for stream in wanted if not _why_not_carried(stream)]


def _why_not_carried(stream: Any) -> str | None:
    codec = stream.codec_context
    if stream.type == "audio":
        return None if codec and codec.sample_rate else "sound that FFmpeg cannot make out"
    return None if codec and codec.codec.text_sub else "subtitles that are not text"
