"""Opens a file, a URL or a device with FFmpeg."""

import errno
import os
from contextlib import suppress
from pathlib import Path

import av
from av.container import InputContainer

from pipeline.config.source import SourceConfig
from pipeline.core import filetypes, pyav
from pipeline.core.errors import PipelineError, reason
from pipeline.core.plan import Demand, SourcePlan
from pipeline.sources import hls, tls
from pipeline.sources.byte_reader import ByteReader

_NO_INDEX = "its index (the moov box) is missing, as when a recording or a copy was cut off"


def open_container(
    config: SourceConfig, plan: SourcePlan, pipe: ByteReader | None
) -> InputContainer:
    assert config.path
    options = _options(config, plan) | (config.options or {})
    try:
        if config.is_url:
            return _open_url(config, options)
        if config.is_device:
            return pyav.open_input(config.path, "v4l2", options, config.silence_limit)
        sequence = filetypes.Sequence.read_as(config.path)
        name = sequence.for_ffmpeg() if sequence else str(Path(config.path).absolute())
        return pyav.open_input(pipe or name, None, options, None)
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


def _open_url(config: SourceConfig, options: dict[str, str]) -> InputContainer:
    """FFmpeg's own way with HLS keeps cookies and follows a moved playlist, so it comes first."""
    url, timeout = config.path or "", config.silence_limit
    is_playlist = filetypes.extension(url.partition("?")[0]) in (".m3u8", ".m3u")
    if not (is_playlist and config.verify_tls):
        try:
            container = pyav.open_input(url, None, options, timeout)
        except av.FFmpegError as error:  # perhaps since it checked a segment's certificate
            if not (is_playlist and (error.errno == errno.EIO or isinstance(error, ValueError))):
                raise
        else:
            if not (container.format.name == "hls" and config.verify_tls):
                return container
            container.close()
    return pyav.open_input(url, "hls", options | hls.OPTIONS, timeout, hls.opener(options, timeout))


def _options(config: SourceConfig, plan: SourcePlan) -> dict[str, str]:
    assert config.path
    options: dict[str, str] = {}
    if plan.is_live:  # probing for the rate would hold back the first second of frames
        options |= {"fpsprobesize": "0", "analyzeduration": "1000000"}
        options["merge_pmt_versions"] = "1"  # PyAV would never return if an MPEG-TS moved its video
    if config.is_url:
        options |= tls.tls_options(config)
        if config.path.startswith("rtsp"):
            options["rtsp_transport"] = "tcp"
    elif config.is_device:
        size = config.size and "{}x{}".format(*config.size)
        wanted = {"video_size": size, "input_format": config.format, "framerate": config.fps}
        options |= {key: str(value) for key, value in wanted.items() if value}
        options["fflags"] = "+nobuffer"  # FFmpeg would free its probed packets after the device
    elif Path(config.path).exists():
        options["pattern_type"] = "none"
        # Probing decodes some frames, to learn what the first one alone does not depend on.
        is_one_picture = config.frames == 1 and plan.demand == Demand(plan.demand.rates)
        if is_one_picture and config.extension in (".mp4", ".mov") and pyav.FRAMES_TELL_SITING:
            options["skip_frame"] = "all"
    elif sequence := filetypes.Sequence.read_as(config.path):
        if not (numbers := sequence.existing_numbers()):
            raise PipelineError(f"no file matches {config.label}")
        if missing := next((n for n, found in enumerate(numbers, numbers[0]) if n != found), None):
            raise PipelineError(f"{sequence.file(missing)} is missing")
        options["start_number"] = str(numbers[0])
    return options
