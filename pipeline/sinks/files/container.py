"""Lays packets out in a container: the video's, and the audio and subtitles that go with them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from io import RawIOBase
from typing import NamedTuple

from pipeline.config.output import OutputConfig
from pipeline.core.errors import ConfigError, DamagedPacketError, PipelineError
from pipeline.core.info import SourceInfo, Track
from pipeline.core.packet import Packet
from pipeline.core.picture import LONGEST_FRAME
from pipeline.core.plan import OutputPlan
from pipeline.media import formats
from pipeline.media.headers import Prefixes
from pipeline.media.mux import Muxer, MuxOptions
from pipeline.media.side_data import rotation_matrix
from pipeline.media.tracks import decode_keyframe, with_format
from pipeline.sinks.base import Ending, SinkContext
from pipeline.sinks.files.companions import Companions
from pipeline.sinks.files.destination import reader_of
from pipeline.sinks.files.lengths import Lengths
from pipeline.sinks.files.lookahead import Lookahead, first_shown
from pipeline.sinks.files.metadata import start_tags, tags_for
from pipeline.sinks.files.writer import Writer

# The seconds of audio that a segment takes over, since the one before did not get them in time.
_MOST_LATE_AUDIO, _MOST_LATE_IN_A_JOB = 1.0, 3.0
_MOST_EARLY = 1.0  # seconds
_MILLISECOND = 0.001
_ROOMY = (("mkv", "matroska"), ("mov", "mov"))


class _File(NamedTuple):
    file: RawIOBase
    began: float | None
    is_streaming: bool


class ContainerWriter(Writer[Packet]):
    """A job's header waits until its first frame is known, which may not be the first packet's."""

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        self._format = config.muxer
        self._lengths = Lengths()
        self._companions = Companions(config, context, self._lengths)
        self._file: _File | None = None
        self._muxer: Muxer | None = None
        self._lookahead: Lookahead | None = None
        self._prefixes: Prefixes | None = None
        self._tracks: tuple[Track, ...] = ()  # as the file's packets had them last
        self._end = -math.inf  # how far the video has got
        self._hidden_before = -math.inf  # the file's edit list hides the frames before this time
        self._is_first = True

    def check_source(self, info: SourceInfo) -> None:
        self._companions.check(info)
        if not self._config.copies:
            return
        video, label = info.tracks[0], self._config.label
        if video.template.codec.has_b_frames and not (
            info.tells_order or self._format == video.codec
        ):
            problem = "the source has no timestamps to say in which order its frames are shown"
            raise ConfigError(f"{label}: {problem}, so it cannot be copied; try no codec: copy")
        if not _can_copy(video, self._format):
            problem = f"{self._config.writer} cannot hold the source's {video.codec} as it is"
            other = next((f"{name} or " for name, own in _ROOMY if _can_copy(video, own)), "")
            raise ConfigError(f"{label}: {problem}; try {other}no codec: copy")

    def open(self, plan: OutputPlan) -> None:
        self.plan = self._companions.plan = plan

    def start(self, file: RawIOBase, first: Packet, began: float | None = None) -> None:
        plan = self.plan
        if plan.copies:  # a camera may have come back with another codec
            self.check_source(first.info)
        # FFmpeg mistimes subtitles where it is told when to cut an MP4's fragments.
        has_mp4_cues = self._format in formats.MP4 and self._companions.takes(
            "subtitle", first.info
        )
        is_growing = plan.is_recording and (plan.writes_in_place or not has_mp4_cues)
        self._file = _File(file, began, is_growing or not file.seekable())
        self._lookahead, self._tracks = Lookahead() if plan.may_wait else None, first.info.tracks

    def fits(self, frame: Packet) -> bool:
        count = None if self._companions.takes("audio", frame.info) else 1
        return frame.info.tracks[:count] == self._tracks[:count]

    def write(self, packet: Packet) -> None:
        if packet.is_video:
            self._write_run(self._lookahead.push(packet) if self._lookahead else [packet])
        else:
            self._mux(self._companions.add(packet))

    def flush(self) -> None:
        if self._muxer:
            self._muxer.flush()

    def finish(self, end: float | Ending) -> None:
        assert self._file
        until = self._end_stream(end) if isinstance(end, Ending) else self._end_segment(end)
        assert self._muxer
        chapters, label = self.plan.chapters, self._config.label
        # Only now is it known where they end. A streamed file has no way back to its header.
        if chapters and (self._file.is_streaming or self._format in ("mpegts", "h264", "gif")):
            self._log.info("%s cannot hold the source's chapters", label)
            chapters = ()
        self._muxer.finish(chapters, until)
        is_checked = isinstance(end, Ending) and end.is_complete and not self.plan.is_paced
        for gap in self._lengths.gaps() if is_checked else ():
            self._log.warning("%s has an unexplained gap: %s", label, gap)
        self._muxer = None
        self.abandon()

    def forget(self) -> None:
        self._companions.audio_end = None

    def abandon(self) -> None:
        muxer, self._muxer, self._file, self._tracks = self._muxer, None, None, ()
        self._lookahead = self._prefixes = None
        self._companions.abandon()
        if muxer:
            muxer.abandon()

    def _end_segment(self, end: float) -> float:
        """Write the rest of a file that another follows then. Returns when it ends."""
        self._hold_until(end)
        if self.plan.is_paced:
            end = min(end, self._companions.resumption(self._end))
        self._mux(self._companions.finish(end, takes_all=False))
        return end

    def _end_stream(self, ending: Ending) -> float:
        copies = self.plan.copies  # which may end a few frames after the last picture
        self._hold_until(ending.cut if copies else ending.time)
        end = self._end if copies else ending.time
        takes_all = not (ending.is_trimmed or self._companions.has_more)
        self._mux(self._companions.finish(end, takes_all))
        return end

    def _hold_until(self, end: float | None) -> None:
        if self._lookahead:
            self._write_run(self._lookahead.flush(end, LONGEST_FRAME * self.plan.copies))

    def _open(self, run: list[Packet]) -> Muxer:
        """Begin the file with these packets."""
        assert self._file
        (file, began, is_streaming), config, plan = self._file, self._config, self.plan
        info, (first, has_lost) = run[0].info, first_shown(run)
        can_hide = self._format in formats.MP4 and not is_streaming
        if not can_hide:
            first = min((first, *(p for p in run if p.is_hidden)), key=lambda packet: packet.time)
        origin = self._origin_for(first) if self._companions.takes("audio", info) else first.time
        if can_hide and any(packet.is_hidden for packet in run):
            origin = self._hidden_before = first.time
        if has_lost and not self._is_first:
            template = "%s has frames that need the segment before, and that it cannot show alone"
            self._log.warning(template, config.label)
        video = self._turned(with_format(info.tracks[0], run[0].data), run[0])
        for name in formats.losses(self._format, video, run[0].data) if self._is_first else ():
            self._log.warning(f"%s cannot hold the source's {name}", config.label)
        tracks = {0: video} | self._companions.begin(info, origin, is_streaming)
        if config.metadata == "none":
            tracks = {number: _without_title(track) for number, track in tracks.items()}
        is_constant = plan.rate.rule == "constant"
        rates = filter(None, (plan.rate.fps, None if is_constant else info.rate))
        how = MuxOptions(
            origin,
            start_tags(began, self._format) | tags_for(plan.tags, config.metadata or "basic"),
            is_streaming,
            rate=None if plan.is_paced else min(rates, default=None),
            is_rounded=info.tick == _MILLISECOND and not is_constant,
            reopen=reader_of(file),
            may_wait=plan.may_wait,
        )
        self._lengths.begin(origin)
        self._prefixes, self._is_first = Prefixes(info.tracks[0], self._format), False
        return Muxer(file, self._format, tracks, config.label, how)

    def _turned(self, video: Track, first: Packet) -> Track:
        """A copy cannot be turned, so players are told to. That comes on top of its own tag."""
        if not (self.plan.turn and self.plan.copies):
            return video
        degrees, keeps_own = self.plan.turn
        keyframe = keeps_own and decode_keyframe(first.data, video)
        matrix = rotation_matrix(degrees - (keyframe.rotation if keyframe else 0))
        return replace(video, side_data={**video.side_data, "display_matrix": matrix})

    def _origin_for(self, first: Packet) -> float:
        """A file starts with its first frame, unless there is audio to hear well before that."""
        lead, plan = 0.0, self.plan
        one_frame, rate = min(first.duration, first.info.period), plan.rate
        if rate.rule == "constant" and rate.fps:
            one_frame = 1 / float(rate.fps)
        if (audio_end := self._companions.audio_end) is not None:
            lead = 0.0 if first.info.has_audio_first else first.time - audio_end
            lead *= lead < (_MOST_LATE_AUDIO if plan.is_paced else _MOST_LATE_IN_A_JOB)
        elif self._is_first and plan.audio_start is not None:
            lead = first.time - plan.audio_start
        return first.time - lead if lead > min(one_frame, LONGEST_FRAME) else first.time

    def _write_run(self, run: list[Packet]) -> None:
        if run and not self._muxer:
            self._muxer = self._open(run)
        for packet in run:
            self._write_video(packet)

    def _write_video(self, packet: Packet) -> None:
        assert self._muxer
        assert self._prefixes
        self._mux(self._companions.before(packet.time))
        track = packet.info.tracks[0]
        if track is not self._tracks[0]:
            self._change_video_to(track, self._prefixes)
        if packet.is_hidden and packet.time >= self._hidden_before:
            template = "%s shows frames that the source's edit list hides; encoding leaves them out"
            self._log.warning(template, self._config.label)
        self._muxer.write(packet, self._prefixes.before(packet))
        self._end = max(self._end, packet.time + packet.duration)
        self._lengths.note_read(packet)
        self._lengths.note_written(packet, written := self._muxer.end_of(0))
        if written < packet.time - _MOST_EARLY:
            self._log.warning(
                "%s cannot hold so long a pause, and cuts it short", self._config.label
            )
            self._lengths.explain(0)

    def _change_video_to(self, track: Track, prefixes: Prefixes) -> None:
        """Follow a change in mid-file."""
        old, label = self._tracks[0], self._config.label
        self._tracks = track, *self._tracks[1:]
        for name in formats.changes(old, track) if self.plan.copies else ():
            self._log.warning(f"%s cannot follow a change of the source's {name}", label)
        if track == old:
            return
        change = "the source is now {}x{} {}".format(*track.size or (0, 0), track.codec)
        if not prefixes.follow(track):
            raise PipelineError(f"{change}, which {label} cannot follow; use segment")
        if track.size != old.size:
            template = (
                "%s goes on, though %s; not every player will follow, as it would with segment"
            )
            self._log.warning(template, label, change)

    def _mux(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            assert self._muxer
            try:
                self._muxer.write(packet)
            except DamagedPacketError:
                self._companions.count_damage([packet])
            self._lengths.note_written(packet, self._muxer.end_of(packet.track))


def _can_copy(video: Track, format: str) -> bool:
    return video.codec != "rawvideo" and formats.holds(format, video)


def _without_title(track: Track) -> Track:
    return replace(track, tags={key: text for key, text in track.tags.items() if key != "title"})
