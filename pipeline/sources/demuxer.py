"""An open container: what it holds, and its packets with their times."""

import copy
import errno
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from fractions import Fraction
from typing import Any

import av
from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.errors import PipelineError
from pipeline.core.info import Chapter, SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.picture import DEFAULT_RATE
from pipeline.core.plan import Pace
from pipeline.media import compat, tracks
from pipeline.media.pipe import Pipe
from pipeline.sources import stills
from pipeline.sources.base import ReplanError, SourceContext
from pipeline.sources.clock import Splicer
from pipeline.sources.opening import open_container
from pipeline.sources.packets import read_packets
from pipeline.sources.streams import other_streams, video_stream

SNAPSHOT_RATE = Fraction(1)

_FASTEST_RATE = 480  # above it, FFmpeg's guess is a clock's tick and not a frame rate
_SEEK_MARGIN = 1.0  # seconds; for reordered frames, a filter's neighbours, and the sound


class Demuxer:
    """It opens at a keyframe before the demand's `start`, where an index leads there."""

    def __init__(self, config: SourceConfig, context: SourceContext, pipe: Pipe | None) -> None:
        self._config, self._context, self._pipe = config, context, pipe
        self._open()
        try:
            plan, format = context.plan, self.container.format
            flags = av.format.Flags(format.flags)
            self.is_retimed = bool(config.fps) and not plan.is_live
            # FFmpeg makes up timestamps for a stream that has none. A camera's are its arrivals.
            self._is_camera = plan.is_live and plan.pace is Pace.SOURCE
            sends_stills = self._is_camera and stills.are_stills(self.container)
            self.is_untimed = sends_stills or (
                plan.is_live and av.format.Flags.no_timestamps in flags
            )
            self.serves_stills = sends_stills and config.scheme in ("http", "https")
            self.may_jump = self._is_camera or av.format.Flags.ts_discont in flags
            self.origin = (self.container.start_time or 0) / av.time_base
            has_index = "mp4" in format.name or "matroska" in format.name
            if plan.demand.start > _SEEK_MARGIN and has_index and not (pipe or self.is_retimed):
                self._seek(self.origin + plan.demand.start)
            others = other_streams(
                self.container, plan.demand, self.is_retimed, config.label, context.log
            )
            self._streams: list[Any] = [self.video, *others]
            self.info = self._describe()
            self._ticks = [float(stream.time_base or 0) for stream in self._streams]
            self._period = 1 / float(self.info.rate or DEFAULT_RATE)
            # For so many seconds does its decoder hold a frame back.
            self.reordering: float = self.video.codec_context.reorder_depth * self._period
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.container.close()

    def packets(self, on_read: Callable[[], None]) -> Generator[Packet, None, None]:
        """The video's, and any other that is demanded. `on_read` is called for all that come."""
        with closing(read_packets(self.container, self.video, self._config, self._context)) as read:
            packets = self._timed(read, on_read)
            try:
                yield from (
                    Splicer(self._is_camera).close_jumps(packets) if self.may_jump else packets
                )
            except av.FFmpegError as error:  # as is the end of any answer that states no length
                if not (
                    self.serves_stills and error.errno == errno.EIO and not self.container.size
                ):
                    raise

    def _open(self) -> None:
        label = self._config.label
        self.container = open_container(self._config, self._context, self._pipe)
        try:
            self._check_playlist()
            stills.check(self.container, self._config, self._context.log)
            self.video = video_stream(self.container, self._config, self._context.log)
            is_mp4 = "mp4" in self.container.format.name
            if self._pipe and is_mp4 and not self.video.codec_context.format:
                raise PipelineError(f"{label} is an MP4 with its index last, which needs a file")
        except BaseException:
            self.close()
            raise

    def _check_playlist(self) -> None:
        """Only by opening one can it be told whether it is live."""
        config, plan = self._config, self._context.plan
        if self.container.format.name != "hls" or not plan.is_live:
            return
        if self.container.duration and config.live is None:
            raise ReplanError(f"{config.label} has ended", "finished")
        if plan.pace is Pace.SOURCE and config.realtime is None:
            raise ReplanError(f"{config.label} has become a playlist", "live")

    def _seek(self, seconds: float) -> None:
        """An index may be wrong or missing, so where it leads is checked."""
        tick = float(self.video.time_base or 1)
        target = round((seconds - _SEEK_MARGIN) / tick)
        try:
            self.container.seek(target, stream=self.video)
            first = next(self.container.demux(self.video))
            is_early = first.is_keyframe and first.pts is not None and first.pts * tick < seconds
            if is_early and tracks.is_whole(
                tracks.decode_keyframe(first, tracks.track_of(self.video))
            ):
                self.container.seek(target, stream=self.video)
                return
        except av.FFmpegError:
            pass
        self.close()
        self._open()

    def _describe(self) -> SourceInfo:
        plan, (video, *others) = self._context.plan, self._streams
        demand, sound = plan.demand, [stream for stream in others if stream.type == "audio"]
        starts = [float(s.start_time * s.time_base) for s in sound if s.start_time is not None]
        return SourceInfo(
            length=video.frames or None,
            rate=self._config.fps or self._rate(),
            codec=video.codec_context.codec.canonical_name,
            has_timestamps=video.start_time is not None and not self.is_untimed,
            tracks=tuple(map(tracks.track_of, self._streams)),
            sound_start=max(min(starts) - self.origin, demand.start) if starts else None,
            tags=() if plan.is_live else tuple(tracks.tags_of(self.container.metadata).items()),
            chapters=() if self.is_retimed else tuple(self._chapters()),
        )

    def _rate(self) -> Fraction | None:
        if self.serves_stills and self.container.size:
            return SNAPSHOT_RATE
        if self.is_untimed and self._is_camera:  # FFmpeg's is made up, unless the codec states it
            return compat.fraction(self.video.codec_context.framerate)
        return _rate_of(self.video)

    def _chapters(self) -> Iterator[Chapter]:
        for chapter in self.container.chapters():
            tick = float(compat.fraction(chapter["time_base"]) or 0)
            start, end = (
                ticks * tick - self.origin for ticks in (chapter["start"], chapter["end"])
            )
            yield Chapter(start, end, tracks.tags_of(chapter["metadata"]).get("title"))

    def _timed(self, read: Iterator[Any], on_read: Callable[[], None]) -> Iterator[Packet]:
        places = {stream.index: place for place, stream in enumerate(self._streams)}
        is_copied, sets = self._context.plan.demand.video_packets, b""
        last: list[Packet | None] = [None] * len(places)
        check_pipe = self._pipe.check if self._pipe else lambda: None
        for data in read:
            check_pipe()  # or this may be half a frame
            on_read()
            if (track := places.get(data.stream_index)) is None:
                continue
            if not track and is_copied and data.is_keyframe:
                sets = self._follow_size(data, sets)
            packet = self._with_times(data, track, last[track])
            last[track] = copy.copy(packet)  # before any jump is closed
            yield packet
        check_pipe()

    def _with_times(self, data: Any, track: int, last: Packet | None) -> Packet:
        """Those that it lacks follow from the packet before or, for a camera, from its arrival."""
        now, tick, pts, dts = time.monotonic_ns(), self._ticks[track], data.pts, data.dts
        duration, delay = (data.duration or 0) * tick, 0.0
        if not track and (not duration or not self.info.has_timestamps):
            duration = self._period
        due = last.clock - last.delay + last.duration if last else 0.0
        if self.is_untimed or (pts is None and dts is None):
            is_by_arrival = self._is_camera and not self.info.has_timestamps
            clock = last.clock + (now - last.started_ns) / 1e9 if last and is_by_arrival else due
            return Packet(data, track, self.info, duration, 0.0, delay, None, clock, now)
        shown = dts if pts is None else pts
        clock = shown * tick - self.origin
        if dts is not None:
            delay = (shown - dts) * tick
        elif not track and self.reordering:  # as for Matroska's first packets
            delay = max(clock - due, 0) if last else self.reordering
        return Packet(data, track, self.info, duration, 0.0, delay, pts and pts * tick, clock, now)

    def _follow_size(self, keyframe: Any, known: bytes) -> bytes:
        """A camera may change its size without hanging up. Returns its newest parameter sets."""
        video, *others = self.info.tracks
        sets = tracks.parameter_sets(keyframe, video.codec)
        if sets and sets != known and (known or not video.header):
            frame = tracks.decode_keyframe(keyframe, video)
            if frame and ((frame.width, frame.height) != video.size or not video.header):
                video = tracks.track_of(video.template.stream, (frame.width, frame.height), sets)
                self.info = structs.replace(self.info, tracks=(video, *others))
        return sets or known


def _rate_of(stream: av.VideoStream) -> Fraction | None:
    stated = (stream.guessed_rate, stream.average_rate, stream.codec_context.framerate)
    rates = [compat.fraction(rate) for rate in stated]
    is_stated = stream.frames or (rates[1] or 0) * (compat.fraction(stream.time_base) or 1) < 1
    fastest = max(_FASTEST_RATE, rates[1] or 0) if is_stated else _FASTEST_RATE
    return next((rate for rate in rates if rate and 0 < rate <= fastest), None)
