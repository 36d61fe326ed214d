"""The clock of a source that has no time of its own: it goes by timestamps, or by counting."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pipeline.core.packet import Packet
from pipeline.steps.clock.locate import Locator

# In a broadcast, a step beyond these is a splice. They are the ffmpeg command's limits.
_LONGEST_STEP = 10.0
_LONGEST_STEP_BACK = 0.1
_MOST_REORDERED = 1.0  # seconds, for packets that have no dts
_MOST_APART = 5.0  # seconds, between sound and the video that is stored beside it
_LEAST_GAP = 0.06  # seconds; less is a wobble
_MOST_HELD = 100  # packets of audio that have jumped, while the video has not yet


@dataclass(slots=True)
class _TrackClock:
    """Where one track has got to on the timeline."""

    offset: float  # from the source's own time to the timeline
    decoded: float  # when its last packet is decoded
    end: float  # until when its packets so far are shown


class FileClock:
    """Follows the timestamps, and closes the jumps of a source that may have some.

    One that `counts` ignores them, and gives each frame the source's period.
    """

    epoch = None

    def __init__(self, counts: bool) -> None:
        self._counts, self._start = counts, 0.0
        self._tracks: dict[int, _TrackClock] = {}

    def stamp(self, packets: Iterable[Packet], start: float = 0.0) -> Iterator[Packet]:
        self._start, self._tracks = start, {}
        held, locator = deque[Packet](), Locator()
        for packet in packets:
            if self._counts:
                packet.pts = packet.dts = None
                packet.duration *= not packet.is_video
            locator.locate(packet)
            if not packet.info.may_jump:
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

    def _place(self, packet: Packet) -> Packet:
        track = self._tracks.get(packet.track)
        if (offset := self._offset_for(packet)) is None:
            assert track
            offset = max(track.end, track.decoded + packet.duration + packet.delay) - packet.time
        packet.time += offset
        end = max(packet.time + packet.duration, track.end if track else packet.time)
        self._tracks[packet.track] = _TrackClock(offset, packet.time - packet.delay, end)
        return packet

    def _offset_for(self, packet: Packet) -> float | None:
        """Return its own track's offset, or else the video's, or None if it fits neither."""
        track, video = self._tracks.get(packet.track), self._tracks.get(0)
        if not track:
            return video.offset if video else self._start
        own = packet.time - packet.delay
        step, high = own - track.decoded, _LONGEST_STEP + track.end - track.decoded
        low = -_MOST_REORDERED if packet.dts is None else -_LONGEST_STEP_BACK
        if video and video is not track:
            # At a splice, the new audio may begin a little before the old has ended.
            least = low if video.offset == track.offset else -_LONGEST_STEP
            is_beside, was_beside = (
                abs(own + each.offset - video.decoded) <= _MOST_APART for each in (video, track)
            )
            goes_on = was_beside and abs(own + track.offset - track.end) <= _LEAST_GAP
            if is_beside and not goes_on and step + video.offset >= least:
                return video.offset
        if low <= step + track.offset <= high:
            return track.offset
        if video and video.offset != track.offset:
            return video.offset if -_LONGEST_STEP <= step + video.offset <= high else None
        return None
