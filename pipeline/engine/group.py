"""The packets that lead up to a stream's newest picture, for whoever comes to look at it."""

from pipeline.core.packet import Packet

_MOST_BYTES, _MOST_PACKETS = 16 << 20, 2000


class Group:
    """Holds a keyframe and the packets after it. One thread adds them, and any may read.

    Once it is full, it keeps only the newest, which still serve a decoder that has kept up.
    """

    def __init__(self, keyframe: Packet) -> None:
        self.keyframe, self._bytes = keyframe, 0
        self._kept = 0, [keyframe]  # the number of the first, and the packets

    @property
    def newest(self) -> Packet:
        return self._kept[1][-1]

    def add(self, packet: Packet) -> None:
        first, packets = self._kept
        packets.append(packet)
        self._bytes += packet.size
        if self._bytes > _MOST_BYTES or len(packets) > _MOST_PACKETS:
            half = len(packets) // 2
            self._kept = first + half, packets[half:]
            self._bytes = sum(each.size for each in packets[half:])

    def since(self, number: int) -> list[Packet] | None:
        """Return the packets from this one on, where the keyframe is 0, or None if it is gone."""
        first, packets = self._kept
        return packets[number - first :] if number >= first else None
