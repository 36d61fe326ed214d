"""Fills the gaps in uncompressed sound for MP4 and MOV, which only count its samples."""

from collections.abc import Iterable, Iterator

from msgspec import structs

from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.media import compat, formats

_LEAST_GAP = 0.003  # seconds; less is rounding
_SAMPLES = 1 << 15  # in a packet, at most
_SILENT_BYTES = {"pcm_u8": b"\x80", "pcm_alaw": b"\xd5", "pcm_mulaw": b"\xff"}


def counts_samples(container: str, track: Track) -> bool:
    return container in formats.MP4 and track.codec.startswith("pcm_")


class GapFiller:
    """Gives a track's packets, and silence wherever they would otherwise come early."""

    def __init__(self, track: Track) -> None:
        codec = track.template.codec
        self._rate = codec.sample_rate
        bits = "".join(filter(str.isdigit, track.codec)) or "8"
        sample = _SILENT_BYTES.get(track.codec, bytes(int(bits) // 8))
        self._silence = sample * codec.layout.nb_channels
        self._end: float | None = None  # by the count of samples

    def fill(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        for packet in packets:
            end = packet.time if self._end is None else self._end
            while packet.time - end > _LEAST_GAP:
                count = min(round((packet.time - end) * self._rate), _SAMPLES)
                data, duration = compat.padded_packet(self._silence * count), count / self._rate
                yield structs.replace(packet, data=data, time=end, duration=duration)
                end += duration
            self._end = end + packet.data.size / len(self._silence) / self._rate
            yield packet
