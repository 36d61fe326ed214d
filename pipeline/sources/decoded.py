"""Whatever FFmpeg can open: containers, bare streams, images, URLs and V4L2 devices."""

import math
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from fractions import Fraction

from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.cores import Turn
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.packet import Decoder, Items, Packet
from pipeline.core.picture import NO_RATE, Picture
from pipeline.core.plan import Demand, Pace
from pipeline.core.timeline import forecast
from pipeline.media.decode import FullDecoder, KeyframeDecoder
from pipeline.media.demux import SNAPSHOT_RATE, Demuxer
from pipeline.media.inputs import Pipe
from pipeline.media.options import InputKind, OpenOptions
from pipeline.sources.base import ReplanError, SourceContext, decode_options

_FIRST_FRAME_TIMEOUTS = 3  # since a camera may be far from its next keyframe


def read_url(config: SourceConfig, context: SourceContext) -> Items:
    due = time.monotonic()
    while (yield from read_decoded(config, context, None)):
        config = structs.replace(config, fps=config.fps or SNAPSHOT_RATE)
        due = max(due + 1 / Fraction(config.fps or 1), time.monotonic())
        context.sleep(due - time.monotonic())


def read_decoded(
    config: SourceConfig, context: SourceContext, pipe: Pipe | None
) -> Generator[Picture | Packet, None, bool]:
    """Returns whether it was a camera's snapshot."""
    plan, demand, watchdog = context.plan, context.plan.demand, _Watchdog(config, context)
    how, report = _open_options(config, context), context.report(config.label)
    with closing(Demuxer(pipe or config.path or "", how, report, config.fps)) as demuxer:
        info, is_retimed = demuxer.info, bool(config.fps) and not plan.is_live
        if info.playlist == "finished" and plan.is_live and config.live is None:
            raise ReplanError(f"{config.label} has ended", "finished")
        if info.playlist and how.kind == "camera" and config.realtime is None:
            raise ReplanError(f"{config.label} has become a playlist", "live")
        if not info.rate and not plan.is_live:
            context.log.info(NO_RATE, config.label)
        if demand.video_packets and is_retimed and info.has_timestamps:
            problem = f"source.fps would retime {config.label}, which codec: copy cannot do"
            raise ConfigError(problem)
        kinds = _choose_kinds(demuxer, demand, is_retimed)
        if not is_retimed:
            demuxer.seek(demand.start)
        start = info.sound_start
        demuxer.info = structs.replace(
            info,
            tracks=info.tracks if kinds else info.tracks[:1],
            sound_start=None if start is None else max(start, demand.start),
            tags=() if plan.is_live else info.tags,
            chapters=() if is_retimed else info.chapters,
        )
        decoder = _choose_decoder(demuxer, config, context, is_retimed) if demand.rates else None
        has_keyframe, count, shown, turn, first = False, 0, 0, Turn(), demuxer.info

        def timed(pictures: Iterable[Picture], started_ns: int) -> Items:
            nonlocal shown
            for picture in pictures:
                picture.clock = None if math.isnan(picture.time) else picture.time
                if is_retimed and config.fps and picture.clock is None:
                    picture.pts = float(shown / config.fps)
                picture.started_ns = started_ns if plan.is_live or not shown else 0
                picture.info, shown = first, shown + 1
                yield picture
                watchdog.feed()

        watchdog.feed(_FIRST_FRAME_TIMEOUTS)
        with closing(demuxer.packets(kinds, watchdog.check, demand.video_packets)) as packets:
            for packet in context.stamp(packets, how.kind == "camera", is_retimed):
                packet.clock = packet.time
                if packet.is_video:
                    has_keyframe, count = has_keyframe or packet.is_keyframe, count + 1
                    with turn:
                        pictures = decoder.push(packet) if decoder else ()
                    yield from timed(pictures, packet.started_ns)
                # What comes before the first keyframe is of no use to a copy.
                if not packet.is_video or (demand.video_packets and has_keyframe):
                    yield packet
                if packet.is_video and has_keyframe and (demand.keyframes_only or not decoder):
                    watchdog.feed()
        yield from timed(decoder.flush() if decoder else (), time.monotonic_ns())
        return count == 1 and demuxer.serves_stills


def _open_options(config: SourceConfig, context: SourceContext) -> OpenOptions:
    plan, options = context.plan, {}
    kind: InputKind = "live" if plan.pace is Pace.CLOCK else "camera"
    if config.is_device:
        size = config.size and "{}x{}".format(*config.size)
        wanted = {"video_size": size, "input_format": config.format, "framerate": config.fps}
        options = {key: str(value) for key, value in wanted.items() if value}
    return OpenOptions(
        kind if plan.is_live else "file",
        options | (config.options or {}),
        config.video_stream,
        config.silence_limit,
        config.transport,
        config.verify_tls,
        config.frames == 1 and plan.demand == Demand(plan.demand.rates),
    )


def _choose_kinds(demuxer: Demuxer, demand: Demand, is_retimed: bool) -> set[str]:
    """Return the kinds of track to read beside the video, and log what no output will get."""
    label, log = demuxer.report.label, demuxer.report.log
    wanted = {*["audio"] * demand.sound, *["subtitle"] * demand.subtitles}
    found = {track.kind for track in demuxer.info.tracks} | {kind for kind, _ in demuxer.left_out}
    if "audio" in found - wanted:
        log.info("%s has audio, which is not carried", label)
    if "subtitle" in found - wanted:
        log.info("%s has subtitles, which are not carried", label)
    if found & wanted and is_retimed:
        log.warning("%s loses its sound and subtitles, since source.fps changes its timing", label)
        wanted = set()
    for kind, name in demuxer.left_out:
        if kind in wanted:
            log.warning("%s has %s, which no output gets", label, name)
        elif kind == "other" and demand.subtitles:
            log.info(f"%s has {name} that no output gets", label)
    return wanted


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


class _Forecast:
    """The engine decides again for itself, so a rewind has nothing to take back."""

    def __init__(self, is_taken: Callable[[Picture], bool]) -> None:
        self._is_taken = is_taken

    def wants(self, picture: Picture, next_time: float) -> bool:
        return self._is_taken(structs.replace(picture, clock=picture.time))

    def mark(self) -> None:
        pass

    def rewind(self, mark: None) -> None:
        pass


def _choose_decoder(
    demuxer: Demuxer, config: SourceConfig, context: SourceContext, is_retimed: bool
) -> Decoder:
    plan, options = context.plan, decode_options(config)
    is_adaptive = plan.is_live and plan.decoder_threads == "slices"
    options = options._replace(threads="adaptive" if is_adaptive else plan.decoder_threads)
    full = FullDecoder(demuxer, options)
    if plan.demand.keyframes_only:
        return KeyframeDecoder(full)
    if not is_retimed and (is_taken := forecast(plan.demand)):
        from pipeline.media.skip import SkippingDecoder, can_skip

        if can_skip(demuxer, options):
            return SkippingDecoder(full, demuxer, _Forecast(is_taken))
    return full
