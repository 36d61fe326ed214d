"""Decides who takes each picture: by `start`, `end` and `frames`, and by each output's rate."""

import copy
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from msgspec import Struct

from pipeline.core.info import UNKNOWN
from pipeline.core.picture import LONGEST_FRAME, ROUNDING, Choice, Hold, Picture, Takers
from pipeline.core.plan import Demand, Rate, When

_LONGEST_GAP = 30 * 86400.0  # a time that jumps further is broken, not late
_JITTER = 0.4  # of a frame's time: how early it may come and still pass a limit
_MILLISECOND = 0.001  # by which Matroska rounds
_BEFORE = Choice(None)


class Rising(Struct):
    """Keeps pictures' times rising where a decoder's order contradicts their packets' times.

    A picture that has no time, or one that is not after the last, comes one frame after the last.
    The time that is borrowed so is paid back, or a clip would grow. Sound times pass unchanged.
    """

    time: float = -math.inf
    stamp: float = math.nan  # the time that the last picture came with
    borrowed: float = 0.0

    def restart(self, stamp: float, period: float) -> float:
        """Take the first picture of a reading, which may come any time after the last."""
        self.stamp, self.borrowed = stamp, 0.0
        self.time = stamp if stamp > self.time else self.time + period
        return self.time

    def advance(self, stamp: float, period: float) -> float:
        if math.isnan(stamp):
            self.stamp, self.time = self.stamp + period, self.time + period
            return self.time
        step = stamp - self.stamp
        if not 0 < step <= max(_LONGEST_GAP, period):
            self.borrowed = self.borrowed + period - step if -1 < step <= 0 else 0.0
            step = period
        elif self.borrowed:
            repaid = min(self.borrowed, step - min(step, period) / 2)
            self.borrowed, step = self.borrowed - repaid, step - repaid
        self.stamp, self.time = stamp, self.time + step
        if abs(self.time - stamp) < ROUNDING:  # so that no error of rounding adds up
            self.time = stamp
        return self.time


class Wanted(NamedTuple):
    """From which times on an output will take a picture. None will take an earlier one."""

    any: float
    keyframe: float
    reached: float  # the time of the last picture so far


class _Rule(Struct, kw_only=True):
    """Takes every picture. Its subclasses' times count from `origin`, the first picture's."""

    keyframes_only: bool
    takes_held: bool
    since: float  # it is offered no earlier picture
    when: When | None
    is_paused: bool = False  # between two events
    origin: float = math.nan
    count: int = 0
    ahead: int = 0  # pictures that it has had, and other outputs have not

    def offer(self, picture: Picture) -> int | None:
        """Return the picture's number in this output, if it is taken."""
        if picture.time < self.since or (self.keyframes_only and not picture.is_keyframe):
            return None
        if not self.count:
            self.origin = picture.time
        seq = self._take(picture.time - self.origin, picture)
        self.count += seq is not None
        return seq

    def take_previous(self, time: float, period: float) -> int | None:
        """Return the last picture's number if it is needed after all, as the next comes then."""
        return None

    def wanted_from(self) -> float:
        return -math.inf

    def resume(self, time: float) -> None:
        """Go on at this time, after pictures that it was not offered."""

    def _take(self, time: float, picture: Picture) -> int | None:
        return self.count


class _AtMost(_Rule):
    """Takes the first picture in each 1/rate of a second."""

    rate: float
    slot: int = -1
    early: float = 0.0

    def wanted_from(self) -> float:
        return self.origin + (self.slot + 1) / self.rate - self.early if self.count else -math.inf

    def _take(self, time: float, picture: Picture) -> int | None:
        self.early = _JITTER / max(self.rate, picture.info.rate or 0)
        slot = math.floor((time + self.early) * self.rate)
        if slot <= self.slot:
            return None
        self.slot = slot
        return self.count


class _Constant(_Rule):
    """Takes each picture that is on show at a tick, or just about to be. Its number is that tick.

    No picture is held back to learn whether it will be, so some are only taken late. Of keyframes
    alone, the first one after each tick serves the next.
    """

    interval: float
    longest_fill: float
    tick: int = 0  # the next one
    is_used: bool = True  # the last picture has had a tick

    def resume(self, time: float) -> None:
        self.origin = time - self.tick * self.interval  # so that the pause is not filled

    def take_previous(self, time: float, period: float) -> int | None:
        waited = self._due(time - self.origin, period) - self.tick * self.interval
        return self.tick if not self.is_used and 0 < waited <= self.longest_fill else None

    def ticks_before(self, time: float, period: float) -> bool:
        """Tell whether the last picture is needed, if the next comes then."""
        due = self._due(time - self.origin, period) + ROUNDING
        return not self.keyframes_only and self.tick * self.interval < due

    def _take(self, time: float, picture: Picture) -> int | None:
        due = self._due(time, period := picture.info.period)
        first = math.ceil(due / self.interval)
        tick = max(self.tick, first)
        if self.keyframes_only:
            self.tick = first + 1
            return tick if tick == first else None
        self.is_used = tick * self.interval < due + min(period, self.interval)
        self.tick = tick + self.is_used
        return tick if self.is_used else None

    def _due(self, time: float, period: float) -> float:
        return time - min(period, self.interval) / 2 + ROUNDING


def _rule_for(rate: Rate, since: float) -> _Rule:
    keys: dict[str, Any] = {
        "keyframes_only": rate.keyframes_only,
        "takes_held": rate.takes_held,
        "when": rate.when,
    }
    if not rate.fps:
        return _Rule(since=since, **keys)
    if rate.rule == "at most":
        return _AtMost(float(rate.fps), since=since, **keys)
    return _Constant(1 / float(rate.fps), rate.longest_fill, since=since, **keys)


class _Progress(Struct):
    rising: Rising
    left: float  # pictures
    has_begun: bool = False  # the present reading has given a picture
    is_before: bool = False  # its last one lay before `start`
    is_inside: bool = False  # or between `start` and `end`
    last: float = -math.inf  # the time of the last picture inside
    end: float = 0.0  # until which that is shown


class Selector:
    """Gives each picture of a stream its `choice`, in the order of showing.

    `rates` are by the outputs' ids, and `covers` tells whether an event has a time. Another thread
    may call `set_rates` and `wanted`.
    """

    def __init__(
        self,
        demand: Demand,
        rates: Mapping[int, Rate],
        covers: Callable[[When, float], bool] = lambda *_: False,
    ) -> None:
        self._demand, self._rules, self._covers = demand, dict[int, _Rule](), covers
        self._progress, self._info = _Progress(Rising(), demand.frames), UNKNOWN
        self.set_rates(rates)
        self.restart(0.0)

    def set_rates(self, rates: Mapping[int, Rate], since: float = -math.inf) -> None:
        """Outputs that are known go on as they were. New ones take pictures from this time on."""
        self._rules = {
            id: self._rules.get(id) or _rule_for(rate, since)
            for id, rate in rates.items()
            if rate.rule != "none"
        }
        self.takes_late = any(rate.rule == "constant" for rate in rates.values())

    def wanted(self, idle: Collection[int], now: float = math.nan) -> Wanted:
        """Say what the outputs want, apart from these, as events stand at this time."""
        times = [math.inf, math.inf]
        for id, rule in self._rules.items():
            if id not in idle and (not rule.when or self._covers(rule.when, now)):
                kind = rule.keyframes_only or self._demand.keyframes_only
                times[kind] = min(times[kind], rule.wanted_from())
        return Wanted(times[0], times[1], self._progress.last)

    @property
    def is_finished(self) -> bool:
        return not self._progress.left

    def restart(self, start: float, demand: Demand | None = None) -> None:
        """Begin a reading, whose source starts at this time and may have a window of its own."""
        demand, progress = demand or self._demand, self._progress
        self._offset, self._end = start, start + demand.end - ROUNDING
        self._start = start + demand.start - ROUNDING if demand.start else -math.inf
        progress.has_begun = progress.is_before = progress.is_inside = False

    def choose(self, picture: Picture) -> Choice:
        progress, period = self._progress, picture.info.period
        if progress.has_begun:
            time = progress.rising.advance(picture.time, period)
        else:
            stamp = self._offset if math.isnan(picture.time) else picture.time
            # What lies before `start` may overlap the last reading, since nobody sees it.
            progress.rising.time = -math.inf if stamp < self._start else progress.last
            time, progress.has_begun = progress.rising.restart(stamp, period), True
        picture.time, self._info = time, picture.info
        if time < self._start and progress.left:
            progress.is_before, picture.choice = True, _BEFORE
            return _BEFORE
        hold = self.hold(time) if progress.is_before or time >= self._end else None
        if time >= self._end or not progress.left:
            picture.choice = Choice(None, is_last=True, hold=hold)
            return picture.choice
        progress.left, progress.is_inside = progress.left - 1, True
        progress.last, progress.end = time, time + (picture.duration or period)
        late = self._late_takers(time, period) if self.takes_late else None
        takers = {}
        for id, rule in self._rules.items():
            is_offered = rule.ahead <= progress.left and not rule.when
            if is_offered and (seq := rule.offer(picture)) is not None:
                takers[id] = seq
        picture.choice = Choice(takers, not progress.left, late, hold=hold)
        return picture.choice

    def add_event_takers(self, picture: Picture) -> None:
        """Offer a chosen picture to the outputs with a `when`, now that it has been looked at."""
        assert picture.choice
        assert picture.choice.takers is not None
        for id, rule in self._rules.items():
            if not rule.when:
                continue
            was_paused = rule.is_paused
            rule.is_paused = picture.is_unwanted or not self._covers(rule.when, picture.time)
            if was_paused and not rule.is_paused:
                rule.resume(picture.time)
            if not rule.is_paused and (seq := rule.offer(picture)) is not None:
                picture.choice.takers[id] = seq

    def close(self, video_end: float, end: float) -> Hold | None:
        """End a reading whose video lasts until one time, and its sound or video until another."""
        return self.hold(end if self._progress.is_before or end >= self._end else video_end)

    def hold(self, until: float) -> Hold | None:
        """Take note that the last picture is on show until this time."""
        progress, start, takers = self._progress, self._start + ROUNDING, None
        if progress.is_before and self._is_held(until):
            opening = Picture(self._info, start, is_keyframe=False)
            offers = ((id, r.offer(opening)) for id, r in self._rules.items() if r.takes_held)
            takers = {id: seq for id, seq in offers if seq is not None}
            progress.last, progress.end = start, until
            self._count_opening(takers)
        is_cut_by_count = not (progress.left or takers)
        is_shown = takers or (progress.is_inside and not is_cut_by_count)
        progress.is_before = progress.is_inside = False
        if not is_shown:
            return None
        end = min(until, self._end + ROUNDING)
        # A frame of the usual length is left whole, but a cut must not lie beyond it.
        least_end = end if until >= self._end else end - self._longest_frame
        if not least_end <= progress.end <= end + self._longest_frame:
            progress.end = end
        return Hold(progress.end, start, takers)

    def _count_opening(self, takers: Takers) -> None:
        """It counts against `frames` only for the outputs that take it."""
        if len(takers) == len(self._rules):
            self._progress.left -= 1
        else:
            for id in takers:
                self._rules[id].ahead += 1

    @property
    def _longest_frame(self) -> float:
        return min(self._info.period, LONGEST_FRAME) + _MILLISECOND

    def _is_held(self, until: float) -> bool:
        """Tell whether an output opens with a picture from before `start` that stays until then."""
        has_taker = any(rule.takes_held for rule in self._rules.values())
        return has_taker and until - self._start > self._longest_frame

    def finish(self) -> Takers | None:
        """Return the late takers of the stream's last picture."""
        return self._late_takers(self._progress.end, math.inf)

    def wants(self, picture: Picture, next_time: float) -> bool:
        stamp, takers = picture.time, self.choose(picture).takers
        if takers is None or takers:
            return bool(takers) or (self._progress.is_before and self._is_held(next_time))
        # A tick may come before the next picture does. Assume so where times are being mended, or
        # where that picture belongs to the next reading.
        is_known = picture.time == stamp and next_time < self._end
        until = max(next_time, self._progress.end) if is_known else math.inf
        constant = (rule for rule in self._rules.values() if isinstance(rule, _Constant))
        return any(rule.ticks_before(until, picture.info.period) for rule in constant)

    def mark(self) -> tuple[_Progress, dict[int, _Rule]]:
        progress = copy.copy(self._progress)
        progress.rising = copy.copy(progress.rising)
        return progress, {id: copy.copy(rule) for id, rule in self._rules.items()}

    def rewind(self, mark: tuple[_Progress, dict[int, _Rule]]) -> None:
        self._progress, marked = mark
        self._rules = {id: marked.get(id, rule) for id, rule in self._rules.items()}

    def _late_takers(self, time: float, period: float) -> Takers | None:
        rules = ((id, rule) for id, rule in self._rules.items() if not rule.is_paused)
        found = ((id, rule.take_previous(time, period)) for id, rule in rules)
        return {id: seq for id, seq in found if seq is not None} or None
