"""A track of audio on its way into a file: copied if the container takes it, and else encoded."""

from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import numpy as np

from pipeline.core.errors import DamagedPacketError
from pipeline.core.info import SourceInfo, Track
from pipeline.core.packet import Packet
from pipeline.media import mux, tracks

# What players expect to find. FFmpeg would put more into MP4 and MPEG-TS.
_USUAL = ("aac", "mp3", "ac3", "eac3")
_CODECS = {
    "mp4": (*_USUAL, "alac", "flac", "opus"),
    "mov": (*_USUAL, "alac", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be"),
    "mpegts": (*_USUAL, "mp2", "opus"),
}
_PRIMING = 0.03  # seconds before a file's start, which a decoder needs to get going
_SLACK = 0.012  # seconds by which encoded audio may be off before it is padded or cut
_LONGEST_SILENCE = 1.0  # seconds; a longer gap is left as a gap
_BITS_PER_CHANNEL = 64_000
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}


def can_copy(track: Track, container: str, is_streaming: bool) -> bool:
    # From MPEG-TS, AAC brings its header in each packet: too late for a file that cannot go back.
    if track.codec == "aac" and not track.header and is_streaming and container != "mpegts":
        return False
    return (
        track.codec in _CODECS[container] if container in _CODECS else mux.holds(container, track)
    )


class AudioCopier:
    """Passes on the packets that belong in a file which starts at the time `origin`."""

    def __init__(self, track: Track, origin: float) -> None:
        self.track, self.end, self._is_empty = track, origin, True

    def push(self, packet: Packet) -> list[Packet]:
        if packet.data.is_corrupt:
            raise DamagedPacketError
        if self._is_empty:
            is_due = packet.time + packet.duration > self.end - _PRIMING
        else:  # after a splice or a loop, the new audio may begin before the old has ended
            is_due = packet.time + packet.duration / 2 >= self.end - _SLACK
        if is_due:
            self.end, self._is_empty = packet.time + packet.duration, False
        return [packet] * is_due

    def flush(self) -> list[Packet]:
        return []


class AudioEncoder:
    """Turns track `number` of a source into AAC, or Opus for WebM, from the time `origin` on.

    The samples are counted, and are padded or cut wherever their packets' times say otherwise.
    """

    def __init__(self, info: SourceInfo, number: int, container: str, origin: float) -> None:
        source, is_webm = info.tracks[number], container == "webm"
        self._info, self._number, self._origin, self.end = info, number, origin, origin
        self._rate = 48_000 if is_webm or source.sample_rate != 44_100 else 44_100
        self._layout = _LAYOUTS.get(source.channels or 2, "stereo")
        encoder = tracks.new_encoder("libopus" if is_webm else "aac", container, self._rate)
        codec = self._encoder = encoder.codec
        codec.layout, codec.time_base = self._layout, Fraction(1, self._rate)
        codec.bit_rate = _BITS_PER_CHANNEL * codec.layout.nb_channels
        tracks.copy_labels(source.template.stream, encoder.stream)
        self.track, self._decoder = tracks.encoded_track(encoder), tracks.new_decoder(source)
        self._resampler: av.AudioResampler | None = None
        self._kind: object = None
        self._waiting = np.zeros((codec.layout.nb_channels, 0), np.float32)
        self._encoded = 0  # samples from the file's start to the first that waits

    def push(self, packet: Packet) -> list[Packet]:
        try:
            frames = self._decoder.decode(packet.data)
        except av.FFmpegError:
            raise DamagedPacketError from None
        encoded = []
        for frame in frames:
            # A decoder may leave out a packet's first samples, or give an earlier packet's.
            is_timed = frame.pts is not None and packet.pts is not None
            offset = float((frame.pts - packet.data.pts) * packet.data.time_base) if is_timed else 0
            encoded += self._add(
                frame, packet.time + offset if is_timed or frame is frames[0] else None
            )
        self.end = packet.time + packet.duration
        return encoded

    def flush(self) -> list[Packet]:
        encoded = []
        with suppress(av.InvalidDataError):
            for frame in self._decoder.decode(None):
                encoded += self._add(frame, None)
        if rest := self._waiting.shape[1]:
            encoded += self._encode(rest)
        return encoded + self._packets(None)

    def _add(self, frame: av.AudioFrame, time: float | None) -> list[Packet]:
        samples, encoded = self._resampled(frame), []
        position = self._encoded + self._waiting.shape[1]
        gap = 0 if time is None else round((time - self._origin) * self._rate) - position
        if gap > _LONGEST_SILENCE * self._rate:
            rest = -self._waiting.shape[1] % self._encoder.frame_size
            encoded = self._append(np.zeros((len(samples), rest), np.float32))
            self._encoded = position + gap
        elif abs(gap) > _SLACK * self._rate or not position:
            samples = np.pad(samples, ((0, 0), (gap, 0))) if gap > 0 else samples[:, -gap:]
        return encoded + self._append(samples)

    def _resampled(self, frame: av.AudioFrame) -> Any:
        if (kind := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._kind:
            self._kind, self._resampler = kind, av.AudioResampler("fltp", self._layout, self._rate)
        assert self._resampler
        frame.pts = None
        parts = [part.to_ndarray() for part in self._resampler.resample(frame)]
        return np.concatenate([self._waiting[:, :0], *parts], axis=1)

    def _append(self, samples: Any) -> list[Packet]:
        self._waiting, encoded = np.concatenate([self._waiting, samples], axis=1), []
        while self._waiting.shape[1] >= self._encoder.frame_size:
            encoded += self._encode(self._encoder.frame_size)
        return encoded

    def _encode(self, count: int) -> list[Packet]:
        samples, self._waiting = self._waiting[:, :count], self._waiting[:, count:]
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", self._layout)
        frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
        frame.pts, self._encoded = self._encoded, self._encoded + count
        return self._packets(frame)

    def _packets(self, frame: av.AudioFrame | None) -> list[Packet]:
        rate, origin = self._rate, self._origin
        return [
            Packet(data, self._number, self._info, data.duration / rate, origin + data.pts / rate)
            for data in self._encoder.encode(frame)
        ]
