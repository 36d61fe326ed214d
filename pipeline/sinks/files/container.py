"""Lays packets out in a container: the video's, and the audio and subtitles that go with them."""

import math
from collections import deque
from collections.abc import Iterable
from io import RawIOBase

from pipeline.config.output import OutputConfig
from pipeline.core import filetypes
from pipeline.core.errors import ConfigError, DamagedPacketError, PipelineError
from pipeline.core.info import UNKNOWN, SourceInfo, Track
from pipeline.core.packet import Packet
from pipeline.core.picture import ROUNDING
from pipeline.media import mux
from pipeline.media.audio import AudioCopier, AudioEncoder, can_copy
from pipeline.media.headers import in_band
from pipeline.media.subtitles import SUBTITLE_CODECS, Subtitles
from pipeline.media.tracks import decode_keyframe
from pipeline.sinks.base import Ending, SinkContext
from pipeline.sinks.files.metadata import start_tags, tags_for
from pipeline.sinks.files.writer import Writer

_MOST_WAITING = 2000  # packets, which is most of a minute of audio
_LONGEST_OVERLAP = 0.5  # seconds
_MOST_LATE_AUDIO = 1.0  # seconds, that the segment before did not get in time


class ContainerWriter(Writer[Packet]):
    """Audio and subtitles are read ahead of their video, so they wait here until it has come.

    They may belong in the next segment, or lie beyond the end.
    """

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        self._format = filetypes.VIDEOS[f".{config.writer}"]
        self._muxer: mux.Muxer | None = None
        self._waiting: deque[Packet] = deque()
        self._audio: dict[int, AudioCopier | AudioEncoder] = {}  # by the tracks' numbers
        self._subtitles: dict[int, Subtitles] = {}
        self._tracks: tuple[Track, ...] = ()  # as the file's packets had them last
        self._info, self._end = UNKNOWN, -math.inf  # `_end` is how far the video has got
        self._heard: dict[int, float] = {}  # the time of each track's last packet of audio
        self._parameter_sets = b""  # of a video that has changed since the file's header
        self._audio_end: float | None = None  # of the file before
        self._is_streaming = self._has_more_audio = False

    def check_copy(self, info: SourceInfo) -> None:
        video, label = info.tracks[0], self._config.label
        if video.codec == "rawvideo" or not mux.holds(self._format, video):
            problem = f"{self._config.writer} cannot hold the source's {video.codec} as it is"
            other = "mkv or " * (video.codec != "rawvideo" and self._format != "matroska")
            raise ConfigError(f"{label}: {problem}; try {other}no codec: copy")
        is_reordered = video.template.codec.has_b_frames
        if not info.has_timestamps and is_reordered and self._format != "h264":
            problem = "the source has no timestamps to say in which order its frames are shown"
            raise ConfigError(f"{label}: {problem}, so it cannot be copied")

    def start(self, file: RawIOBase, first: Packet, began: float | None = None) -> None:
        info, config, plan = first.info, self._config, self.plan
        if plan.copies:  # a camera may have come back with another codec
            self.check_copy(info)
        self._info, self._tracks, self._parameter_sets = info, info.tracks, b""
        self._is_streaming = plan.is_recording or not file.seekable()
        origin = self._origin_for(first) if "audio" in plan.takes else first.time
        for number, track in enumerate(info.tracks):
            if number and track.kind in plan.takes:
                self._add_track(number, origin)
        others = sorted({**self._audio, **self._subtitles}.items())
        self._muxer = mux.Muxer(
            file,
            self._format,
            {0: info.tracks[0], **{number: each.track for number, each in others}},
            config.label,
            origin=origin,
            tags=start_tags(began, self._format) | tags_for(plan.tags, config.metadata or "basic"),
            is_streaming=self._is_streaming,
            turn=self._turn_for(first),
        )

    def fits(self, frame: Packet) -> bool:
        count = None if self._audio else 1
        return frame.info.tracks[:count] == self._tracks[:count]

    def write(self, packet: Packet) -> None:
        if packet.is_video:
            self._write_video(packet)
            return
        is_taken = packet.is_for_copies if self.plan.copies else packet.is_for_encodings
        self._has_more_audio = not is_taken  # if this packet is the last
        if not is_taken:
            return
        if packet.kind == "audio":
            self._cut_overhang(packet)
        self._waiting.append(packet)
        if len(self._waiting) > _MOST_WAITING and self._muxer:
            self._write_other(self._waiting.popleft())
        elif len(self._waiting) > _MOST_WAITING and self.plan.is_paced:  # the recording is paused
            self._waiting.popleft()

    def flush(self) -> None:
        if self._muxer:
            self._muxer.flush()

    def finish(self, end: float | Ending) -> None:
        assert self._muxer
        has_all_audio = isinstance(end, Ending) and not (end.is_trimmed or self._has_more_audio)
        if isinstance(end, Ending):  # a copy may end a few frames after the last picture
            end = self._end if self.plan.copies else end.time
        elif self.plan.is_paced:
            end = min(end, self._resumption())
        until = math.inf if has_all_audio else end - ROUNDING
        waiting, self._waiting = self._waiting, deque(p for p in self._waiting if p.time >= until)
        for packet in waiting:  # several tracks are not in one order
            if packet.time < until:
                self._write_other(packet)
        for audio in self._audio.values():
            self._mux(audio.flush())
        for subtitles in self._subtitles.values():
            self._mux(subtitles.take(end, is_end=True))
        self._audio_end = min((audio.end for audio in self._audio.values()), default=None)
        chapters = self.plan.chapters
        # Only now is it known where they end. A streamed file has no way back to its header.
        if chapters and (self._is_streaming or self._format in ("mpegts", "h264")):
            self._log.info("%s cannot hold the source's chapters", self._config.label)
            chapters = ()
        self._muxer.finish(chapters, end)
        self._muxer = None
        self.abandon()

    def abandon(self) -> None:
        muxer, self._muxer, self._audio, self._subtitles = self._muxer, None, {}, {}
        self._info, self._tracks = UNKNOWN, ()
        if muxer:
            muxer.abandon()

    def _add_track(self, number: int, origin: float) -> None:
        track, label = self._info.tracks[number], self._config.label
        if track.kind == "subtitle" and self._format in SUBTITLE_CODECS:
            self._subtitles[number] = Subtitles(track, self._format, origin)
        elif track.kind == "subtitle":
            self._log.warning("%s cannot hold the source's subtitles", label)
        elif can_copy(track, self._format, self._is_streaming):
            self._audio[number] = AudioCopier(track, origin)
        else:
            audio = self._audio[number] = AudioEncoder(self._info, number, self._format, origin)
            template = "the sound of %s is encoded from %s to %s"
            self._log.info(template, label, track.codec, audio.track.codec)

    def _turn_for(self, first: Packet) -> int | None:
        """A copy cannot be turned, so players are told to. That comes on top of its own tag."""
        if not self.plan.turn:
            return None
        degrees, keeps_own = self.plan.turn
        keyframe = keeps_own and decode_keyframe(first.data, first.info.tracks[0])
        return (degrees - (keyframe.rotation if keyframe else 0)) % 360

    def _origin_for(self, first: Packet) -> float:
        """A file starts with its first frame, unless there is audio to hear well before that."""
        lead = 0.0
        if self._audio_end is not None:
            lead = first.time - self._audio_end
            lead *= lead < _MOST_LATE_AUDIO
        elif self._end == -math.inf and self.plan.audio_start is not None:
            lead = first.time - self.plan.audio_start
        one_frame, rate = min(first.duration, first.info.period), self.plan.rate
        if rate.rule == "constant" and rate.fps:
            one_frame = 1 / float(rate.fps)
        return first.time - lead if lead > one_frame else first.time

    def _cut_overhang(self, packet: Packet) -> None:
        """Sound that outlasts the video of one file gives way to that of the next."""
        track, time = packet.track, packet.time
        if time < self._heard.get(track, time) - _LONGEST_OVERLAP:
            self._waiting = deque(p for p in self._waiting if p.track != track or p.time < time)
        self._heard[track] = time

    def _resumption(self) -> float:
        """Return when the audio that waits goes on after an outage of both it and the video."""
        end = self._end
        for packet in (packet for packet in self._waiting if packet.kind == "audio"):
            if packet.time > end + _MOST_LATE_AUDIO:
                return packet.time
            end = max(end, packet.time + packet.duration)
        return math.inf

    def _write_video(self, packet: Packet) -> None:
        assert self._muxer
        while self._waiting and self._waiting[0].time < packet.time - ROUNDING:
            self._write_other(self._waiting.popleft())
        track = packet.info.tracks[0]
        if is_new := track is not self._tracks[0] and track != self._tracks[0]:
            self._change_video_to(track)
        # Every keyframe gets them, so that a player can seek there.
        self._muxer.write(packet, self._parameter_sets * (is_new or packet.is_keyframe))
        self._end = max(self._end, packet.time + packet.duration)
        for subtitles in self._subtitles.values():
            self._mux(subtitles.take(packet.time))

    def _change_video_to(self, track: Track) -> None:
        """Follow a change in mid-file."""
        old, label = self._tracks[0], self._config.label
        self._tracks = track, *self._tracks[1:]
        change = "the source is now {}x{} {}".format(*track.size or (0, 0), track.codec)
        if (sets := in_band(track, old)) is None:
            raise PipelineError(f"{change}, which {label} cannot follow; use segment")
        self._parameter_sets = sets
        if track.size != old.size:
            template = (
                "%s goes on, though %s; not every player will follow, as it would with segment"
            )
            self._log.warning(template, label, change)

    def _write_other(self, packet: Packet) -> None:
        number, label = packet.track, self._config.label
        if self._tracks[number : number + 1] != (packet.info.tracks[number],):
            change = "changed its format" if number < len(self._tracks) else "begun"
            template = f"%s lacks sound that has {change} since the start; segment follows it"
            self._log.warning(template, label)
            self._stats.note_trouble(template % label)
            return
        try:
            if audio := self._audio.get(number):
                self._mux(audio.push(packet))
            elif subtitles := self._subtitles.get(number):
                subtitles.add(packet)
        except DamagedPacketError:
            self._stats.count_damaged(packet)
            self._log.warning("%s lacks a damaged %s packet", label, packet.kind)

    def _mux(self, packets: Iterable[Packet]) -> None:
        assert self._muxer
        for packet in packets:
            self._muxer.write(packet)
