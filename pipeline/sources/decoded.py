"""Whatever FFmpeg can open: containers, bare streams, images, URLs and V4L2 devices."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from logging import CRITICAL, Logger
from pathlib import Path

import av

from pipeline.config.source import SourceConfig
from pipeline.core.errors import ConfigError, PipelineError, explained
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import NO_RATE, Picture
from pipeline.core.timeline import forecast
from pipeline.media.pipe import Pipe
from pipeline.report.counters import StreamStats
from pipeline.sources.base import SourceContext
from pipeline.sources.decoding import Decoding, FullDecoding, KeyframeDecoding
from pipeline.sources.demuxer import Demuxer

_FIRST_FRAME_TIMEOUTS = 3  # since a camera may be far from its next keyframe


def read_decoded(
    config: SourceConfig, context: SourceContext, pipe: Pipe | None
) -> Generator[Picture | Packet, None, bool]:
    """Returns whether it was a camera's snapshot."""
    demand, watchdog = context.plan.demand, _Watchdog(config, context)
    with (
        explained(f"read {config.label}", av.FFmpegError),
        closing(Demuxer(config, context, pipe)) as demuxer,
        closing(demuxer.packets(watchdog.check)) as packets,
    ):
        if not demuxer.info.rate and not context.plan.is_live:
            context.log.info(NO_RATE, config.label)
        if demand.video_packets:
            _check_copy(demuxer, config)
        decoding = _choose_decoding(demuxer, config, context, pipe) if demand.rates else None
        has_keyframe, count = False, 0
        watchdog.feed(_FIRST_FRAME_TIMEOUTS)
        for packet in packets:
            if packet.is_video:
                has_keyframe, count = has_keyframe or packet.is_keyframe, count + 1
                for picture in decoding.push(packet) if decoding else ():
                    yield picture
                    watchdog.feed()
            # What comes before the first keyframe is of no use to a copy.
            if not packet.is_video or (demand.video_packets and has_keyframe):
                yield packet
            if packet.is_video and has_keyframe and (demand.keyframes_only or not decoding):
                watchdog.feed()
        yield from decoding.flush() if decoding else ()
        return count == 1 and demuxer.serves_stills


class _Watchdog:
    """Gives up on a live source that sends data, but no frames."""

    def __init__(self, config: SourceConfig, context: SourceContext) -> None:
        self._config, self._context, self._deadline = config, context, 0.0

    def feed(self, timeouts: int = 1) -> None:
        self._deadline = time.monotonic() + timeouts * self._config.silence_limit

    def check(self) -> None:
        self._context.check()
        if self._context.plan.is_live and time.monotonic() > self._deadline:
            problem = "sends data, but no frame that can be decoded"
            raise PipelineError(f"{self._config.label} {problem}")


def _check_copy(demuxer: Demuxer, config: SourceConfig) -> None:
    if demuxer.is_retimed and demuxer.info.has_timestamps:
        raise ConfigError(f"source.fps would retime {config.label}, which codec: copy cannot do")


def _choose_decoding(
    demuxer: Demuxer, config: SourceConfig, context: SourceContext, pipe: Pipe | None
) -> Decoding:
    full, demand = FullDecoding(demuxer, config, context), context.plan.demand
    if demand.keyframes_only:
        return KeyframeDecoding(full)
    # Skipping must be able to go back, and to rely on the timestamps and the decoder.
    is_file = not pipe and Path(config.path or "").is_file()
    is_timed = demuxer.info.has_timestamps and not demuxer.is_retimed
    is_plain = not config.decoder and "skip_frame" not in (config.options or {})
    if is_file and is_timed and is_plain and (is_taken := forecast(demand)):
        from pipeline.sources.skipping import SkippingDecoding, can_skip

        if can_skip(full.decoder.codec.codec, demuxer.container.format.name):
            return SkippingDecoding(
                full, is_taken, partial(_reread, config, context), demuxer.origin
            )
    return full


def _reread(config: SourceConfig, context: SourceContext, count: int) -> Iterator[Packet]:
    """The video's first packets. What there is to say of them has been said and counted."""
    quiet = replace(context, log=Log(logger=Logger("quiet", CRITICAL)), stats=StreamStats())
    with (
        closing(Demuxer(config, quiet, None)) as demuxer,
        closing(demuxer.packets(context.check)) as packets,
    ):
        yield from islice((packet for packet in packets if packet.is_video), count)
