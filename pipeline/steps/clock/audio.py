"""Keeps a camera's audio in step with its video.

Audio has two clocks: its timestamps, and the count of its samples. Either may be wrong. Where they
disagree the arrivals decide, and where both drift from the video the audio is moved back to it.
"""

import math
from collections import deque

from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.plan import LONGEST_PAUSE
from pipeline.steps.clock.video import MOST_LATE, VideoClock

_AGREEMENT = 0.04  # seconds, between the timestamps and the count
_DISPUTES, _HABIT_SECONDS = 3, 5.0  # timestamps that differ this often are not heeded
_MOST_DRIFT = 0.1  # seconds, beside the length of a frame
_MOST_SKEW = 1.0  # by which audio may arrive before or after the video that it goes with


class AudioClock:
    """Places one track's packets, for one connection."""

    def __init__(self, video: VideoClock, info: SourceInfo) -> None:
        self._video = video
        # A broadcast gathers its audio before it sends it. RTP does not, and a relay may well be
        # wrong about how the tracks begin.
        self._most_late = _MOST_SKEW if info.may_jump else _MOST_SKEW / 3
        # These two leave out the video's slew.
        self._offset = math.nan  # from a timestamp to its time
        self._due = math.nan  # the end of the last packet
        self._skew = 0.0  # how much later than the video it arrives
        self._drift = 0.0  # as it was measured last
        self._jumps = video.jumps
        self._moves = deque[int](maxlen=_DISPUTES)  # the seconds in which it was last moved
        self._seconds, self._trusts_count = 0, True
        self._disputes = deque[float](maxlen=_DISPUTES)
        self._has_skew, self._videos = False, deque[float](maxlen=3)  # the video's last latenesses
        self.lateness = 0.0  # of the last packet

    def place(self, packet: Packet) -> None:
        video, stamp = self._video, packet.time
        now = packet.started_ns / 1e9 - (video.epoch or 0) - video.slewed
        if math.isnan(self._due):
            time, expected = stamp + video.offset - video.slewed, now - video.lateness
            # It may have come just before a stall, which has held up the video's first packet.
            latest = max(expected, video.time - video.slewed) + 2 * _MOST_SKEW
            time = time if expected - LONGEST_PAUSE < time < latest else expected
            self._offset = time - stamp
        elif self._jumps != video.jumps and self._has_jumped_too(stamp, now):
            time = stamp + self._offset
        elif abs((stamped := stamp + self._offset) - self._due) > _AGREEMENT:
            time = stamped if self._believes(stamped, now) else self._due
            self._offset = time - stamp
        else:
            time = self._due
        self._due, self.lateness = time + packet.duration, now - time
        packet.time = time + video.slewed

    def settle(self, lateness: float, videos: float) -> float:
        """Take the least lateness of the last second's packets, and that of the video's.

        Returns by how many seconds the audio is moved.
        """
        # Nothing can be measured against video whose own time is in doubt.
        self._videos.append(videos)
        self._seconds += 1
        is_long_enough = len(self._videos) > (1 if abs(videos) < _AGREEMENT else 2)
        is_steady = is_long_enough and max(self._videos) - min(self._videos) < 2 * _AGREEMENT
        if abs(videos) > MOST_LATE or not is_steady:
            return 0.0
        if not self._has_skew:
            skew, usual, self._has_skew = lateness - videos, self._usual_skew, True
            self._skew = skew if -_MOST_SKEW / 2 < skew - usual < self._most_late else usual
        # A slow link delays both tracks, and a slow video clock is not the audio's fault.
        from_arrival, from_video = lateness - self._skew, lateness - self._skew - videos
        drift = min(from_arrival, from_video, key=abs) * (from_arrival * from_video > 0)
        # A second may hold nothing but the first packet after a stall.
        is_sudden, self._drift = drift - self._drift > _MOST_SKEW, drift
        if is_sudden or abs(drift) <= _MOST_DRIFT + self._video.interval:
            return 0.0
        self._offset, self._due = self._offset + drift, self._due + drift
        self._moves.append(self._seconds)
        if len(self._moves) == _DISPUTES and self._seconds - self._moves[0] <= _HABIT_SECONDS:
            self._trusts_count = not self._trusts_count  # the other may do better
            self._moves.clear()
        return drift

    def _has_jumped_too(self, stamp: float, now: float) -> bool:
        """After a jump of the video, take its new offset if that fits the arrivals as well."""
        video = self._video
        offset, expected = video.offset - video.slewed, now - self._skew
        self._jumps = video.jumps
        if is_nearer := abs(stamp + offset - expected) < abs(self._due - expected) - _AGREEMENT:
            self._offset = offset
        return is_nearer

    @property
    def _usual_skew(self) -> float:
        """FFmpeg gives a frame of video only when the next one begins."""
        return -self._video.interval

    def _believes(self, stamped: float, now: float) -> bool:
        """Tell whether a timestamp fits the packet's arrival better than the count does."""

        def error(time: float, skew: float) -> float:
            # It may have been held up as long as the video, or not at all.
            earliest, latest = sorted((now - skew - self._video.lateness, now - skew))
            return max(earliest - time, time - latest, 0)

        if not self._trusts_count:
            return abs(stamped - self._due) < _MOST_SKEW or error(stamped, self._skew) < _MOST_SKEW
        self._disputes.append(now)
        if len(self._disputes) == _DISPUTES and now - self._disputes[0] < _HABIT_SECONDS:
            is_pause = stamped - self._due > _MOST_SKEW / 2
            return is_pause and abs(now - self._skew - stamped) < _MOST_SKEW / 2
        if error(stamped, self._skew) <= error(self._due, self._skew):
            return True
        # RTCP's first report may correct how the two tracks began.
        if is_better := error(stamped, self._usual_skew) < error(self._due, self._usual_skew) / 2:
            self._has_skew = False
        return is_better
