"""The audio and subtitles that go with an output's video."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from pipeline.config.output import OutputConfig
from pipeline.core.errors import ConfigError, DamagedPacketError
from pipeline.core.info import SourceInfo, Track
from pipeline.core.packet import Packet
from pipeline.core.picture import ROUNDING
from pipeline.core.plan import OutputPlan
from pipeline.media.audio import AudioWriter, FormatChangedError
from pipeline.media.audio_encoders import AudioOptions, check_options
from pipeline.media.subtitles import Subtitles, holds_subtitles
from pipeline.sinks.base import SinkContext
from pipeline.sinks.files.destination import is_pipe
from pipeline.sinks.files.lengths import Lengths

_MOST_WAITING = 2000  # packets, which is most of a minute of audio
_LONGEST_OVERLAP = 0.5  # seconds
_LONG_SILENCE = 600.0  # seconds
_LONGEST_OUTAGE = 1.0  # seconds, that are not worth ending a segment for


class Companions:
    """They are read ahead of their video, so they wait here until it has come.

    They may belong in the next segment, or lie beyond the end. Making this checks the config.
    """

    plan: OutputPlan

    def __init__(self, config: OutputConfig, context: SinkContext, lengths: Lengths) -> None:
        self._config, self._log, self._stats = config, context.log, context.stats
        self._format, self._lengths = config.muxer, lengths
        is_streaming = (
            bool(config.is_segmented or config.url) or context.resumes or is_pipe(config.file or "")
        )
        self._options = AudioOptions(config.audio_codec, config.audio_bitrate, is_streaming)
        self._has_options = bool(config.audio_codec or config.audio_bitrate)
        self._waiting: deque[Packet] = deque()  # of audio
        self._cues: deque[Packet] = deque()
        self._audio: dict[int, AudioWriter] = {}  # by the tracks' numbers, while a file is open
        self._subtitles: dict[int, Subtitles] = {}
        self._heard: dict[int, float] = {}  # the time of each track's last packet of audio
        self._origin: float | None = None  # of the open file
        self._said: set[tuple[object, ...]] = set()
        self.has_more = False  # the last packet lay beyond the video's end
        self.audio_end: float | None = None  # in the file before
        if self._has_options:
            with self._named():
                check_options(self._format, self._options)

    def check(self, info: SourceInfo) -> None:
        """Raises ConfigError if the options cannot be met for this source's sound."""
        for _, track in self._chosen(info, "audio") if self._has_options else ():
            self._audio_writer(track, 0.0, may_wait=False)

    def takes(self, kind: str, info: SourceInfo) -> bool:
        return kind in self.plan.takes and bool(self._chosen(info, kind))

    def begin(self, info: SourceInfo, origin: float, is_streaming: bool) -> dict[int, Track]:
        """Begin a file. Returns its tracks beside the video, in their order."""
        self._origin, self._audio, label = origin, {}, self._config.label
        self._options = self._options._replace(is_streaming=is_streaming)
        for number, track in self._chosen(info, "audio") if "audio" in self.plan.takes else ():
            audio = self._audio_writer(track, origin, may_wait=self.plan.may_wait)
            self._audio[number] = audio
            if not audio.is_copy and self._is_news(number, track):
                template = "the sound of %s is encoded from %s to %s"
                self._log.info(template, label, track.codec, audio.track.codec)
        if not (self._config.holds_audio or self.plan.is_paced):
            self._warn_of_all(info)
        earlier, self._subtitles = self._subtitles, {}
        for number, track in (
            self._chosen(info, "subtitle") if "subtitle" in self.plan.takes else ()
        ):
            if number in earlier and earlier[number].source == track:
                self._subtitles[number] = earlier[number]
            elif holds_subtitles(self._format, track):
                is_segmented = self._config.is_segmented
                self._subtitles[number] = Subtitles(
                    track, self._format, self.plan.may_wait, is_segmented
                )
            elif self._is_news(number, track):
                self._log.warning("%s cannot hold the source's subtitles (%s)", label, track.codec)
        tracks = {number: audio.track for number, audio in self._audio.items()}
        return tracks | {number: each.track for number, each in self._subtitles.items()}

    def add(self, packet: Packet) -> Iterator[Packet]:
        """Take a packet, and give any that can wait no longer."""
        track = packet.info.tracks[packet.track]
        if not self._config.takes_track(track.kind, track.number):
            return
        is_taken = packet.is_for_copies if self.plan.copies else packet.is_for_encodings
        if track.kind == "subtitle":
            self._cues += [packet] * is_taken
            if len(self._cues) > _MOST_WAITING and self.plan.is_paced:
                self._cues.popleft()
            return
        self.has_more = not is_taken
        if not is_taken:
            return
        self._cut_overhang(packet)
        self._waiting.append(packet)
        if len(self._waiting) > _MOST_WAITING and self._origin is not None:
            yield from self._convert(self._waiting.popleft())
        elif len(self._waiting) > _MOST_WAITING and self.plan.is_paced:  # the recording is paused
            self._waiting.popleft()

    def before(self, time: float) -> Iterator[Packet]:
        """Give what is due before the frame of this time."""
        while self._waiting and self._waiting[0].time < time - ROUNDING:
            yield from self._convert(self._waiting.popleft())
        yield from self._subtitles_until(time)

    def finish(self, end: float, takes_all: bool) -> Iterator[Packet]:
        """Give the rest of a file whose video ends then. With `takes_all`, its sound goes on."""
        until = math.inf if takes_all else end - ROUNDING
        waiting, self._waiting = self._waiting, deque(p for p in self._waiting if p.time >= until)
        for packet in waiting:  # several tracks are not in one order
            if packet.time < until:
                yield from self._convert(packet)
        for audio in self._audio.values():
            yield from audio.flush()
            self._report(audio)
        ends = [audio.end for audio in self._audio.values()]
        self.audio_end = min(ends, default=None)
        yield from self._subtitles_until(max([end, *ends]) if takes_all else end, is_end=True)
        self.abandon()

    def abandon(self) -> None:
        self._audio, self._origin = {}, None

    def resumption(self, end: float) -> float:
        """Return when the audio goes on after an outage of both it and a video that ended then."""
        for packet in self._waiting:
            if packet.time > end + _LONGEST_OUTAGE:
                return packet.time
            end = max(end, packet.time + packet.duration)
        return math.inf

    def _warn_of_all(self, info: SourceInfo) -> None:
        config, kinds = self._config, {track.kind for track in info.tracks}
        for kind, name, key in (
            ("audio", "sound", "audio"),
            ("subtitle", "subtitles", "subtitles"),
        ):
            if kind in kinds and getattr(config, key) is None and self._is_news(kind):
                self._log.warning(f"%s cannot hold the source's {name}", config.label)

    def _chosen(self, info: SourceInfo, kind: str) -> list[tuple[int, Track]]:
        """Return the tracks of a kind that the config asks for, in its order."""
        config, listed = self._config, self._config.numbers_of(kind)
        tracks = [(n, track) for n, track in enumerate(info.tracks) if track.kind == kind]
        tracks = [pair for pair in tracks if config.takes_track(kind, pair[1].number)]
        return sorted(tracks, key=lambda pair: listed.index(pair[1].number)) if listed else tracks

    def _audio_writer(self, track: Track, origin: float, may_wait: bool) -> AudioWriter:
        with self._named():
            return AudioWriter(track, self._format, self._options, origin, may_wait)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except ConfigError as error:
            raise ConfigError(f"{self._config.label}: {error}") from None

    def _cut_overhang(self, packet: Packet) -> None:
        """Sound that outlasts the video of one file gives way to that of the next."""
        track, time = packet.track, packet.time
        if time < self._heard.get(track, time) - _LONGEST_OVERLAP:
            self._waiting = deque(p for p in self._waiting if p.track != track or p.time < time)
        self._heard[track] = time

    def _subtitles_until(self, time: float, is_end: bool = False) -> Iterator[Packet]:
        while self._cues:
            cue = self._cues.popleft()
            track, subtitles = cue.info.tracks[cue.track], self._subtitles.get(cue.track)
            if subtitles and subtitles.source.codec == track.codec:
                try:
                    subtitles.add(cue)
                except DamagedPacketError:
                    self.count_damage([cue])
            elif holds_subtitles(self._format, track):
                template = (
                    "%s lacks subtitles that have begun, or changed their codec, since the start"
                )
                self._log.warning(template, self._config.label)
        for subtitles in self._subtitles.values():
            yield from subtitles.take(self._origin or 0, time, is_end)

    def _convert(self, packet: Packet) -> Iterator[Packet]:
        number = packet.track
        if not (audio := self._audio.get(number)):
            self._note_lost_sound(number, "begun")
            return
        self._lengths.note_read(packet)
        try:
            yield from audio.push(packet)
        except FormatChangedError:
            self._note_lost_sound(number, "changed its format")
        self._report(audio)

    def _report(self, audio: AudioWriter) -> None:
        self.count_damage(audio.damaged)
        if audio.padded > _LONG_SILENCE and self._is_news("silence"):
            template = "%s stores a long pause as silent samples; audio_codec: alac spares that"
            self._log.warning(template, self._config.label)
        for mix in audio.mixes:
            if self._is_news(mix):
                self._log.warning("%s has its channels of sound mixed %s", self._config.label, mix)

    def _note_lost_sound(self, number: int, change: str) -> None:
        template = f"%s lacks sound that has {change} since the start; segment follows it"
        if self._is_news(number, change):
            self._log.warning(template, self._config.label)
        self._stats.note_trouble(template % self._config.label)
        self._lengths.explain(number)

    def count_damage(self, packets: list[Packet]) -> None:
        while packets:
            self._stats.count_damaged(packet := packets.pop())
            self._log.warning("%s lacks a damaged %s packet", self._config.label, packet.kind)
            self._lengths.explain(packet.track)

    def _is_news(self, *subject: object) -> bool:
        """Each segment has the same to say."""
        is_news = subject not in self._said
        self._said.add(subject)
        return is_news
