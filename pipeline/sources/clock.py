"""Puts a source's packets on one clock, which starts at its start and never jumps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pipeline.core.packet import Packet
from pipeline.core.timeline import LONGEST_PAUSE

# In a file, a step beyond these is a splice. They are the ffmpeg command's limits.
_LONGEST_STEP = 10.0
_LONGEST_STEP_BACK = 0.1
_MOST_REORDERED = 1.0  # seconds, for packets that have no decoding time
_MOST_HELD = 100  # packets of sound that have jumped, while the video has not yet


@dataclass
class _Course:
    """Where one track has got to."""

    offset: float  # from its timestamps to the clock
    decoded: float  # its last packet's time of decoding
    end: float  # of what it has shown so far
    arrival: float


class Splicer:
    """The video decides how each jump is closed. The sound follows, so the two stay together."""

    def __init__(self, is_camera: bool) -> None:
        self._is_camera = is_camera  # whose true time is when its packets come
        self._courses: dict[int, _Course] = {}

    def close_jumps(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        held: list[Packet] = []
        for packet in packets:
            if packet.is_video:
                yield self._placed(packet)
            else:
                held.append(packet)
            while held and (len(held) > _MOST_HELD or self._offset_for(held[0]) is not None):
                yield self._placed(held.pop(0))
        yield from map(self._placed, held)

    def _placed(self, packet: Packet) -> Packet:
        course, arrival = self._courses.get(packet.track), packet.started_ns / 1e9
        if (offset := self._offset_for(packet)) is None:
            assert course
            waited = arrival - course.arrival if self._is_camera else 0.0
            decoded = course.decoded + max(waited, packet.duration)
            offset = max(course.end, decoded + packet.delay) - packet.clock
        packet.clock += offset
        end = max(packet.clock + packet.duration, course.end if course else packet.clock)
        self._courses[packet.track] = _Course(offset, packet.clock - packet.delay, end, arrival)
        return packet

    def _offset_for(self, packet: Packet) -> float | None:
        """That of its own track so far, or else the video's. None if it fits neither."""
        course, video = self._courses.get(packet.track), self._courses.get(0)
        if not course:
            return video.offset if video else 0.0
        step = packet.clock - packet.delay - course.decoded
        back = _MOST_REORDERED if packet.data.dts is None else _LONGEST_STEP_BACK
        if self._is_camera:
            waited = packet.started_ns / 1e9 - course.arrival
            low, high = max(-back, waited - LONGEST_PAUSE), waited + LONGEST_PAUSE
        else:
            low, high = -back, _LONGEST_STEP + course.end - course.decoded
        if low <= step + course.offset <= high:
            return course.offset
        # At a splice, the new sound may begin a little before the old has ended.
        if (
            video
            and video.offset != course.offset
            and -_LONGEST_STEP <= step + video.offset <= high
        ):
            return video.offset
        return None
