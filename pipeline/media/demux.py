"""An open container: what it holds, and its packets."""

import errno
import time
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from msgspec import structs

from pipeline.core import filetypes
from pipeline.core.errors import PipelineError, explained
from pipeline.core.info import DEFAULT_RATE, Chapter, SourceInfo
from pipeline.core.packet import Packet
from pipeline.media import compat, stills, tracks
from pipeline.media.inputs import Input, Pipe
from pipeline.media.open import as_pipe, open_container
from pipeline.media.options import OpenOptions
from pipeline.media.packets import read_packets
from pipeline.media.report import Report, quiet_report
from pipeline.media.sniff import signature
from pipeline.media.streams import other_streams, video_stream

SNAPSHOT_RATE = Fraction(1)

_UNKNOWN_STREAM = -1, 0.0, ""
_FASTEST_RATE = 480  # above it, FFmpeg's guess is a clock's tick and not a frame rate
_SEEK_MARGIN = 1.0  # seconds; for reordered frames, a filter's neighbours, and the audio


class Demuxer:
    """Opens an input and describes it in `info`. Its failures are PipelineError.

    `rate` replaces the frame rate that the input states. `left_out` has the kind and the name of
    each stream that cannot be carried.
    """

    def __init__(
        self, input: Input, how: OpenOptions, report: Report, rate: Fraction | None = None
    ) -> None:
        self.report, self._how, self._rate = report, how, rate
        self._explained = explained(f"read {report.label}", av.FFmpegError)
        self._start = 0.0  # that was sought
        with self._explained, ExitStack() as stack:
            is_named = self._is_named = isinstance(input, str)
            self._is_web = is_named and filetypes.scheme(str(input)) in ("http", "https")
            self.input, self._size = (
                as_pipe(str(input), how, report, stack) if is_named else (input, 0)
            )
            self._open(stack)
            self._describe()
            self._resources = stack.pop_all()

    @property
    def is_file(self) -> bool:
        """Whether reading it once more is cheap, and gives the same."""
        input = self.input
        return Path(input).is_file() if isinstance(input, str) else not isinstance(input, Pipe)

    def close(self) -> None:
        """Its packets, and a decoder that was made for it, stay valid."""
        self._resources.close()

    def seek(self, seconds: float) -> None:
        """Before the first packet: go to a keyframe before this time, if an index leads to one."""
        has_index = "mp4" in self.format or "matroska" in self.format
        if seconds <= _SEEK_MARGIN or not has_index or isinstance(self.input, Pipe):
            return
        self._start, tick = seconds, float(self.video.time_base or 1)
        target = round((self.info.origin + seconds - _SEEK_MARGIN) / tick)
        try:  # the index may be wrong or missing, so where it leads is checked
            self._container.seek(target, stream=self.video)
            first = next(self._container.demux(self.video))
            is_early = first.pts is not None and first.pts * tick < self.info.origin + seconds
            keyframe = first.is_keyframe and tracks.decode_keyframe(first, self.info.tracks[0])
            if is_early and keyframe and tracks.is_whole(keyframe):
                self._container.seek(target, stream=self.video)
                return
        except av.FFmpegError:
            pass
        self._container.close()
        with self._explained:
            self._open(self._resources)

    def packets(
        self,
        kinds: Collection[str] = (),
        on_read: Callable[[], object] = lambda: None,
        follows_size: bool = False,
    ) -> Generator[Packet, None, None]:
        """Give the video's packets and those of tracks of these kinds. Close this before `close`.

        `kinds` may change meanwhile. `on_read` is called for every packet of any stream.
        With `follows_size`, the packets' `info` gets a new video track whenever a keyframe changes
        the picture's size.
        """
        wanted = {
            stream.index: (number, float(stream.time_base or 0), stream.type)
            for number, stream in enumerate(self._streams)
        }
        input, sets = self.input, b""
        is_reopened = self.format == "mpegts" and self._how.kind != "file" and self._is_named
        signatures: dict[int, object] | None = {} if is_reopened else None
        check_pipe = input.check if isinstance(input, Pipe) else lambda: None
        is_remote = isinstance(input, str) and (
            filetypes.is_url(input) or filetypes.is_device(input)
        )
        timeout = self._how.timeout if is_remote else None
        read = read_packets(self._container, self.video, timeout, self.report)
        with self._explained, closing(read):
            try:
                for data in read:
                    check_pipe()  # or this may be half a frame
                    on_read()
                    number, tick, kind = wanted.get(data.stream_index, _UNKNOWN_STREAM)
                    if signatures is not None and (not number or kind in kinds):
                        self._check_unchanged(number, data, signatures)
                    if follows_size and not number and data.is_keyframe:
                        sets = self._follow_size(data, sets)
                    if not number or kind in kinds:
                        yield self._packet(data, number, tick)
                check_pipe()
            except av.FFmpegError as error:  # as is the end of any answer that states no length
                if not (self.serves_stills and error.errno == errno.EIO) or self._size:
                    raise

    def reread(self) -> Generator[Packet, None, None]:
        """Give the video's packets once more, with no report of what has been reported."""
        quiet = quiet_report(self.report.label)
        with ExitStack() as stack:
            if not isinstance(self.input, str | Pipe):  # the two readings share this file
                stack.callback(self.input.seek, self.input.tell())
            again = stack.enter_context(closing(Demuxer(self.input, self._how, quiet, self._rate)))
            again.seek(self._start)
            yield from again.packets(on_read=self.report.on_wait)

    def _open(self, stack: ExitStack) -> None:
        how, report = self._how, self.report
        container = self._container = stack.enter_context(open_container(self.input, how, report))
        self.format, self.are_stills = container.format.name, stills.are_stills(container)
        stills.check(container, self.input, how.video_stream is not None, report)
        self.video = video_stream(container, how.video_stream, report)
        if how.kind == "camera" and self.are_stills and not self.video.codec_context.width:
            raise PipelineError(f"{report.label} answers with something that is not an image")
        is_mp4_pipe = isinstance(self.input, Pipe) and "mp4" in self.format
        if is_mp4_pipe and not self.video.codec_context.format:
            raise PipelineError(f"{report.label} is an MP4 with its index last, which needs a file")
        others, self.left_out = other_streams(container)
        self._streams: list[Any] = [self.video, *others]

    def _describe(self) -> None:
        container, video, kind = self._container, self.video, self._how.kind
        flags = av.format.Flags(container.format.flags)
        # FFmpeg makes up timestamps for a stream that has none. A camera's are its arrivals.
        sends_stills = kind == "camera" and (self.are_stills or self.format == "mjpeg")
        self.is_untimed = sends_stills or (
            kind != "file" and av.format.Flags.no_timestamps in flags
        )
        self.serves_stills = sends_stills and self._is_web
        origin, rate = (container.start_time or 0) / av.time_base, self._rate or self._own_rate()
        if self.format in ("rtsp", "sdp", "rtp"):  # from its first packet, which has no timestamp
            origin = 0.0
        audio = [s for s in self._streams if s.type == "audio" and s.start_time is not None]
        starts = [float(stream.start_time * stream.time_base) - origin for stream in audio]
        playlist: Any = "finished" if container.duration else "live"
        self.info = SourceInfo(
            length=video.frames or None,
            rate=rate,
            playlist=playlist if self.format == "hls" else None,
            # A camera is probed too briefly to be sure of a start.
            has_timestamps=not self.is_untimed
            and (video.start_time is not None or kind == "camera"),
            may_jump=av.format.Flags.ts_discont in flags,
            origin=origin,
            reorder_delay=video.codec_context.reorder_depth / float(rate or DEFAULT_RATE),
            tracks=tuple(map(tracks.track_of, self._streams)),
            video_start=max(float((video.start_time or 0) * (video.time_base or 0)) - origin, 0),
            audio_start=min(starts, default=None),
            tags=tuple(tracks.tags_of(container.metadata).items()),
            chapters=tuple(self._chapters(origin)),
        )

    def _own_rate(self) -> Fraction | None:
        stream = self.video
        if self.serves_stills and self._size:
            return SNAPSHOT_RATE
        if self.is_untimed and self._how.kind == "camera":  # only the codec's is not made up
            return compat.fraction(stream.codec_context.framerate)
        stated = (stream.guessed_rate, stream.average_rate, stream.codec_context.framerate)
        rates = [compat.fraction(rate) for rate in stated]
        is_stated = stream.frames or (rates[1] or 0) * (compat.fraction(stream.time_base) or 1) < 1
        fastest = max(_FASTEST_RATE, rates[1] or 0) if is_stated else _FASTEST_RATE
        return next((rate for rate in rates if rate and 0 < rate <= fastest), None)

    def _chapters(self, origin: float) -> Iterator[Chapter]:
        for chapter in self._container.chapters():
            tick = float(compat.fraction(chapter["time_base"]) or 0)
            start, end = (ticks * tick - origin for ticks in (chapter["start"], chapter["end"]))
            yield Chapter(start, end, tracks.tags_of(chapter["metadata"]).get("title"))

    def _packet(self, data: Any, track: int, tick: float) -> Packet:
        pts, dts = (None, None) if self.is_untimed else (data.pts, data.dts)
        return Packet(
            data,
            track,
            self.info,
            duration=(data.duration or 0) * tick,
            pts=None if pts is None else pts * tick,
            dts=None if dts is None else dts * tick,
            started_ns=time.monotonic_ns(),
            is_keyframe=data.is_keyframe,
            is_hidden=data.is_discard,
            size=data.size,
        )

    def _check_unchanged(self, number: int, data: Any, known: dict[int, object]) -> None:
        """Raises PipelineError for a change that only opening the source again can follow."""
        track = self.info.tracks[number]
        found = not data.is_corrupt and signature(track.codec, memoryview(data))
        if found and data.is_keyframe:  # a connection may begin with a fragment of anything
            known.setdefault(number, found)
        if found and known.get(number, found) != found:
            raise PipelineError(f"{self.report.label} has changed the format of its {track.kind}")

    def _follow_size(self, keyframe: Any, known: bytes) -> bytes:
        """A camera may change its size without hanging up. Returns its newest parameter sets."""
        video, *others = self.info.tracks
        sets = tracks.parameter_sets(keyframe, video.codec)
        is_unknown = not (video.header and video.size and video.size[0])  # no keyframe was probed
        if (sets or video.header) and (is_unknown or (known and sets and sets != known)):
            frame = tracks.decode_keyframe(keyframe, video)
            if frame and ((frame.width, frame.height) != video.size or not video.header):
                sets = sets or video.header
                video = tracks.track_of(video.template.stream, (frame.width, frame.height), sets)
                self.info = structs.replace(self.info, tracks=(video, *others))
        return sets or known
