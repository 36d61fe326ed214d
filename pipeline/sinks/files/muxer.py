"""What the writers of compressed video share: a container, its clock, and its other tracks."""

from abc import abstractmethod
from contextlib import suppress
from io import FileIO
from typing import Any

import av
from av.container import OutputContainer

from pipeline.config.output import OutputConfig
from pipeline.core import filetypes
from pipeline.core.errors import explained
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery, Picture
from pipeline.core.plan import OutputPlan
from pipeline.report.counters import StreamStats
from pipeline.sinks.files.metadata import chapters_for, has_own_keys, tags_for
from pipeline.sinks.files.sound import SoundTrack, add_sound
from pipeline.sinks.files.subtitles import SUBTITLE_CODECS, SubtitleTrack
from pipeline.sinks.files.writer import F, Writer

# With these a file can be played at any moment, and written without seeking.
_AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "500000"}
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "1000000"}
_STREAMING = {
    "mp4": _FRAGMENTED,
    "mov": _FRAGMENTED,
    "matroska": {"cluster_time_limit": "1000"},
    "webm": {"cluster_time_limit": "1000"},
}
_MP4 = ("mp4", "mov")
_MOST_LATE_SOUND = 1.0  # seconds, that the segment before did not get in time


class MuxingWriter(Writer[F]):
    _has_header = True  # the container can take packets

    def __init__(self, config: OutputConfig, log: Log, stats: StreamStats) -> None:
        super().__init__(config, log)
        self._muxer, self._stats = filetypes.VIDEOS[f".{config.writer}"], stats
        self._explained = explained(f"write {config.label}", av.FFmpegError)
        self._container: OutputContainer | None = None
        self._sound: dict[int, SoundTrack] = {}  # by their places among the source's tracks
        self._subtitles: dict[int, SubtitleTrack] = {}
        self._sound_end: float | None = None  # in the file before
        self._origin = 0.0  # the stream's time at the file's start

    @abstractmethod
    def _write_video(self, frame: F) -> None: ...

    @abstractmethod
    def _add_video(self, container: OutputContainer, first: F, plan: OutputPlan) -> None: ...

    def start(self, file: FileIO, first: F, plan: OutputPlan) -> None:
        self._is_recording = plan.is_endless or bool(self._config.segment)
        self._is_streaming = self._is_recording or not file.seekable()
        source = _source_of(first)
        self._info, self._clock_shift = source.info, (source.clock or 0) - source.time
        self._origin = self._origin_for(source) if plan.has_sound else source.time
        tags = tags_for(source.info, self._config.metadata or "basic")
        with self._explained:
            self._container = av.open(file, "w", self._muxer, container_options=self._layout(tags))
            self._container.metadata.update(tags)
            self._add_video(self._container, first, plan)
            for number, track in enumerate(source.info.tracks):
                if number and plan.takes(track.kind):
                    self._add_track(self._container, number)

    def _layout(self, tags: dict[str, str]) -> dict[str, str]:
        layout = _AT_ONCE | _STREAMING.get(self._muxer, {}) if self._is_streaming else {}
        if self._muxer in _MP4 and has_own_keys(tags):
            layout["movflags"] = layout.get("movflags", "") + "+use_metadata_tags"
        return layout

    def _add_track(self, container: OutputContainer, number: int) -> None:
        info, label = self._info, self._config.label
        if info.tracks[number].kind == "audio":
            track = add_sound(container, info, number, self._origin, self._is_streaming)
            self._sound[number] = track
            if track.note:
                self._log.info("the sound of %s %s", label, track.note)
        elif self._muxer in SUBTITLE_CODECS:
            self._subtitles[number] = SubtitleTrack(container, info.templates[number], self._origin)
        else:
            self._log.warning("%s cannot hold the source's subtitles", label)

    def _tag_for_players(self, stream: Any) -> None:
        """Apple's take HEVC only under this tag."""
        if self._muxer in _MP4 and stream.codec_context.codec.canonical_name == "hevc":
            stream.codec_context.codec_tag = "hvc1"

    def fits(self, frame: F) -> bool:
        return not self._sound or _source_of(frame).info.tracks[1:] == self._info.tracks[1:]

    def write(self, frame: F) -> None:
        self._write_video(frame)
        for track in self._subtitles.values() if self._has_header else ():
            with self._explained:
                track.advance(frame.time)

    def write_sound(self, packet: Packet) -> None:
        own = self._info.tracks[packet.track : packet.track + 1]
        if own != (packet.info.tracks[packet.track],):
            template = (
                "%s lacks sound that has changed its format since the start; segment follows it"
            )
            self._log.warning(template, self._config.label)
            return
        track = self._sound.get(packet.track) or self._subtitles.get(packet.track)
        with self._explained:
            if track and not track.write(packet):
                self._stats.damaged += not packet.is_damaged  # once, however many outputs find it
                packet.is_damaged = True
                self._log.warning("%s lacks a damaged %s packet", self._config.label, packet.kind)

    def finish(self, end: float) -> None:
        assert self._container
        with self._explained:
            for sound in self._sound.values():
                sound.finish()
            for subtitles in self._subtitles.values():
                subtitles.finish(end)
            self._sound_end = min((track.end for track in self._sound.values()), default=None)
            # Only now is it known where they end. A streamed file has no way back to its header.
            if self._info.chapters and self._config.metadata != "none":
                if self._is_streaming or self._muxer in ("mpegts", "h264"):
                    self._log.info("%s cannot hold the source's chapters", self._config.label)
                else:
                    span = self._origin + self._clock_shift, end - self._origin
                    self._container.set_chapters(chapters_for(self._info.chapters, *span))
            self._close()

    def abandon(self) -> None:
        with suppress(OSError, av.FFmpegError):
            self._close()

    def _close(self) -> None:
        container, self._container = self._container, None
        self._sound, self._subtitles = {}, {}
        if container:
            container.close()

    def _mux(self, packet: Any) -> None:
        assert self._container
        self._container.mux(packet)

    def _origin_for(self, first: Picture | Packet) -> float:
        """The file starts with its first frame, unless there is sound to hear well before that."""
        if self._sound_end is not None:
            lead = first.time - self._sound_end
            lead *= lead < _MOST_LATE_SOUND
        elif first.clock is not None and first.info.sound_start is not None:
            lead = (first.clock - first.info.sound_start) * (first.time < _MOST_LATE_SOUND)
        else:
            lead = 0.0
        return first.time - lead if lead > (first.duration or 0) else first.time


def _source_of(frame: Delivery | Packet) -> Picture | Packet:
    return frame.source if isinstance(frame, Delivery) else frame
