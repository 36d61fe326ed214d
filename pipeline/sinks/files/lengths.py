"""A job's last guard: each track must be as long in its files as it was when it was read."""

import math
from collections import defaultdict
from collections.abc import Iterator

from pipeline.core.packet import Packet

_SLACK = 0.3  # seconds, for priming, and for packets that lie across a cut


class _Extent:
    """How much time some packets cover, and until when."""

    def __init__(self) -> None:
        self.covered, self.end, self._usual = 0.0, -math.inf, _SLACK

    def add(self, start: float, end: float) -> None:
        # In MP4, the packet before a pause lasts through it.
        self._usual = min(end - start, 2 * self._usual) or self._usual
        end = min(end, start + self._usual)
        self.covered += max(end - max(start, self.end), 0)
        self.end = max(self.end, end)


class Lengths:
    """Tracks go by their numbers in the source."""

    def __init__(self) -> None:
        self._read: dict[int, _Extent] = defaultdict(_Extent)
        self._written: dict[int, _Extent] = defaultdict(_Extent)
        self._ends: dict[int, float] = {}  # by the files' own timestamps
        self._latest: dict[int, float] = {}  # until which the packets that were read may last
        self._numbers: dict[int, int] = {}  # among the tracks of their kind
        self._explained: set[int] = set()
        self._start = math.inf

    def begin(self, origin: float) -> None:
        """What lies before the first file's start has been left out on purpose."""
        self._start = min(self._start, origin)

    def note_read(self, packet: Packet) -> None:
        end = packet.time + packet.duration
        if end > self._start:
            self._numbers[packet.track] = packet.info.tracks[packet.track].number
            self._latest[packet.track] = max(self._latest.get(packet.track, end), end)
            self._read[packet.track].add(max(packet.time, self._start), end)

    def note_written(self, packet: Packet, end: float) -> None:
        self._written[packet.track].add(packet.time, packet.time + packet.duration)
        self._ends[packet.track] = end

    def explain(self, track: int) -> None:
        """Take note that a loss from this track has been warned of."""
        self._explained.add(track)

    def gaps(self) -> Iterator[str]:
        for track in sorted(self._read.keys() - self._explained):
            read, written = self._read[track], self._written[track]
            name = f"sound {self._numbers[track]}" if track else "video"
            last = min(max(self._ends.get(track, read.end), read.end), self._latest[track])
            if (lack := read.covered - written.covered) > _SLACK:
                yield f"its {name} lacks {lack:.1f} s"
            elif abs(late := self._ends.get(track, last) - last) > _SLACK:
                yield f"its {name} ends {abs(late):.1f} s {'late' if late > 0 else 'early'}"
