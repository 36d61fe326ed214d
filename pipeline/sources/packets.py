"""Reads a container's packets past any damage, and notices silence or a missing end."""

import time
from collections.abc import Generator
from contextlib import closing
from typing import Any

import av
from av.container import InputContainer

from pipeline.config.source import SourceConfig
from pipeline.core.errors import PipelineError, reason
from pipeline.core.logs import Log
from pipeline.media import compat
from pipeline.sources.base import SourceContext

_SLACK_SECONDS = 0.25  # between a file's stated length and its last packet
_RETRY_SECONDS = 0.005
_MOST_ERRORS = 100  # in a row; after that, the demuxer is not getting past the damage


def read_packets(
    container: InputContainer, stream: av.VideoStream, config: SourceConfig, context: SourceContext
) -> Generator[Any, None, None]:
    """Those of every stream, so that a camera which sends only audio cannot evade the watchdog.

    Close this before the container. The packets that it has given stay valid.
    """
    last, errors, reached, heard = None, 0, 0.0, time.monotonic()
    can_time_out, is_device = config.is_url or config.is_device, config.is_device
    while True:
        try:
            with closing(container.demux()) as packets:  # type: ignore[type-var]
                for packet in map(_copied, packets) if is_device else packets:
                    if packet.size:
                        last, errors = packet.pos if packet.stream is stream else last, 0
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
    _warn_if_cut_short(container, stream, last, reached, config.label, context.log)


def _warn_if_cut_short(
    container: InputContainer,
    stream: av.VideoStream,
    last: int | None,
    reached: float,
    label: str,
    log: Log,
) -> None:
    """`last` is where the video's last packet lay, and `reached` the latest tick of any stream."""
    kind, length = container.format.name, (container.duration or 0) / av.time_base
    if "mp4" in kind and len(index := stream.index_entries) and index[-1].pos != last:
        count = next((n + 1 for n in reversed(range(len(index))) if index[n].pos == last), 0)
        log.warning("%s is cut short, at frame %d of %d", label, count, len(index))
    reached *= float(stream.time_base or 0)  # all of a Matroska file's streams share one
    if "matroska" in kind and reached < length - _SLACK_SECONDS:
        log.warning("%s is cut short, at %.1f s of %.1f", label, reached, length)


def _copied(packet: Any) -> Any:
    """A device's packet, and so a raw frame, lies in the driver's memory, which a close unmaps."""
    copy = compat.padded_packet(packet) if packet.size else av.Packet()
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe", "is_corrupt"):
        setattr(copy, name, getattr(packet, name))
    return copy
