"""Decides who takes each picture: by `start`, `end` and `frames`, and by each output's rate."""

import copy
import math
from collections.abc import Sequence

from msgspec import Struct

from pipeline.core.picture import ROUNDING, Choice, Picture, Takers
from pipeline.core.plan import Demand, Rate

_LONGEST_GAP = 3600.0  # a time that jumps further is broken, not late
_JITTER = 0.4  # of a frame's time: how early it may come and still pass a limit
_BEFORE, _AFTER = Choice(None), Choice(None, is_last=True)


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


class _Rule(Struct):
    """Takes no picture. Its times, like those of its subclasses, count from the first picture."""

    def take(self, time: float, picture: Picture) -> int | None:
        """Return the picture's number in this output, if it is taken."""
        return None

    def take_previous(self, time: float, period: float) -> int | None:
        """Return the last picture's number if it is needed after all, as the next comes then."""
        return None


class _All(_Rule):
    count: int = 0

    def take(self, time: float, picture: Picture) -> int | None:
        self.count += 1
        return self.count - 1


class _AtMost(_Rule):
    """Takes the first picture in each 1/rate of a second."""

    rate: float
    slot: int = -1
    count: int = 0

    def take(self, time: float, picture: Picture) -> int | None:
        early = _JITTER / max(self.rate, picture.info.rate or 0)
        slot = math.floor((time + early) * self.rate)
        if slot <= self.slot:
            return None
        self.slot, self.count = slot, self.count + 1
        return self.count - 1


class _Constant(_Rule):
    """Takes each picture that is on show at a tick, or just about to be. Its number is that tick.

    No picture is held back to learn whether it will be, so some are only taken late.
    """

    interval: float
    longest_fill: float
    tick: int = 0  # the next one
    is_used: bool = True  # the last picture has had a tick

    def take(self, time: float, picture: Picture) -> int | None:
        due = self._due(time, period := picture.info.period)
        tick = max(self.tick, math.ceil(due / self.interval))
        self.is_used = tick * self.interval < due + min(period, self.interval)
        self.tick = tick + self.is_used
        return tick if self.is_used else None

    def take_previous(self, time: float, period: float) -> int | None:
        waited = self._due(time, period) - self.tick * self.interval
        return self.tick if not self.is_used and 0 < waited <= self.longest_fill else None

    def _due(self, time: float, period: float) -> float:
        return time - min(period, self.interval) / 2 + ROUNDING


def _rule_for(rate: Rate) -> _Rule:
    if not rate.fps:
        return _All() if rate.rule == "all" else _Rule()
    fps = float(rate.fps)
    return _Constant(1 / fps, rate.longest_fill) if rate.rule == "constant" else _AtMost(fps)


class _Progress(Struct):
    rising: Rising
    left: float  # pictures
    has_begun: bool = False  # the present reading has given a picture
    origin: float | None = None  # the time of the first picture inside
    last: float = -math.inf  # and of the last one
    end: float = 0.0  # until which that is shown


class Selector:
    """Gives each picture of a stream its `choice`, in the order of showing."""

    def __init__(self, demand: Demand, rates: Sequence[Rate]) -> None:
        self._demand, self._rules = demand, [_rule_for(rate) for rate in rates]
        self.takes_late = any(rate.rule == "constant" for rate in rates)
        self._progress = _Progress(Rising(), demand.frames)
        self.restart(0.0)

    @property
    def is_finished(self) -> bool:
        return not self._progress.left

    def restart(self, start: float) -> None:
        """Begin a reading, whose source starts at this time on the timeline."""
        demand, progress = self._demand, self._progress
        self._offset, self._end = start, start + demand.end - ROUNDING
        self._start = start + demand.start - ROUNDING if demand.start else -math.inf
        progress.has_begun = False

    def choose(self, picture: Picture) -> Choice:
        progress, period = self._progress, picture.info.period
        if progress.has_begun:
            time = progress.rising.advance(picture.time, period)
        else:
            stamp = self._offset if math.isnan(picture.time) else picture.time
            # What lies before `start` may overlap the last reading, since nobody sees it.
            progress.rising.time = -math.inf if stamp < self._start else progress.last
            time, progress.has_begun = progress.rising.restart(stamp, period), True
        picture.time = time
        if time < self._start or time >= self._end or not progress.left:
            picture.choice = _BEFORE if time < self._start and progress.left else _AFTER
            return picture.choice
        if progress.origin is None:
            progress.origin = time
        progress.left -= 1
        progress.last, progress.end = time, time + (picture.duration or period)
        time -= progress.origin
        late = self._late_takers(time, period) if self.takes_late else None
        takers = tuple([rule.take(time, picture) for rule in self._rules])
        picture.choice = Choice(takers, not progress.left, late)
        return picture.choice

    def finish(self) -> Takers | None:
        """Return the late takers of the stream's last picture."""
        return self._late_takers(self._progress.end - (self._progress.origin or 0), math.inf)

    def wants(self, picture: Picture, next_time: float) -> bool:
        stamp, takers = picture.time, self.choose(picture).takers
        if takers is None:
            return False
        if any(seq is not None for seq in takers):
            return True
        # A tick may come before the next picture does. Assume so where times are being mended, or
        # where that picture belongs to the next reading.
        is_known = picture.time == stamp and next_time < self._end
        until = max(next_time, self._progress.end) if is_known else math.inf
        until -= self._progress.origin or 0
        constant = (rule for rule in self._rules if isinstance(rule, _Constant))
        margin = picture.info.period / 2
        return any(
            rule.tick * rule.interval < until - min(margin, rule.interval / 2) + 2 * ROUNDING
            for rule in constant
        )

    def mark(self) -> tuple[_Progress, list[_Rule]]:
        progress = copy.copy(self._progress)
        progress.rising = copy.copy(progress.rising)
        return progress, list(map(copy.copy, self._rules))

    def rewind(self, mark: tuple[_Progress, list[_Rule]]) -> None:
        self._progress, self._rules = mark

    def _late_takers(self, time: float, period: float) -> Takers | None:
        takers = tuple(rule.take_previous(time, period) for rule in self._rules)
        return takers if any(seq is not None for seq in takers) else None
