"""Decides each packet's time, for all tracks together, just after demuxing.

A stream's timeline counts seconds from the start of its source. It runs on through splices, loops
and reconnects, and all that comes later reads it from the packets.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pipeline.core.packet import Packet
from pipeline.core.plan import LONGEST_PAUSE, ClockKind

# In a broadcast, a step beyond these is a splice. They are the ffmpeg command's limits.
_LONGEST_STEP = 10.0
_LONGEST_STEP_BACK = 0.1
_MOST_REORDERED = 1.0  # seconds, for packets that have no dts
_MOST_HELD = 100  # packets of audio that have jumped, while the video has not yet


@dataclass(slots=True)
class _TrackClock:
    """Where one track has got to on the timeline."""

    offset: float | None  # from the source's own time to the timeline; None after a reconnect
    decoded: float  # when its last packet is decoded
    end: float  # until when its packets so far are shown
    arrival: float  # of its last packet


class Clock:
    """Gives packets their `time` and `delay`, and a `duration` where the video's is missing.

    With the kind `timestamps` it follows those, and closes the jumps of a source that may have
    some. `camera` holds the timestamps against the packets' arrivals. `count` ignores them.
    """

    def __init__(self, kind: ClockKind) -> None:
        self._is_camera, self._counts = kind == "camera", kind == "count"
        self._tracks: dict[int, _TrackClock] = {}
        self._start = 0.0

    def stamp(self, packets: Iterable[Packet], start: float = 0.0) -> Iterator[Packet]:
        """Time one reading of the source, whose own start goes to `start` on the timeline.

        A camera's reading follows its last one instead, after as long as it was away.
        """
        video = self._tracks.get(0) if self._is_camera else None
        self._start, self._tracks = start, {0: video} if video else {}
        if video:
            video.offset = None
        held, due = deque[Packet](), dict[int, tuple[float, float]]()
        for packet in packets:
            self._locate(packet, due)
            if not (self._is_camera or packet.info.may_jump):
                packet.time += start
                yield packet
                continue
            # The video decides how a jump is closed. The rest follow, and so stay in step.
            if packet.is_video:
                yield self._place(packet)
            else:
                held.append(packet)
            while held and (len(held) > _MOST_HELD or self._offset_for(held[0]) is not None):
                yield self._place(held.popleft())
        yield from map(self._place, held)

    def _locate(self, packet: Packet, due: dict[int, tuple[float, float]]) -> None:
        """Time a packet from its source's start. `due` has when each track's next is expected.

        That is a time of decoding, and for a camera with no timestamps its lead over the arrival.
        """
        info, is_video = packet.info, not packet.track
        if self._counts:
            packet.pts = packet.dts = None
        if is_video and (self._counts or not packet.duration or not info.has_timestamps):
            packet.duration = info.period
        arrival, last = packet.started_ns / 1e9, due.get(packet.track)
        shown = packet.dts if packet.pts is None else packet.pts
        if shown is not None:
            packet.time = shown - info.origin
            if packet.dts is not None:
                packet.delay = shown - packet.dts
            elif is_video and info.reorder_delay:  # as for Matroska's first packets
                packet.delay = max(packet.time - last[0], 0) if last else info.reorder_delay
        elif last:
            is_by_arrival = self._is_camera and not info.has_timestamps
            packet.time = arrival + last[1] if is_by_arrival else last[0]
        due[packet.track] = packet.time - packet.delay + packet.duration, packet.time - arrival

    def _place(self, packet: Packet) -> Packet:
        track, arrival = self._tracks.get(packet.track), packet.started_ns / 1e9
        if (offset := self._offset_for(packet)) is None:
            before = track or self._tracks[0]
            waited = arrival - before.arrival if self._is_camera else 0.0
            decoded = before.decoded + max(waited, packet.duration)
            offset = max(before.end, decoded + packet.delay) - packet.time
        packet.time += offset
        end = max(packet.time + packet.duration, track.end if track else packet.time)
        self._tracks[packet.track] = _TrackClock(offset, packet.time - packet.delay, end, arrival)
        return packet

    def _offset_for(self, packet: Packet) -> float | None:
        """Return its own track's offset, or else the video's, or None if it fits neither."""
        track, video = self._tracks.get(packet.track), self._tracks.get(0)
        if not track:
            return video.offset if video else self._start
        if track.offset is None:
            return None
        step = packet.time - packet.delay - track.decoded
        back = _MOST_REORDERED if packet.dts is None else _LONGEST_STEP_BACK
        if self._is_camera:
            waited = packet.started_ns / 1e9 - track.arrival
            low, high = max(-back, waited - LONGEST_PAUSE), waited + LONGEST_PAUSE
        else:
            low, high = -back, _LONGEST_STEP + track.end - track.decoded
        if low <= step + track.offset <= high:
            return track.offset
        # At a splice, the new audio may begin a little before the old has ended.
        if video and video.offset is not None and video.offset != track.offset:
            return video.offset if -_LONGEST_STEP <= step + video.offset <= high else None
        return None
