"""Holds a camera's timestamps against the arrivals of its frames.

A frame cannot arrive before it is taken, and a link can only delay it. So a good clock's frames are
never early, and the least late of them are on time. All the tests here follow from that.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.plan import LONGEST_PAUSE, ClockKind
from pipeline.steps.clock.arrivals import LEAST_STEP, Arrivals

MOST_LATE, _MOST_EARLY = 0.75, 0.5  # seconds by which timestamps may differ from arrivals
_LONGEST_STEP_BACK = 0.5  # as reordered frames make, when they have no dts
_SAME = 1e-4
_ON_TIME = 0.1  # beyond this, a crystal's drift is slewed away
_SLEW = 0.005  # of each step
_FAULTS, _FAULT_SECONDS = 3, 10.0  # so many jumps or repeats in this time discredit a clock
_TRIAL_SECONDS = 10.0  # two such spans must agree, for a clock to be trusted again
# A connection begins with what the camera and FFmpeg's probe have stored. It comes this quickly,
# and is over when so many frames have been waited for.
BURST_WAIT, _OPENING_WAIT, _OPENING_FRAMES = 0.02, 0.005, 15
_LONGEST_STORED = 4  # frames in one step; a longer one is a fast clock's
_MOST_REORDERED = 12  # frames


@dataclass
class _Delay:
    """A spell in which frames are late, and get no less so."""

    since: float
    lateness: float
    stalls: int = 0
    frames: int = 0


class VideoClock:
    """Places the video's packets, by the times at which they are decoded.

    Of the kinds, `camera` only closes jumps and `arrival` ignores the timestamps. `auto` follows
    them for as long as they keep time.
    """

    def __init__(self, kind: ClockKind, log: Log, label: str) -> None:
        self._kind, self._log, self._label = kind, log, label
        self._follows, self._is_timed, self._has_stamp = kind != "arrival", True, False
        self.epoch: float | None = None
        self.offset = 0.0  # from the last packet's timestamp to its time
        self.lateness = 0.0  # of the last packet
        self.slewed = 0.0  # in all, which the audio has to go along with
        self.jumps = 0  # that have been closed
        self.arrivals = Arrivals()
        self.time = self._end = self._stamp = self._arrival = 0.0  # of the last packet
        self._busy_ns = 0  # likewise
        self._step = math.inf  # between the last two timestamps
        self._steps = deque[float](maxlen=5)
        self._shown = deque[tuple[float, float]](maxlen=_MOST_REORDERED)  # pts, and their times
        self._is_stored = False  # the last packet was there before it was read
        self._opening = 0  # frames yet to be waited for
        self._overshoot: float | None = None  # of the timeline, by this connection's first burst
        self._slew, self._trend = 0.0, deque[float](maxlen=4)
        self._faults = deque[float](maxlen=_FAULTS)
        self._delay: _Delay | None = None
        self._trial = 0.0, math.inf, math.nan  # its start, its least lateness, and the last one's

    @property
    def interval(self) -> float:
        """The time between frames. A burst or a pause upsets the arrivals, but not a good clock."""
        if self._is_timed and self._follows and self._steps:
            return sorted(self._steps)[(len(self._steps) - 1) // 2]  # the median
        return self.arrivals.interval or 0

    def begin(self, packet: Packet, age: float) -> None:
        """Place a connection's first packet, after as long as the camera was away.

        `age` is for how long the packet had been stored when it arrived.
        """
        stamp, arrival = packet.time - packet.delay, packet.started_ns / 1e9
        taken = arrival - age * self._follows
        if self.epoch is None:
            time = stamp
        else:
            now = taken - self.epoch - (self._overshoot or 0)
            time = max(now, self._end - packet.delay, self.time + LEAST_STEP)
            self._overshoot = time - now
        self.epoch, self._opening, self._delay = taken - time, _OPENING_FRAMES, None
        self._trend.clear()
        self._shown.clear()
        self._is_stored = True
        self._is_timed, self._has_stamp = packet.info.has_timestamps, packet.pts is not None
        self.arrivals, self._trial = Arrivals(), (arrival, math.inf, math.nan)
        self._set(packet, time, stamp, arrival)

    def place(self, packet: Packet) -> None:
        assert self.epoch is not None
        # FFmpeg makes up RTP's dts from earlier frames, so a jump shows first in the pts alone.
        if packet.delay > _MOST_REORDERED * max(packet.duration, self._step):
            packet.delay = packet.info.reorder_delay
        stamp, arrival = packet.time - packet.delay, packet.started_ns / 1e9
        step, waited = stamp - self._stamp, arrival - self._arrival
        if not self._has_stamp and packet.pts is not None:  # there is nothing yet to step from
            is_likely = _SAME < step < _MOST_REORDERED * packet.duration
            step, self._has_stamp = step if is_likely else packet.duration, True
        self._step = min(abs(step), 2 * self._step + packet.duration)  # no jump makes it large
        self._steps.append(self._step)
        self.arrivals.note(arrival, waited)
        tells_epoch = self._tells_epoch(packet, step, waited)
        time = None
        if self._is_timed and self._follows:
            time = self._follow(packet, step, waited, arrival, tells_epoch)
        elif self._is_timed and self._kind == "auto":
            self._try_again(stamp, step, arrival)
        if time is None:
            time = self._by_arrival(packet, step, waited, arrival - self.epoch)
            packet.delay = max(packet.delay, self._earliest_for(packet) - time)
        self._set(packet, time, stamp, arrival)

    def settle(self, lateness: float) -> None:
        """Take the least lateness of the last second's packets."""
        assert self.epoch is not None
        if self._kind == "camera":  # its timeline may drift, but the time of day must not
            self.epoch += lateness
            return
        self._slew = math.copysign(_SLEW, lateness) * (_ON_TIME < abs(lateness) <= MOST_LATE)
        self._trend.append(lateness)
        # It drifts faster than it can be slewed if it has got further off in each second.
        sign, trend = math.copysign(1, lateness), self._trend
        is_growing = all(0 < sign * (b - a) < _MOST_EARLY for a, b in pairwise(trend))
        is_far = 2 * _ON_TIME < abs(lateness) <= MOST_LATE
        if (
            self._is_timed
            and self._follows
            and is_growing
            and is_far
            and len(trend) == trend.maxlen
        ):
            self._give_up("runs slow" if lateness > 0 else "runs fast")

    def _set(self, packet: Packet, time: float, stamp: float, arrival: float) -> None:
        self.time, self._stamp, self._arrival, self._busy_ns = time, stamp, arrival, packet.busy_ns
        self.offset, self.lateness = time - stamp, arrival - (self.epoch or 0) - time
        self._shown.append((packet.time, time + packet.delay))
        packet.time = time + packet.delay
        self._end = max(self._end, packet.time + packet.duration)

    def _tells_epoch(self, packet: Packet, step: float, waited: float) -> bool:
        """Its connection's stored frames do, and so does the first that is waited for."""
        idle = waited - (packet.busy_ns - self._busy_ns) / 1e9  # a slow board reads them slowly
        if self._opening and idle >= _OPENING_WAIT:
            self._opening -= 1
        was_stored, self._is_stored = self._is_stored, idle < min(step / 4, BURST_WAIT)
        is_near = step < _LONGEST_STORED * packet.duration
        return bool(self._opening) and is_near and (self._is_stored or was_stored)

    def _follow(
        self, packet: Packet, step: float, waited: float, arrival: float, tells_epoch: bool
    ) -> float | None:
        """Return the time that its timestamp gives, or None if the clock is found to be wrong."""
        assert self.epoch is not None
        time, is_strict = self.time + step, self._kind == "auto"
        early = time - (arrival - self.epoch)
        if tells_epoch and early > 0:
            self.epoch -= early
            self._overshoot = None if self._overshoot is None else self._overshoot + early
            return time
        most = _MOST_EARLY if is_strict else LONGEST_PAUSE
        if step < -_LONGEST_STEP_BACK or min(early, step - waited) > most:
            return self._close_jump(packet, arrival)
        if not is_strict:
            return time
        if abs(step) < _SAME:
            is_stuck = self._is_one_too_many(arrival)
            return self._give_up("stands still") if is_stuck else self.time + LEAST_STEP
        # One early frame proves nothing: at a connection's end, the parser lets go of its last.
        if early > _MOST_EARLY and self.lateness < -_ON_TIME:
            return self._give_up("runs fast")
        if self._stays_late(-early, step, waited, arrival):
            return self._give_up("runs slow")
        self.slewed += self._slew * step
        return time + self._slew * step

    def _close_jump(self, packet: Packet, arrival: float) -> float | None:
        if self._kind == "auto" and self._is_one_too_many(arrival):
            return self._give_up("keeps jumping")
        self._log.info("the clock of %s has jumped; going on without a break", self._label)
        self.jumps += 1
        now = arrival - (self.epoch or 0)
        time = max(now, self.time + packet.duration)
        # Any other frame may rightly be shown before some that have come already.
        return max(time, self._end - packet.delay) if packet.is_keyframe else time

    def _is_one_too_many(self, arrival: float) -> bool:
        self._faults.append(arrival)
        return len(self._faults) == _FAULTS and arrival - self._faults[0] < _FAULT_SECONDS

    def _stays_late(self, lateness: float, step: float, waited: float, arrival: float) -> bool:
        """After a stall, frames catch up. Those of a slow clock flow for a second, and do not."""
        delay = self._delay
        if lateness <= MOST_LATE:
            self._delay = None
        elif not delay or lateness < delay.lateness - _ON_TIME:
            self._delay = _Delay(arrival, lateness)
        elif waited > max(MOST_LATE, 3 * step) and delay.stalls < _FAULTS:
            self._delay = _Delay(arrival, lateness, delay.stalls + 1)
        else:
            delay.frames += 1
            return delay.frames >= _FAULTS and arrival - delay.since >= 1
        return False

    def _give_up(self, fault: str) -> float | None:
        self._follows, self._delay = False, None
        self._trial = self._arrival, math.inf, math.nan
        template = "the clock of %s %s, so its frames are timed by their arrival"
        self._log.warning(template, self._label, fault)
        return None

    def _try_again(self, stamp: float, step: float, arrival: float) -> None:
        since, least, before = self._trial
        if abs(step) < _SAME or step < -_LONGEST_STEP_BACK:
            self._trial = arrival, math.inf, math.nan
        elif arrival - since < _TRIAL_SECONDS:
            self._trial = since, min(least, arrival - stamp), before
        elif abs(least - before) < _SLEW * _TRIAL_SECONDS and abs(self.lateness) < _ON_TIME:
            self._follows = True
            self._log.info("the clock of %s keeps time again, and is followed", self._label)
        else:
            self._trial = arrival, arrival - stamp, least

    def _by_arrival(self, packet: Packet, step: float, waited: float, now: float) -> float:
        packet.duration = self.arrivals.interval or packet.duration
        # A reordered frame is shown so many frames after it is decoded, however long those take.
        frames = min(packet.delay / step, _MOST_REORDERED) if step > _SAME else 0
        packet.delay = frames * packet.duration
        if self._kind == "arrival":
            return max(now, self.time + LEAST_STEP)
        return self.arrivals.place(self.time, now, waited)

    def _earliest_for(self, packet: Packet) -> float:
        """However the arrivals bunch, it is shown after the frames with earlier timestamps.

        It leaves room for those between, which have yet to come.
        """
        earlier = (each for each in self._shown if each[0] < packet.time)
        stamp, time = max(earlier, default=(0, -math.inf))
        between = (packet.time - stamp) / max(self._step, _SAME)
        return time + LEAST_STEP * min(max(round(between), 1), _MOST_REORDERED)
