"""Text subtitles on their way into a file: copied if the container takes them, else converted."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
from msgspec import structs

from pipeline.core.errors import DamagedPacketError
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.media import tracks

# What each container holds. Anything else is converted to the first.
SUBTITLE_CODECS = {
    "mp4": ("mov_text",),
    "mov": ("mov_text",),
    "matroska": ("subrip", "ass", "webvtt"),
    "webm": ("webvtt",),
}
_LONGEST_WAIT = 8.0  # seconds; the muxer interleaves over a little more than this


class Subtitles:
    """Holds each cue until the picture has passed it, since a cue must not outlast its file."""

    def __init__(self, track: Track, container: str, origin: float) -> None:
        self.track, self._origin, self._cues = track, origin, deque[Packet]()
        self._decoder: Any = None
        if track.codec not in (codecs := SUBTITLE_CODECS[container]):
            self._decoder = tracks.new_decoder(track)
            self._decoder.open()
            encoder = tracks.new_encoder(codecs[0], container)
            self._encoder = encoder.codec
            self._encoder.subtitle_header = self._decoder.subtitle_header
            encoder.stream.time_base = self._encoder.time_base = Fraction(1, 1000)
            tracks.copy_labels(track.template.stream, encoder.stream)
            self.track = tracks.encoded_track(encoder)

    def add(self, cue: Packet) -> None:
        if self._decoder:
            try:
                if not (text := self._decoder.decode2(cue.data)):
                    return  # MP4 fills the time between cues with empty ones
                cue = structs.replace(cue, data=self._encoder.encode_subtitle(text))
            except av.FFmpegError:
                raise DamagedPacketError from None
        self._cues.append(cue)

    def take(self, time: float, is_end: bool = False) -> Iterator[Packet]:
        """Give the cues that are due once the picture is at `time`, or has ended there."""
        cues = self._cues
        while cues and (is_end or cues[0].time + min(cues[0].duration, _LONGEST_WAIT) <= time):
            cue = cues.popleft()
            start, end = max(cue.time, self._origin), cue.time + cue.duration
            if start < (end := min(end, time) if is_end else end):
                yield structs.replace(cue, time=start, duration=end - start, delay=0.0)
