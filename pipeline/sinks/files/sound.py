"""A track of sound in a file: copied if the container takes it, and else encoded."""

from contextlib import suppress
from fractions import Fraction
from typing import Any, Protocol

import av
import numpy as np
from av.container import OutputContainer

from pipeline.core.packet import Packet
from pipeline.core.picture import SourceInfo, Track
from pipeline.media import tracks
from pipeline.sinks.files.remux import CopiedStream, copy_labels, holds

# What players expect to find. FFmpeg would put more into MP4 and MPEG-TS.
_USUAL = ("aac", "mp3", "ac3", "eac3")
_CODECS = {
    "mp4": (*_USUAL, "alac", "flac", "opus"),
    "mov": (*_USUAL, "alac", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be"),
    "mpegts": (*_USUAL, "mp2", "opus"),
}
_PRIMING = 0.03  # seconds before a file's start, which a decoder needs to get going
_SLACK = 0.012  # seconds by which encoded sound may be off before it is padded or cut
_LONGEST_SILENCE = 1.0  # seconds; a longer gap is left as a gap
_BITS_PER_CHANNEL = 64_000
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}


class SoundTrack(Protocol):
    note: str | None  # for the log
    end: float  # of what it has been given, on the stream's timeline

    def write(self, packet: Packet) -> bool:
        """False if the packet is damaged."""

    def finish(self) -> None: ...


def add_sound(
    container: OutputContainer, info: SourceInfo, number: int, origin: float, is_streaming: bool
) -> SoundTrack:
    track, template, muxer = info.tracks[number], info.templates[number], container.format.name
    is_held = track.codec in _CODECS[muxer] if muxer in _CODECS else holds(muxer, template)
    # From MPEG-TS, AAC brings its header in each packet: too late for a file that cannot go back.
    is_late = track.codec == "aac" and not track.header and is_streaming and muxer != "mpegts"
    if is_held and not is_late:
        return _Copied(container, template, origin)
    return _Encoded(container, track, template, origin)


class _Copied:
    note: str | None = None

    def __init__(self, container: OutputContainer, template: Any, origin: float) -> None:
        self._stream, self._origin = CopiedStream.like(template, container, origin), origin
        self.end, self._is_empty = origin, True

    def write(self, packet: Packet) -> bool:
        if packet.data.is_corrupt:
            return False
        if self._is_empty:
            is_due = packet.time + packet.duration > self._origin - _PRIMING
        else:  # after a splice or a loop, the new sound may begin before the old has ended
            is_due = packet.time + packet.duration / 2 >= self.end - _SLACK
        if is_due:
            try:
                self._stream.write(packet)
            except (av.InvalidDataError, av.PatchWelcomeError):  # the muxer reads AAC's headers
                return False
            self.end, self._is_empty = packet.time + packet.duration, False
        return True

    def finish(self) -> None:
        pass


class _Encoded:
    """Its samples are counted, and padded or cut wherever their timestamps say otherwise."""

    def __init__(
        self, container: OutputContainer, track: Track, template: Any, origin: float
    ) -> None:
        is_webm = container.format.name == "webm"
        self._rate = 48_000 if is_webm or track.sample_rate != 44_100 else 44_100
        self._channels = track.channels if track.channels in _LAYOUTS else 2
        self._layout = _LAYOUTS[self._channels or 2]
        stream: Any = container.add_stream("libopus" if is_webm else "aac", self._rate)
        codec = stream.codec_context
        codec.layout, codec.time_base = self._layout, Fraction(1, self._rate)
        codec.bit_rate = _BITS_PER_CHANNEL * codec.layout.nb_channels
        codec.open()
        copy_labels(template, stream)
        self.note: str | None = f"is encoded from {track.codec} to {codec.codec.canonical_name}"
        self._container, self._stream, self._origin, self.end = container, stream, origin, origin
        self._decoder = tracks.new_decoder(template)
        self._resampler: av.AudioResampler | None = None
        self._kind: object = None
        self._waiting = np.zeros((codec.layout.nb_channels, 0), np.float32)
        self._encoded = 0  # samples from the file's start to the first that waits

    def write(self, packet: Packet) -> bool:
        try:
            frames = self._decoder.decode(packet.data)
        except av.FFmpegError:
            return False
        for frame in frames:
            # A decoder may leave out a packet's first samples, or give an earlier packet's.
            is_timed = frame.pts is not None and packet.pts is not None
            offset = float((frame.pts - packet.data.pts) * packet.data.time_base) if is_timed else 0
            self._add(frame, packet.time + offset if is_timed or frame is frames[0] else None)
        self.end = packet.time + packet.duration
        return True

    def finish(self) -> None:
        with suppress(av.InvalidDataError):
            for frame in self._decoder.decode(None):
                self._add(frame, None)
        self._encode(self._waiting.shape[1])
        self._container.mux(self._stream.encode(None))

    def _add(self, frame: av.AudioFrame, time: float | None) -> None:
        samples = self._resampled(frame)
        position = self._encoded + self._waiting.shape[1]
        gap = 0 if time is None else round((time - self._origin) * self._rate) - position
        if gap > _LONGEST_SILENCE * self._rate:
            rest = -self._waiting.shape[1] % self._stream.codec_context.frame_size
            self._append(np.zeros((len(samples), rest), np.float32))
            self._encoded = position + gap
        elif abs(gap) > _SLACK * self._rate or not position:
            samples = np.pad(samples, ((0, 0), (gap, 0))) if gap > 0 else samples[:, -gap:]
        self._append(samples)

    def _resampled(self, frame: av.AudioFrame) -> Any:
        if (kind := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._kind:
            self._kind, self._resampler = kind, av.AudioResampler("fltp", self._layout, self._rate)
        assert self._resampler
        frame.pts = None
        parts = [part.to_ndarray() for part in self._resampler.resample(frame)]
        return np.concatenate([self._waiting[:, :0], *parts], axis=1)

    def _append(self, samples: Any) -> None:
        self._waiting = np.concatenate([self._waiting, samples], axis=1)
        while self._waiting.shape[1] >= (size := self._stream.codec_context.frame_size):
            self._encode(size)

    def _encode(self, count: int) -> None:
        if count:
            samples, self._waiting = self._waiting[:, :count], self._waiting[:, count:]
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", self._layout)
            frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
            frame.pts, self._encoded = self._encoded, self._encoded + count
            self._container.mux(self._stream.encode(frame))
