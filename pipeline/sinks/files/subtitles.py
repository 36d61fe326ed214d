"""A track of text subtitles in a file: copied if the container takes it, and else converted."""

from collections import deque
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from msgspec import structs

from pipeline.core.packet import Packet
from pipeline.media import tracks
from pipeline.sinks.files.remux import CopiedStream, copy_labels

# What each muxer holds. Anything else is converted to the first.
SUBTITLE_CODECS = {
    "mp4": ("mov_text",),
    "mov": ("mov_text",),
    "matroska": ("subrip", "ass", "webvtt"),
    "webm": ("webvtt",),
}
_LONGEST_WAIT = 8.0  # seconds; the muxer interleaves over a little more than this


class SubtitleTrack:
    """A cue waits until the picture has passed it, since it must not outlast the file."""

    def __init__(self, container: OutputContainer, template: Any, origin: float) -> None:
        codecs, self._origin = SUBTITLE_CODECS[container.format.name], origin
        self._cues: deque[Packet] = deque()
        self._decoder: Any = None
        if template.codec_context.codec.canonical_name in codecs:
            self._stream = CopiedStream.like(template, container, origin)
            return
        self._decoder = tracks.new_decoder(template)
        self._decoder.open()
        stream: Any = container.add_stream(codecs[0])
        stream.codec_context.subtitle_header = self._decoder.subtitle_header
        stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)
        copy_labels(template, stream)
        self._stream = CopiedStream(stream, origin)

    def write(self, cue: Packet) -> bool:
        """False if it is damaged."""
        if self._decoder:
            try:
                text = self._decoder.decode2(cue.data)
                if not text:  # MP4 fills the time between cues with empty ones
                    return True
                encoded = self._stream.stream.codec_context.encode_subtitle(text)
            except av.FFmpegError:
                return False
            cue = structs.replace(cue, data=encoded)
        self._cues.append(cue)
        return True

    def advance(self, time: float) -> None:
        cues = self._cues
        while cues and cues[0].time + min(cues[0].duration, _LONGEST_WAIT) <= time:
            cue = cues.popleft()
            self._mux(cue, cue.time + cue.duration)

    def finish(self, end: float) -> None:
        while self._cues:
            cue = self._cues.popleft()
            self._mux(cue, min(cue.time + cue.duration, end))

    def _mux(self, cue: Packet, end: float) -> None:
        if (start := max(cue.time, self._origin)) < end:
            self._stream.write(structs.replace(cue, time=start, duration=end - start, delay=0.0))
