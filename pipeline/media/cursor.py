"""Gives a video's packets by their positions in an `Index`, and seeks where that is quicker."""

from collections import deque
from collections.abc import Generator

from pipeline.core.packet import Packet
from pipeline.media.demux import Demuxer
from pipeline.media.index import Index, UntrustedError, checked

_NEAR = 8  # packets, which are read rather than sought past


class Cursor:
    """Raises UntrustedError for a packet that is not the one that the index has there."""

    def __init__(self, demuxer: Demuxer, index: Index) -> None:
        self._demuxer, self._index = demuxer, index
        self._packets: Generator[Packet, None, None] | None = None
        self._ahead, self._first = deque[Packet](), 0  # and the position of the first of them

    def peek(self, position: int) -> Packet:
        """Return a packet that lies ahead, and keep those before it."""
        assert self._packets
        while self._first + len(self._ahead) <= position:
            packet, own = next(self._packets, None), self._first + len(self._ahead)
            if packet is None or packet.size != self._index.sizes.item(own):
                raise UntrustedError
            self._ahead.append(checked(packet) if own else packet)
        return self._ahead[position - self._first]

    def move_to(self, position: int) -> Packet:
        """Return the next packet or a keyframe, and let go of those before it."""
        if not self._packets or not 0 <= position - self._first <= len(self._ahead) + _NEAR:
            self._seek(position)
        while self._first < position:
            self.peek(self._first)
            self._ahead.popleft()
            self._first += 1
        return self.peek(position)

    def close(self) -> None:
        if self._packets:
            self._packets.close()
        self._packets = None
        self._ahead.clear()

    def _seek(self, keyframe: int) -> None:
        """A parser may need the packets before a keyframe to find it, and an index may be wrong."""
        index, place = self._index, int(self._index.starts.searchsorted(keyframe, "right"))
        for start in index.starts[max(place - 2, 0) : place][::-1].tolist():
            self.close()
            if index.places[start] > 0 and self._lands_before(start, keyframe):
                return
        self.close()
        self._demuxer.rewind()
        self._packets, self._first = self._demuxer.packets(), 0

    def _lands_before(self, start: int, keyframe: int) -> bool:
        index = self._index
        if not self._demuxer.jump(int(index.ticks[start]), int(index.places[start])):
            return False
        self._packets = self._demuxer.packets()
        for packet in self._packets:
            if (place := packet.data.pos or 0) != index.places[0]:
                checked(packet)
            for known in (start, keyframe):
                if (place, packet.size) == (index.places[known], index.sizes[known]):
                    self._ahead, self._first = deque([packet]), known
                    return True
            if place > index.places[keyframe]:
                break
        return False
