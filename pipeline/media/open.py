"""Opens an input with FFmpeg, and names the cause where FFmpeg's own words would not."""

import errno
import os
import re
from contextlib import suppress
from pathlib import Path

import av
from av.container import InputContainer

from pipeline.core import filetypes
from pipeline.core.errors import ConfigError, PipelineError, reason
from pipeline.media import compat, tls
from pipeline.media.download import HLS_OPTIONS, segment_opener
from pipeline.media.inputs import Input, Pipe, from_the_start
from pipeline.media.options import OpenOptions
from pipeline.media.report import Report

_BARE = (".mjpeg", ".mjpg", ".h264", ".264", ".h265", ".265", ".hevc")
_DEMUXERS = ("rtsp", "rtsps", "satip")  # FFmpeg knows these schemes, though not as protocols
_NO_INDEX = "its index (the moov box) is missing, as when a recording or a copy was cut off"


def check_protocol(scheme: str) -> None:
    """Raises ConfigError if FFmpeg cannot open such URLs. It connects to nothing."""
    if scheme not in _DEMUXERS:
        with suppress(av.ArgumentError):  # from one that exists, since none is allowed
            try:
                compat.open_input(f"{scheme}://", "data", {"protocol_whitelist": "none"}, 1)
            except av.ProtocolNotFoundError:
                raise ConfigError(f"source.path: this FFmpeg lacks {scheme}://") from None


def open_container(input: Input, how: OpenOptions, report: Report) -> InputContainer:
    label, name = report.label, input if isinstance(input, str) else ""
    options = _probing(input, how) | _for_name(name, how, label) | (how.options or {})
    try:
        return _open(input, how, options, report)
    except av.ExitError:
        raise PipelineError(f"{label} did not answer in {how.timeout:g} s") from None
    except (av.InvalidDataError, av.EOFError) as error:
        hint = "" if filetypes.is_encoded(name) else "; if it is raw, give source.size (--in-size)"
        cause = _NO_INDEX if _lacks_index(input) else reason(error) + hint
        raise PipelineError(f"cannot read {label}: {cause}") from None
    except av.FFmpegError as error:
        if error.errno == errno.EIO and (why := tls.why_refused(name, how.verify_tls, how.timeout)):
            raise PipelineError(f"cannot read {label}: {why}") from None
        if error.errno == errno.EINVAL and filetypes.is_device(name) and "input_format" in options:
            raise PipelineError(f"{label} does not offer {options['input_format']}") from None
        raise


def _open(
    input: Input, how: OpenOptions, options: dict[str, str], report: Report
) -> InputContainer:
    if isinstance(input, Pipe):
        try:
            return compat.open_input(input, None, options, None)
        finally:
            input.check()
    if not isinstance(input, str):
        input.seek(0)
        return compat.open_input(input, None, options, None)
    if filetypes.is_url(input):
        return _log_in(input, how, options, report)
    if filetypes.is_device(input):
        return compat.open_input(input, "v4l2", options, how.timeout)
    sequence = filetypes.Sequence.read_as(input)
    name = sequence.for_ffmpeg() if sequence else str(Path(input).absolute())
    return compat.open_input(name, None, options, None)


def _lacks_index(input: Input) -> bool:
    """Tell whether the input is an MP4 without a moov box."""
    boxes: list[bytes] = []
    with suppress(OSError), from_the_start(input) as file:
        while file and len(header := file.read(16)) >= 8 and (not boxes or boxes[0] == b"ftyp"):
            boxes.append(header[4:8])
            size = int.from_bytes(header[:4])
            if not 8 <= (size := int.from_bytes(header[8:]) if size == 1 else size) < 1 << 60:
                break
            file.seek(size - len(header), os.SEEK_CUR)
    return boxes[:1] == [b"ftyp"] and not {b"moov", b"meta"} & set(boxes)


def _log_in(url: str, how: OpenOptions, options: dict[str, str], report: Report) -> InputContainer:
    """A password from a variable is taken literally, and then as one that was escaped already."""
    open_url = _open_rtsp if filetypes.scheme(url) in ("rtsp", "rtsps") else _open_stream
    try:
        return open_url(url, how, options, report)
    except av.HTTPUnauthorizedError:
        login, at, rest = url.partition("@")
        if not at or (unescaped := re.sub("%25(?=[0-9A-Fa-f]{2})", "%", login)) == login:
            raise
        return open_url(unescaped + at + rest, how, options, report)


def _open_rtsp(
    url: str, how: OpenOptions, options: dict[str, str], report: Report
) -> InputContainer:
    transport = {"rtsp_transport": how.transport or "tcp"}
    try:
        return compat.open_input(url, None, transport | options, how.timeout)
    except av.FFmpegError as error:
        is_chosen = how.transport or "rtsp_transport" in options or url.startswith("rtsps")
        if error.errno != errno.EPROTONOSUPPORT or is_chosen:
            raise
    report.log.info("%s refuses TCP, so it is read over UDP", report.label)
    return compat.open_input(url, None, options | {"rtsp_transport": "udp"}, how.timeout)


def _open_stream(url: str, how: OpenOptions, options: dict[str, str], _: Report) -> InputContainer:
    """FFmpeg's own way with HLS keeps cookies and follows a moved playlist, so it comes first."""
    is_playlist = filetypes.is_playlist(url)
    if not (is_playlist and how.verify_tls):
        try:
            container = compat.open_input(url, None, options, how.timeout)
        except av.FFmpegError as error:  # perhaps since it checked a segment's certificate
            if not (is_playlist and (error.errno == errno.EIO or isinstance(error, ValueError))):
                raise
        else:
            if not (container.format.name == "hls" and how.verify_tls):
                return container
            container.close()
    opener = segment_opener(options, how.timeout)
    return compat.open_input(url, "hls", options | HLS_OPTIONS, how.timeout, opener)


def _probing(input: Input, how: OpenOptions) -> dict[str, str]:
    """By default FFmpeg would hold back seconds of a camera's frames, and give them all at once."""
    name, is_bare_pipe = input if isinstance(input, str) else "", getattr(input, "is_bare", False)
    if how.kind == "file":  # half a second is enough to learn how far frames are reordered
        return {"fpsprobesize": "0", "analyzeduration": "500000"} if is_bare_pipe else {}
    options = {"fpsprobesize": "0", "analyzeduration": "1000000"}
    options["merge_pmt_versions"] = "1"  # PyAV would never return if an MPEG-TS moved its video
    if how.kind == "camera" and (is_bare_pipe or filetypes.input_extension(name) in _BARE):
        options["probesize"] = "32"
    elif filetypes.scheme(name) in ("http", "https"):
        options["framerate"] = "1"  # if it is bare after all, a second is then one frame
    return options


def _for_name(name: str, how: OpenOptions, label: str) -> dict[str, str]:
    if filetypes.is_url(name):
        return tls.tls_options(how.verify_tls)
    if filetypes.is_device(name):
        return {"fflags": "+nobuffer"}  # FFmpeg would free its probed packets after the device
    if sequence := filetypes.Sequence.read_as(name):
        if not (numbers := sequence.existing_numbers()):
            raise PipelineError(f"no file matches {label}")
        if missing := next((n for n, found in enumerate(numbers, numbers[0]) if n != found), None):
            raise PipelineError(f"{sequence.file(missing)} is missing")
        return {"start_number": str(numbers[0])}
    # Probing decodes some frames, to learn what the first one alone does not depend on.
    is_quick = how.is_one_picture and filetypes.extension(name) in (".mp4", ".mov")
    skipping = {"skip_frame": "all"} if is_quick and compat.FRAMES_TELL_SITING else {}
    return {"pattern_type": "none", **skipping}
