"""Opens what FFmpeg reads, and gives its packets."""

import errno
import time
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from pipeline.config.source import SourceConfig
from pipeline.core import filetypes, pyav
from pipeline.core.errors import PipelineError, reason
from pipeline.sources import hls, tls
from pipeline.sources.base import SourceContext
from pipeline.sources.byte_reader import ByteReader

_SLACK_SECONDS = 0.25  # between a file's stated length and its last packet
_RETRY_SECONDS = 0.005
_MOST_ERRORS = 100  # in a row; after that, the demuxer is not getting past the damage


def open_container(config: SourceConfig, is_live: bool, pipe: ByteReader | None) -> InputContainer:
    assert config.path
    options = _options(config, is_live) | (config.options or {})
    try:
        if config.is_url:
            return _open_url(config, options)
        if config.is_device:
            return pyav.open_input(config.path, "v4l2", options, config.silence_limit)
        return pyav.open_input(pipe or str(Path(config.path).absolute()), None, options, None)
    except av.ExitError:
        raise PipelineError(
            f"{config.label} did not answer in {config.silence_limit:g} s"
        ) from None
    except (av.InvalidDataError, av.EOFError) as error:
        hint = "" if config.is_encoded else "; if it is raw, give source.size (--in-size)"
        raise PipelineError(f"cannot read {config.label}: {reason(error)}{hint}") from None
    except av.FFmpegError as error:
        if error.errno == errno.EIO and (why := tls.why_refused(config)):
            raise PipelineError(f"cannot read {config.label}: {why}") from None
        raise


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


def _options(config: SourceConfig, is_live: bool) -> dict[str, str]:
    assert config.path
    options: dict[str, str] = {}
    if is_live:  # probing for the rate would hold back the first second of frames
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
    elif filetypes.is_numbered(config.path):
        if not (numbers := filetypes.existing_numbers(config.path)):
            raise PipelineError(f"no file matches {config.label}")
        if missing := next((n for n, found in enumerate(numbers, numbers[0]) if n != found), None):
            raise PipelineError(f"{filetypes.numbered(config.path, missing)} is missing")
        options["start_number"] = str(numbers[0])
    return options


def video_stream(container: InputContainer, label: str) -> av.VideoStream:
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams:
        raise PipelineError(f"{label} has no video{', only audio' * bool(container.streams.audio)}")
    best = container.streams.best("video")
    stream = next((stream for stream in streams if stream is best), streams[0])
    if not stream.codec_context:
        raise PipelineError(f"{label} is cut short, or its codec is one that FFmpeg lacks")
    return stream


def read_packets(
    container: InputContainer, stream: av.VideoStream, config: SourceConfig, context: SourceContext
) -> Generator[Any, None, None]:
    """Those of every stream, so that a camera which sends only audio cannot evade the watchdog.

    Close this before the container. The packets that it has given stay valid.
    """
    count, errors, reached, heard = 0, 0, 0.0, time.monotonic()
    can_time_out, is_device = config.is_url or config.is_device, config.is_device
    while True:
        try:
            with closing(container.demux()) as packets:  # type: ignore[type-var]
                for packet in map(_copied, packets) if is_device else packets:
                    if packet.size:
                        count, errors = count + (packet.stream is stream), 0
                        reached = max(reached, (packet.pts or 0) + (packet.duration or 0))
                        yield packet
                        heard = time.monotonic()
                    elif is_device and time.monotonic() - heard >= config.silence_limit:
                        why = "FFmpeg drops those that are damaged, or whose rows are padded"
                        raise PipelineError(f"{config.label} gives only empty frames; {why}")
                    else:
                        context.check()
            break
        except IndexError:  # PyAV's flush at the end, if a stream has appeared since the start
            break
        except av.BlockingIOError:
            context.sleep(_RETRY_SECONDS)
        except av.ExitError:
            heard = -config.silence_limit
        except av.InvalidDataError as error:
            context.stats.damaged += 1
            context.log.warning("%s is damaged: %s", config.label, reason(error))
            if (errors := errors + 1) > _MOST_ERRORS:
                return
            continue
        if time.monotonic() - heard >= config.silence_limit:
            break
    if can_time_out and time.monotonic() - heard >= config.silence_limit:
        raise PipelineError(f"{config.label} sent nothing for {config.silence_limit:g} s")
    kind, length = container.format.name, (container.duration or 0) / av.time_base
    if "mp4" in kind and count < (listed := len(stream.index_entries)):
        context.log.warning("%s is cut short, at frame %d of %d", config.label, count, listed)
    reached *= float(stream.time_base or 0)  # all of a Matroska file's streams share one
    if "matroska" in kind and reached < length - _SLACK_SECONDS:
        context.log.warning("%s is cut short, at %.1f s of %.1f", config.label, reached, length)


def _copied(packet: Any) -> Any:
    """A device's packet, and so a raw frame, lies in the driver's memory, which a close unmaps."""
    copy = pyav.padded_packet(packet) if packet.size else av.Packet()
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe", "is_corrupt"):
        setattr(copy, name, getattr(packet, name))
    return copy
