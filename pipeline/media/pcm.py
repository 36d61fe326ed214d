"""Keeps uncompressed sound in step in MP4 and MOV, which only count its samples."""

from collections.abc import Iterable, Iterator

from msgspec import structs

from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.media import compat, formats

_SLACK = 0.024  # seconds, which is under a frame and over a usual packet
_SAMPLES = 1 << 15  # in a packet, at most
_SILENT_BYTES = {"pcm_u8": b"\x80", "pcm_alaw": b"\xd5", "pcm_mulaw": b"\xff"}


def counts_samples(container: str, track: Track) -> bool:
    return container in formats.MP4 and track.codec.startswith("pcm_")


class Aligner:
    """Pads a track with silence, or cuts it, where its count of samples strays from its times."""

    def __init__(self, track: Track, origin: float) -> None:
        codec = track.template.codec
        self._rate = codec.sample_rate
        bits = "".join(filter(str.isdigit, track.codec)) or "8"
        sample = _SILENT_BYTES.get(track.codec, bytes(int(bits) // 8))
        self._silence = sample * codec.layout.nb_channels
        self._end = origin  # by the count of samples
        self.padded = 0.0  # seconds

    def align(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        for packet in packets:
            gap = packet.time - self._end
            missing = round(gap * self._rate) * (abs(gap) > _SLACK)
            self.padded += max(missing, 0) / self._rate
            for left in range(missing, 0, -_SAMPLES):
                yield self._next(packet, self._silence * min(left, _SAMPLES))
            if rest := memoryview(packet.data)[max(-missing, 0) * len(self._silence) :]:
                yield self._next(packet, rest)

    def _next(self, like: Packet, samples: bytes | memoryview) -> Packet:
        time, duration = self._end, len(samples) / len(self._silence) / self._rate
        self._end += duration
        return structs.replace(
            like, data=compat.padded_packet(samples), time=time, duration=duration
        )
