"""Opens an input with FFmpeg, and names the cause where FFmpeg's own words would not."""

import errno
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import av
from av.container import InputContainer

from pipeline.core import filetypes
from pipeline.core.errors import ConfigError, PipelineError, reason
from pipeline.media import compat, short_ts, tls
from pipeline.media.download import Download, reader_of
from pipeline.media.inputs import Input, Pipe, from_the_start
from pipeline.media.options import OpenOptions
from pipeline.media.playlist import HLS_OPTIONS, MAGIC, Fetcher
from pipeline.media.report import Report
from pipeline.media.sniff import BARE

T = TypeVar("T")

_WEB = ("http", "https")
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


def as_pipe(url: str, how: OpenOptions, report: Report, stack: ExitStack) -> tuple[Input, int]:
    """Give a URL as a pipe where its first bytes have to say how it is to be opened.

    Also returns the length that its server has stated, or 0. The stack closes the connection.
    """
    scheme, label = filetypes.scheme(url), report.label
    is_feed = how.kind == "camera" and scheme in ("udp", *_WEB)
    if not (is_feed or scheme == "tcp"):
        return url, 0
    options = _for_name(url, how, label) | (how.options or {})
    with _causes_named(url, how, label):
        try:
            download = _log_in(url, partial(Download, options=options, timeout=how.timeout))
        except av.ExitError:
            if scheme in _WEB:
                raise
            raise PipelineError(f"{label} sent nothing for {how.timeout:g} s") from None
    stack.callback(download.close)
    if scheme in _WEB:  # a server that sends only its headers has not answered yet
        with _causes_named(url, how, label):
            download.wait()
    pipe = Pipe(reader_of(download, how.timeout, label))
    if how.kind == "camera":
        pipe.identify()
    if scheme in _WEB and pipe.needs_its_name:
        download.close()
        return url, download.size
    return pipe, download.size


def open_container(input: Input, how: OpenOptions, report: Report) -> InputContainer:
    name = input if isinstance(input, str) else ""
    if isinstance(input, Pipe) and how.kind == "camera" and not input.format:
        input.identify()
    options = _probing(input, how) | _for_name(name, how, report.label) | (how.options or {})
    with _causes_named(input, how, report.label):
        return _open(input, how, options, report)


@contextmanager
def _causes_named(input: Input, how: OpenOptions, label: str) -> Iterator[None]:
    name, options = input if isinstance(input, str) else "", how.options or {}
    try:
        yield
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
            return compat.open_input(input, input.format, options, None)
        finally:
            input.check()
    if not isinstance(input, str):
        try:
            return compat.open_input(input.open(), short_ts.demuxer_for(input), options, None)
        finally:
            input.check()
    if filetypes.is_url(input):
        open_url = _open_rtsp if filetypes.scheme(input) in ("rtsp", "rtsps") else _open_stream
        return _log_in(input, partial(open_url, how=how, options=options, report=report))
    if filetypes.is_device(input):
        return compat.open_input(input, "v4l2", options, how.timeout)
    sequence = filetypes.Sequence.read_as(input)
    name = sequence.for_ffmpeg() if sequence else str(Path(input).absolute())
    return compat.open_input(name, short_ts.demuxer_for(input), options, None)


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


def _log_in(url: str, open_url: Callable[[str], T]) -> T:
    """A password from a variable is taken literally, and then as one that was escaped already."""
    try:
        return open_url(url)
    except av.HTTPUnauthorizedError:
        login, at, rest = url.partition("@")
        if not at or (unescaped := re.sub("%25(?=[0-9A-Fa-f]{2})", "%", login)) == login:
            raise
        return open_url(unescaped + at + rest)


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


def _open_stream(
    url: str, how: OpenOptions, options: dict[str, str], report: Report
) -> InputContainer:
    """FFmpeg's own way with HLS keeps its connections, but hands no TLS option on to a segment.

    So it serves only where what FFmpeg does by default is what has been asked for.
    """
    is_default = not how.verify_tls and not compat.CHECKS_CERTIFICATES
    is_plain = not how.verify_tls and filetypes.scheme(url) == "http"
    if is_default or is_plain or not filetypes.is_playlist(url):
        try:
            container = compat.open_input(url, None, options, how.timeout)
        except av.FFmpegError as error:  # perhaps since it has checked a segment's certificate
            may_be_tls = error.errno == errno.EIO or isinstance(error, ValueError)
            if not (may_be_tls and _holds_playlist(url, how, options)):
                raise
        else:
            if container.format.name != "hls" or is_default or is_plain:
                return container
            container.close()
    fetcher = Fetcher(options, how.timeout, report)
    return compat.open_input(url, "hls", options | HLS_OPTIONS, how.timeout, fetcher)


def _holds_playlist(url: str, how: OpenOptions, options: dict[str, str]) -> bool:
    if filetypes.scheme(url) in _WEB:
        with suppress(av.FFmpegError), closing(Download(url, options, how.timeout)) as download:
            return MAGIC in download.read(16)
    return False


def _probing(input: Input, how: OpenOptions) -> dict[str, str]:
    """By default FFmpeg would hold back seconds of a camera's frames, and give them all at once."""
    name, is_bare_pipe = input if isinstance(input, str) else "", getattr(input, "is_bare", False)
    if how.kind == "file":  # half a second is enough to learn how far frames are reordered
        return {"fpsprobesize": "0", "analyzeduration": "500000"} if is_bare_pipe else {}
    options = {"fpsprobesize": "0", "analyzeduration": "1000000"}
    options["merge_pmt_versions"] = "1"  # PyAV would never return if an MPEG-TS moved its video
    if how.kind == "camera":  # enough to see whether frames are reordered
        options["max_ts_probe"] = "3"
    is_bare = is_bare_pipe or getattr(input, "format", None) in (*BARE, "mpjpeg")
    if how.kind == "camera" and (is_bare or filetypes.input_extension(name) in _BARE):
        options["probesize"] = "32"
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
