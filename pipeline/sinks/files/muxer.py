"""What the writers of compressed video share: a container, its clock, and the sound in it."""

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
from pipeline.sinks.files.sound import SoundTrack, add_sound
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
_MOST_LATE_SOUND = 1.0  # seconds, that the segment before did not get in time


class MuxingWriter(Writer[F]):
    def __init__(self, config: OutputConfig, log: Log) -> None:
        super().__init__(config, log)
        self._muxer = filetypes.VIDEOS[f".{config.writer}"]
        self._explained = explained(f"write {config.label}", av.FFmpegError)
        self._container: OutputContainer | None = None
        self._sound: list[SoundTrack] = []
        self._sound_end: float | None = None  # in the file before
        self._origin = 0.0  # the stream's time at the file's start

    @abstractmethod
    def _add_video(self, container: OutputContainer, first: F, plan: OutputPlan) -> None: ...

    def start(self, file: FileIO, first: F, plan: OutputPlan) -> None:
        self._is_recording = plan.is_endless or bool(self._config.segment)
        self._is_streaming = self._is_recording or not file.seekable()
        layout = _AT_ONCE | _STREAMING.get(self._muxer, {}) if self._is_streaming else {}
        source = _source_of(first)
        self._info, has_sound = source.info, plan.has_sound and len(source.info.tracks) > 1
        self._origin = self._origin_for(source) if has_sound else source.time
        with self._explained:
            container = self._container = av.open(file, "w", self._muxer, container_options=layout)
            self._add_video(container, first, plan)
            for number in range(1, len(source.info.tracks)) if has_sound else ():
                track = add_sound(container, source.info, number, self._origin, self._is_streaming)
                if note := track.note:
                    self._log.info("the sound of %s %s", self._config.label, note)
                self._sound.append(track)

    def fits(self, frame: F) -> bool:
        return not self._sound or _source_of(frame).info.tracks[1:] == self._info.tracks[1:]

    def write_sound(self, packet: Packet) -> None:
        own = self._info.tracks[packet.track : packet.track + 1]
        if own != (packet.info.tracks[packet.track],):
            template = (
                "%s lacks sound that has changed its format since the start; segment follows it"
            )
            self._log.warning(template, self._config.label)
            return
        with self._explained:
            if not self._sound[packet.track - 1].write(packet):
                self._log.warning("%s lacks a damaged packet of sound", self._config.label)

    def finish(self, end: float) -> None:
        with self._explained:
            for track in self._sound:
                track.finish()
            self._sound_end = min((track.end for track in self._sound), default=None)
            self._close()

    def abandon(self) -> None:
        with suppress(OSError, av.FFmpegError):
            self._close()

    def _close(self) -> None:
        container, self._container, self._sound = self._container, None, []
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
