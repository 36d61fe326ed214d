"""Reads a container's packets past any damage, and notices silence or a missing end."""

import math
import time
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import chain
from typing import Any

import av
from av.container import InputContainer
from av.stream import Discard

from pipeline.core.errors import PipelineError, reason
from pipeline.media import compat
from pipeline.media.report import Report

_SLACK_SECONDS = 0.25  # between a file's stated length and its last packet
_MOST_BEFORE_VIDEO = 2000  # packets; a track that lacks its start is read again by itself
_RETRY_SECONDS = 0.005
_MOST_ERRORS = 100  # in a row; after that, the demuxer is not getting past the damage


def read_packets(
    container: InputContainer,
    stream: av.VideoStream,
    timeout: float | None,
    report: Report,
    read: Sequence[Any] = (),
) -> Generator[Any, None, None]:
    """Give the PyAV packets of every stream, until the end or a silence of `timeout` seconds.

    `read` have been demuxed already, and come first. Close this before the container. The packets
    that it has given stay valid.
    """
    last, errors, reached, heard = None, 0, 0.0, time.monotonic()
    is_device, limit = "v4l2" in container.format.name, timeout or math.inf
    first = iter(read)
    while True:
        try:
            with closing(container.demux()) as packets:  # type: ignore[type-var]
                for packet in chain(first, map(_copied, packets) if is_device else packets):
                    if packet.size:
                        last, errors = packet.pos if packet.stream is stream else last, 0
                        reached = max(reached, (packet.pts or 0) + (packet.duration or 0))
                        yield packet
                        heard = time.monotonic()
                    elif is_device and time.monotonic() - heard >= limit:
                        why = "FFmpeg drops those that are damaged, or whose rows are padded"
                        raise PipelineError(f"{report.label} gives only empty frames; {why}")
                    else:
                        report.on_wait()
            break
        except IndexError:  # PyAV's flush at the end, if a stream has appeared since the start
            break
        except av.BlockingIOError:
            report.on_wait()
            time.sleep(_RETRY_SECONDS)
        except av.ExitError:
            heard = -math.inf
        except av.InvalidDataError as error:
            report.damage("%s is damaged: %s", reason(error))
            if (errors := errors + 1) > _MOST_ERRORS:
                return
            continue
        if time.monotonic() - heard >= limit:
            break
    if timeout and time.monotonic() - heard >= limit:
        raise PipelineError(f"{report.label} sent nothing for {limit:g} s")
    _warn_if_cut_short(container, stream, last, reached, report)


def read_to_video(container: InputContainer, stream: av.VideoStream) -> list[Any]:
    """Read up to and with the video's next packet, which is empty at the end."""
    read = deque[Any](maxlen=_MOST_BEFORE_VIDEO)
    with closing(container.demux()) as packets:  # type: ignore[type-var]
        for packet in packets:
            read.append(packet)
            if packet.stream is stream:
                break
    return list(read)


def _warn_if_cut_short(
    container: InputContainer,
    stream: av.VideoStream,
    last: int | None,
    reached: float,
    report: Report,
) -> None:
    """`last` is where the video's last packet lay, and `reached` the latest tick of any stream."""
    label, log = report.label, report.log
    kind, length = container.format.name, (container.duration or 0) / av.time_base
    if "mp4" in kind and len(index := stream.index_entries) and index[-1].pos != last:
        count = next((n + 1 for n in reversed(range(len(index))) if index[n].pos == last), 0)
        log.warning("%s is cut short, at frame %d of %d", label, count, len(index))
    reached *= float(stream.time_base or 0)  # all of a Matroska file's streams share one
    has_read_all = all(each.discard != Discard.all for each in container.streams)
    if "matroska" in kind and has_read_all and reached < length - _SLACK_SECONDS:
        log.warning("%s is cut short, at %.1f s of %.1f", label, reached, length)


def _copied(packet: Any) -> Any:
    """A device's packet, and so a raw frame, lies in the driver's memory, which a close unmaps."""
    copy = compat.padded_packet(packet) if packet.size else av.Packet()
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe", "is_corrupt"):
        setattr(copy, name, getattr(packet, name))
    return copy
