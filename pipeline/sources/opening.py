"""Opens a file, a URL or a device with FFmpeg."""

import errno
import os
import re
from contextlib import suppress
from pathlib import Path

import av
from av.container import InputContainer

from pipeline.config.source import SourceConfig
from pipeline.core import filetypes
from pipeline.core.errors import PipelineError, reason
from pipeline.core.logs import Log
from pipeline.core.plan import Demand, Pace, SourcePlan
from pipeline.media import compat
from pipeline.media.download import HLS_OPTIONS, segment_opener
from pipeline.media.pipe import Pipe
from pipeline.sources import tls
from pipeline.sources.base import SourceContext

_BARE = (".mjpeg", ".mjpg", ".h264", ".264", ".h265", ".265", ".hevc")
_NO_INDEX = "its index (the moov box) is missing, as when a recording or a copy was cut off"


def open_container(
    config: SourceConfig, context: SourceContext, pipe: Pipe | None
) -> InputContainer:
    assert config.path
    options = _options(config, context.plan, pipe) | (config.options or {})
    try:
        if pipe:
            try:
                return compat.open_input(pipe, None, options, None)
            finally:
                pipe.check()
        if config.is_url:
            return _log_in(config, options, context.log)
        if config.is_device:
            return compat.open_input(config.path, "v4l2", options, config.silence_limit)
        sequence = filetypes.Sequence.read_as(config.path)
        name = sequence.for_ffmpeg() if sequence else str(Path(config.path).absolute())
        return compat.open_input(name, None, options, None)
    except av.ExitError:
        raise PipelineError(
            f"{config.label} did not answer in {config.silence_limit:g} s"
        ) from None
    except (av.InvalidDataError, av.EOFError) as error:
        hint = "" if config.is_encoded else "; if it is raw, give source.size (--in-size)"
        cause = _NO_INDEX if not pipe and _lacks_index(Path(config.path)) else reason(error) + hint
        raise PipelineError(f"cannot read {config.label}: {cause}") from None
    except av.FFmpegError as error:
        if error.errno == errno.EIO and (why := tls.why_refused(config)):
            raise PipelineError(f"cannot read {config.label}: {why}") from None
        if error.errno == errno.EINVAL and config.is_device and config.format:
            raise PipelineError(f"{config.label} does not offer {config.format}") from None
        raise


def _lacks_index(path: Path) -> bool:
    """Whether it is an MP4 without that box."""
    boxes: list[bytes] = []
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        while len(header := file.read(16)) >= 8 and (not boxes or boxes[0] == b"ftyp"):
            boxes.append(header[4:8])
            size = int.from_bytes(header[:4])
            if not 8 <= (size := int.from_bytes(header[8:]) if size == 1 else size) < 1 << 60:
                break
            file.seek(size - len(header), os.SEEK_CUR)
    return boxes[:1] == [b"ftyp"] and not {b"moov", b"meta"} & set(boxes)


def _log_in(config: SourceConfig, options: dict[str, str], log: Log) -> InputContainer:
    """A password from a variable is taken literally, and then as one that was escaped already."""
    url = config.path or ""
    try:
        return _open_url(url, config, options, log)
    except av.HTTPUnauthorizedError:
        login, at, rest = url.partition("@")
        if not at or (unescaped := re.sub("%25(?=[0-9A-Fa-f]{2})", "%", login)) == login:
            raise
        return _open_url(unescaped + at + rest, config, options, log)


def _open_url(url: str, config: SourceConfig, options: dict[str, str], log: Log) -> InputContainer:
    if config.scheme not in ("rtsp", "rtsps"):
        return _open_stream(url, config, options)
    transport = {"rtsp_transport": config.transport or "tcp"}
    try:
        return compat.open_input(url, None, transport | options, config.silence_limit)
    except av.FFmpegError as error:
        is_chosen = config.transport or "rtsp_transport" in options or config.scheme == "rtsps"
        if error.errno != errno.EPROTONOSUPPORT or is_chosen:
            raise
    log.info("%s refuses TCP, so it is read over UDP", config.label)
    return compat.open_input(url, None, options | {"rtsp_transport": "udp"}, config.silence_limit)


def _open_stream(url: str, config: SourceConfig, options: dict[str, str]) -> InputContainer:
    """FFmpeg's own way with HLS keeps cookies and follows a moved playlist, so it comes first."""
    timeout, is_playlist = config.silence_limit, config.is_playlist
    if not (is_playlist and config.verify_tls):
        try:
            container = compat.open_input(url, None, options, timeout)
        except av.FFmpegError as error:  # perhaps since it checked a segment's certificate
            if not (is_playlist and (error.errno == errno.EIO or isinstance(error, ValueError))):
                raise
        else:
            if not (container.format.name == "hls" and config.verify_tls):
                return container
            container.close()
    opener = segment_opener(options, timeout)
    return compat.open_input(url, "hls", options | HLS_OPTIONS, timeout, opener)


def _probing(config: SourceConfig, plan: SourcePlan, pipe: Pipe | None) -> dict[str, str]:
    """By default FFmpeg would hold back seconds of a camera's frames, and give them all at once."""
    is_bare = pipe.is_jpeg or pipe.is_bare_video if pipe else config.extension in _BARE
    if not plan.is_live:  # half a second is enough to learn how far frames are reordered
        return {"fpsprobesize": "0", "analyzeduration": "500000"} if pipe and is_bare else {}
    options = {"fpsprobesize": "0", "analyzeduration": "1000000"}
    if is_bare and plan.pace is Pace.SOURCE:
        options["probesize"] = "32"
    elif config.scheme in ("http", "https"):
        options["framerate"] = "1"  # if it is bare after all, a second is then one frame
    return options


def _options(config: SourceConfig, plan: SourcePlan, pipe: Pipe | None) -> dict[str, str]:
    assert config.path
    options = _probing(config, plan, pipe)
    if plan.is_live:
        options["merge_pmt_versions"] = "1"  # PyAV would never return if an MPEG-TS moved its video
    if config.is_url:
        options |= tls.tls_options(config)
    elif config.is_device:
        size = config.size and "{}x{}".format(*config.size)
        wanted = {"video_size": size, "input_format": config.format, "framerate": config.fps}
        options |= {key: str(value) for key, value in wanted.items() if value}
        options["fflags"] = "+nobuffer"  # FFmpeg would free its probed packets after the device
    elif Path(config.path).exists():
        options["pattern_type"] = "none"
        # Probing decodes some frames, to learn what the first one alone does not depend on.
        is_one_picture = config.frames == 1 and plan.demand == Demand(plan.demand.rates)
        if is_one_picture and config.extension in (".mp4", ".mov") and compat.FRAMES_TELL_SITING:
            options["skip_frame"] = "all"
    elif sequence := filetypes.Sequence.read_as(config.path):
        if not (numbers := sequence.existing_numbers()):
            raise PipelineError(f"no file matches {config.label}")
        if missing := next((n for n, found in enumerate(numbers, numbers[0]) if n != found), None):
            raise PipelineError(f"{sequence.file(missing)} is missing")
        options["start_number"] = str(numbers[0])
    return options
