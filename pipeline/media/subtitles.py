"""Subtitles on their way into a file: copied if the container takes them, else converted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.subtitles.subtitle import SubtitleSet
from msgspec import structs

from pipeline.core.errors import DamagedPacketError
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.media import tracks

# The text that each container holds. Any other is converted to the first.
_TEXT = {
    "mp4": ("mov_text",),
    "mov": ("mov_text",),
    "matroska": ("subrip", "ass", "webvtt"),
    "webm": ("webvtt",),
}
_PICTURES = {
    "matroska": ("dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"),
    "mpegts": ("dvb_subtitle",),
}
_LONGEST_WAIT = 8.0  # seconds; the muxer interleaves over a little more than this
_SHORTEST = 0.0015  # seconds; less is rounding
_UNTIL_THE_NEXT = 2**32 - 1  # as a cue's end
# Closed captions then say at once what is on the screen, and not when it has gone.
_CAPTIONS = {"real_time": "1", "real_time_latency_msec": "0"}
_FIELDS = 8  # of an ASS dialogue, before its text


def holds_subtitles(container: str, track: Track) -> bool:
    is_text = track.template.codec.codec.text_sub
    return container in _TEXT if is_text else track.codec in _PICTURES.get(container, ())


@dataclass(eq=False)
class _Cue:
    start: float  # of what has not been written yet
    end: float
    packet: Packet
    dialogues: list[bytes]  # if it has been decoded


class Subtitles:
    """Serves one track, through all the segments of an output.

    A cue that `waits` is held until the picture has passed it, since it must not outlast its file.
    What remains of it then opens the next one.
    """

    def __init__(self, source: Track, container: str, waits: bool, is_segmented: bool) -> None:
        self.source = self.track = source
        self._cues: list[_Cue] = []
        self._patience, self._is_segmented = _LONGEST_WAIT * waits, is_segmented
        self._is_text = source.template.codec.codec.text_sub
        self._decoder: Any = None
        self._merges, self._track_end = False, math.inf
        if self._is_text and source.codec not in (codecs := _TEXT[container]):
            self._decoder = tracks.new_decoder(source)
            self._decoder.options = _CAPTIONS if source.codec == "eia_608" else {}
            self._decoder.open()
            encoder = tracks.new_encoder(codecs[0], has_global_header=True)
            self._encoder = encoder.codec
            self._encoder.subtitle_header = self._decoder.subtitle_header
            encoder.stream.time_base = self._encoder.time_base = Fraction(1, 1000)
            self.track = tracks.labelled_as(tracks.encoded_track(encoder), source)
            self._merges = self.track.codec == "mov_text"  # which shows one cue at a time

    def add(self, packet: Packet) -> None:
        """Raises DamagedPacketError."""
        self._track_end = packet.time + (packet.duration or math.inf)
        cue = _Cue(packet.time, packet.time + packet.duration, packet, [])
        if self._decoder:
            try:
                decoded = self._decoder.decode2(packet.data)
            except av.FFmpegError:
                raise DamagedPacketError from None
            if decoded is None:  # MP4 fills the time between cues with empty ones
                return
            cue.dialogues = [rect.ass for rect in decoded]
            if decoded.end_display_time == _UNTIL_THE_NEXT:  # each is the whole screen
                cue.end, cue.dialogues = math.inf, cue.dialogues[-1:]
        if self._is_text and not packet.duration:
            cue.end = math.inf
        for earlier in self._cues:
            earlier.end = cue.start if earlier.end == math.inf else earlier.end
        if not self._decoder or any(_text_of(dialogue) for dialogue in cue.dialogues):
            self._cues.append(cue)

    def take(self, origin: float, time: float, is_end: bool = False) -> Iterator[Packet]:
        """Give the cues that are due once the picture is at `time`, or the file has ended there."""
        cues = self._cues
        if is_end and cues and cues[-1].end == math.inf and self._track_end < time:
            cues[-1].end = self._track_end
        while cues and cues[0].start < time:
            first = cues[0]
            start = max(first.start, origin)
            shown = (
                [cue for cue in cues if cue.start <= start + _SHORTEST] if self._merges else [first]
            )
            following = [cue.start for cue in cues[len(shown) :][:1] if self._merges]
            end = min([cue.end for cue in shown] + following)
            if end > time:
                if not is_end and time - start < self._patience:
                    break
                # Another cue may yet join it, or replace it, or its file may end.
                if is_end or self._is_segmented or self._merges or end == math.inf:
                    if not is_end and time - start < _LONGEST_WAIT:
                        break
                    end = time
            if end - start > _SHORTEST or (not self._is_text and end >= origin):
                yield self._packet(shown, start, end)
            for cue in shown:
                cue.start = max(end, cue.start)
            cues[:] = sorted((c for c in cues if c not in shown or c.start < c.end), key=_start_of)

    def _packet(self, cues: list[_Cue], start: float, end: float) -> Packet:
        packet = structs.replace(cues[0].packet, time=start, duration=end - start, delay=0.0)
        if self._decoder:
            first, *others = (dialogue for cue in cues for dialogue in cue.dialogues)
            text = rb"{\r}\N".join([first, *map(_text_of, others)])
            packet.data = self._encoder.encode_subtitle(SubtitleSet.create(text, 0, 0))
        return packet


def _start_of(cue: _Cue) -> float:
    return cue.start


def _text_of(dialogue: bytes) -> bytes:
    return dialogue.split(b",", _FIELDS)[-1]
