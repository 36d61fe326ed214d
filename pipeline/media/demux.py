"""An open container: what it holds, and its packets."""

import errno
import math
import time
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
from av.stream import Discard
from msgspec import structs

from pipeline.core import filetypes
from pipeline.core.errors import PipelineError, explained
from pipeline.core.info import DEFAULT_RATE, Chapter, SourceInfo, Track
from pipeline.core.packet import Packet
from pipeline.media import compat, stills, tracks
from pipeline.media.inputs import Input, Pipe
from pipeline.media.interleave import Interleaver, audio_first
from pipeline.media.open import as_pipe, open_container
from pipeline.media.options import OpenOptions
from pipeline.media.packets import read_packets, read_to_video
from pipeline.media.report import Report, quiet_report
from pipeline.media.sniff import signature
from pipeline.media.strays import without_strays
from pipeline.media.streams import other_streams, video_stream

SNAPSHOT_RATE = Fraction(1)

_UNKNOWN_STREAM = -1, 0.0, ""
_FASTEST_RATE = 480  # above it, FFmpeg's guess is a clock's tick and not a frame rate
_LACK_PTS = ("avi", "asf")
# MPEG's program streams stamp only some frames. For these codecs, FFmpeg can work out the rest.
_LACK_SOME_PTS, _SIMPLY_REORDERED = (*_LACK_PTS, "mpeg"), ("mpeg1video", "mpeg2video", "mpeg4")
_GENERATE_PTS: Any = av.container.Flags.gen_pts.value
_SEEK_MARGIN = 1.0  # seconds; for reordered frames, a filter's neighbours, and the audio


class Demuxer:
    """Opens an input and describes it in `info`. Its failures are PipelineError.

    `rate` replaces the frame rate that the input states. `left_out` has the kind and the name of
    each stream that cannot be carried.
    """

    info: SourceInfo
    video: av.VideoStream

    def __init__(
        self, input: Input, how: OpenOptions, report: Report, rate: Fraction | None = None
    ) -> None:
        self.report, self._how, self._rate = report, how, rate
        self._explained = explained(f"read {report.label}", av.FFmpegError)
        self.start = 0.0  # that was asked for
        self._sought: list[Any] = []  # the packets with which a seek has been checked
        with self._explained, ExitStack() as stack:
            is_named = self._is_named = isinstance(input, str)
            self._is_web = is_named and filetypes.scheme(str(input)) in ("http", "https")
            self.input, self._size = (
                as_pipe(str(input), how, report, stack) if is_named else (input, 0)
            )
            self._closers: list[Callable[[], object]] = []  # of the present container
            stack.callback(_call_all, self._closers)
            self._open()
            self._describe()
            self._resources = stack.pop_all()

    @property
    def is_file(self) -> bool:
        """Whether reading it once more is cheap, and gives the same."""
        input = self.input
        return Path(input).is_file() if isinstance(input, str) else not isinstance(input, Pipe)

    @property
    def size(self) -> int:
        """In bytes, or 0 if that is not known."""
        return max(self._container.size or 0, 0)

    def close(self) -> None:
        """Its packets, and a decoder that was made for it, stay valid."""
        self._resources.close()

    def seek(self, seconds: float) -> None:
        """Before the first packet: go to a keyframe before this time, if an index leads to one."""
        self.start = seconds
        has_index = "mp4" in self.format or "matroska" in self.format
        if seconds <= _SEEK_MARGIN or not has_index or isinstance(self.input, Pipe):
            return
        tick = self.info.tick or 1
        target = round((self.info.origin + seconds - _SEEK_MARGIN) / tick)
        try:  # the index may be wrong or missing, so where it leads is checked
            self._container.seek(target, stream=self.video)
            read = read_to_video(self._container, self.video)
            first = read[-1]
            is_early = first.pts is not None and first.pts * tick < self.info.origin + seconds
            keyframe = first.is_keyframe and tracks.decode_keyframe(first, self.info.tracks[0])
            if is_early and keyframe and tracks.is_whole(keyframe):
                self._sought = read  # a second seek would not repeat a new header that it brings
                return
        except av.FFmpegError:
            pass
        self._reopen()

    def jump(self, ticks: int | None, place: int | None, any_frame: bool = False) -> bool:
        """Between two readings: go to a keyframe's timestamp, or to its byte if it has no index.

        Returns False if that is refused. Where it has led is for the caller to check.
        """
        is_bytewise = self.info.may_jump or not self.info.has_timestamps
        if (target := place if is_bytewise else ticks) is None:
            return False
        try:
            self._container.seek(
                target, stream=self.video, any_frame=any_frame, unsupported_byte_offset=is_bytewise
            )
        except av.FFmpegError:
            return False
        self._is_at_start = False
        self._keep_to_video()
        return True

    def rewind(self) -> None:
        """Between two readings: go back to the start, and from there read only the video."""
        if not self._is_at_start:
            self._reopen()
        self._keep_to_video()

    def _keep_to_video(self) -> None:
        for stream in self._container.streams:
            stream.discard = Discard.default if stream is self.video else Discard.all

    def _reopen(self) -> None:
        self._container.close()
        with self._explained:
            self._open()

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
        input, sets, self._is_at_start = self.input, b"", False
        is_reopened = self.format == "mpegts" and self._how.kind != "file" and self._is_named
        signatures: dict[int, object] | None = {} if is_reopened else None
        check_pipe: Callable[[], None] = (lambda: None) if isinstance(input, str) else input.check
        is_remote = isinstance(input, str) and (
            filetypes.is_url(input) or filetypes.is_device(input)
        )
        timeout = self._how.timeout if is_remote else None
        read = read_packets(self._container, self.video, timeout, self.report, self._sought)
        with self._explained, closing(read), closing(self._in_order(read, kinds)) as ordered:
            try:
                for data in ordered:
                    check_pipe()  # or this may be half a frame
                    on_read()
                    number, tick, kind = wanted.get(data.stream_index, _UNKNOWN_STREAM)
                    if signatures is not None and (not number or kind in kinds):
                        self._check_unchanged(number, data, signatures)
                    if number >= 0 and data.is_keyframe and data.has_sidedata("new_extradata"):
                        self._follow_header(number, data)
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
        return self._again(self.start)

    def first_frame(self) -> av.VideoFrame | None:
        """Decode a file's first keyframe, wherever the reading has got to."""
        with closing(self._again(0.0)) as packets:
            first = next((packet for packet in packets if packet.is_keyframe), None)
        return tracks.decode_keyframe(first.data, first.info.tracks[0]) if first else None

    def _again(self, start: float) -> Generator[Packet, None, None]:
        quiet = quiet_report(self.report.label)
        with closing(Demuxer(self.input, self._how, quiet, self._rate)) as again:
            again.seek(start)
            yield from again.packets(on_read=self.report.on_wait)

    def _in_order(self, read: Iterable[Any], kinds: Collection[str]) -> Generator[Any, None, None]:
        """Mend what a file's muxer has left out of order. A live source has a clock for that."""
        if self._how.kind == "file" and self.info.has_timestamps:
            has_dts = not self.format.startswith(("matroska", "nut"))
            read = without_strays(read, self._streams, self.info.period, has_dts, self.report)
        others = [stream for stream in self._streams[1:] if stream.type in kinds]
        if others and self.is_file and not self.info.may_jump:
            reopen = partial(open_container, self.input, self._how, quiet_report(self.report.label))
            start = self._sought[-1].pts * self.info.tick if self._sought else None
            interleaver = Interleaver(self.video, others, reopen, self.report.on_wait)
            read = interleaver.run(read, self.info.origin, start)
        audio = [stream for stream in others if stream.type == "audio"]
        if audio and self.info.has_audio_first:
            read = audio_first(read, self.video, audio)
        yield from read

    def _open(self) -> None:
        how, report = self._how, self.report
        container = self._container = open_container(self.input, how, report)
        self._closers[:], self._is_at_start = [container.close], True
        self.format, self.are_stills = container.format.name, stills.are_stills(container)
        stills.check(container, self.input, how.video_stream is not None, report)
        self.video = video_stream(container, how.video_stream, report)
        if how.kind == "camera" and self.are_stills and not self.video.codec_context.width:
            raise PipelineError(f"{report.label} answers with something that is not an image")
        is_mp4_pipe = isinstance(self.input, Pipe) and "mp4" in self.format
        if is_mp4_pipe and not self.video.codec_context.format:
            raise PipelineError(f"{report.label} is an MP4 with its index last, which needs a file")
        others, self.left_out = other_streams(self.video)
        self._streams: list[Any] = [self.video, *(stream for stream, _ in others)]
        self._numbers = [0, *(number for _, number in others)]
        if self.format in _LACK_SOME_PTS and self.video.codec_context.name in _SIMPLY_REORDERED:
            container.flags |= _GENERATE_PTS

    def _describe(self) -> None:
        container, video, kind = self._container, self.video, self._how.kind
        flags = av.format.Flags(container.format.flags)
        # FFmpeg makes up timestamps for a stream that has none. A camera's are its arrivals.
        sends_stills = kind == "camera" and (self.are_stills or self.format == "mjpeg")
        is_bare = av.format.Flags.no_timestamps in flags
        self.is_untimed = sends_stills or (kind != "file" and is_bare)
        self.serves_stills = sends_stills and self._is_web
        origin, rate = self._origin(), self._rate or self._own_rate()
        if self.format in ("rtsp", "sdp", "rtp"):  # from its first packet, which has no timestamp
            origin = 0.0
        audio = [s for s in self._streams if s.type == "audio" and s.start_time is not None]
        starts = [float(stream.start_time * stream.time_base) - origin for stream in audio]
        # In MP4 a packet lasts until the next is decoded, which may lie past the video's end.
        is_bounded = "mp4" in self.format and video.codec_context.reorder_depth and video.duration
        self._video_end = (
            (video.start_time or 0) + (video.duration or 0) if is_bounded else -math.inf
        )
        is_guessed = video.codec_context.name in _SIMPLY_REORDERED
        playlist: Any = "finished" if container.duration else "live"
        self.info = SourceInfo(
            length=video.frames or None,
            rate=rate,
            playlist=playlist if self.format == "hls" else None,
            # A camera is probed too briefly to be sure of a start.
            has_timestamps=not self.is_untimed
            and (video.start_time is not None or kind == "camera" or not is_bare),
            pts="stated" if self.format not in _LACK_PTS else "guessed" if is_guessed else "none",
            tick=float(video.time_base or 0),
            may_jump=av.format.Flags.ts_discont in flags,
            origin=origin,
            reorder_delay=video.codec_context.reorder_depth / float(rate or DEFAULT_RATE),
            tracks=tuple(map(tracks.track_of, self._streams, self._numbers)),
            video_start=max(float((video.start_time or 0) * (video.time_base or 0)) - origin, 0),
            has_audio_first=self.is_file,
            audio_start=min(starts, default=None),
            tags=tuple(tracks.tags_of(container.metadata).items()),
            chapters=tuple(self._chapters(origin)),
        )

    def _origin(self) -> float:
        """Each programme of a broadcast has a clock of its own."""
        starts = [s.start_time * s.time_base for s in self._streams if s.start_time is not None]
        has_others = any("programme" in name for _, name in self.left_out)
        whole = (self._container.start_time or 0) / av.time_base
        return float(min(starts)) if has_others and starts else whole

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
        if not track and self.info.pts != "stated" and dts is not None:
            data.pts = dts  # by which `Order` finds a decoded frame's time
            # The first frame is to be shown at the start, and not only to be decoded then.
            delay = self.info.reorder_delay / tick
            is_known, pts = self.info.pts == "guessed" and pts is not None, pts or 0
            pts, dts = (pts - delay, dts - delay) if is_known else (dts, dts)
        duration = data.duration or 0
        if not track and pts is not None and 0 < self._video_end - pts < duration:
            duration = self._video_end - pts
        return Packet(
            data,
            track,
            self.info,
            duration=duration * tick,
            pts=None if pts is None else pts * tick,
            dts=None if dts is None else dts * tick,
            started_ns=time.perf_counter_ns(),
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
        video = self.info.tracks[0]
        sets = tracks.parameter_sets(keyframe, video.codec)
        is_unknown = not (video.header and video.size and video.size[0])  # no keyframe was probed
        if (sets or video.header) and (is_unknown or (known and sets and sets != known)):
            frame = tracks.decode_keyframe(keyframe, video)
            if frame and ((frame.width, frame.height) != video.size or not video.header):
                sets = sets or video.header
                self._replace(0, tracks.with_header(video, sets, (frame.width, frame.height)))
        return sets or known

    def _follow_header(self, number: int, keyframe: Any) -> None:
        """An MP4 may have several sample descriptions, and an FLV several headers."""
        track, header = self.info.tracks[number], bytes(keyframe.get_sidedata("new_extradata"))
        if header != track.header:
            track = tracks.with_header(track, header)
            if not number and (frame := tracks.decode_keyframe(keyframe, track)):
                track = tracks.with_header(track, header, (frame.width, frame.height))
            self._replace(number, track)

    def _replace(self, number: int, track: Track) -> None:
        old = self.info.tracks
        self.info = structs.replace(self.info, tracks=(*old[:number], track, *old[number + 1 :]))


def _call_all(calls: list[Callable[[], object]]) -> None:
    for call in calls:
        call()
