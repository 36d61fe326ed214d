"""A stream's events: when things happen on its timeline, and when they are over."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Protocol

from pipeline.core.event import Event, Kind
from pipeline.core.logs import Log
from pipeline.core.plan import When
from pipeline.report.counters import StreamStats

DEFAULT_BEFORE, DEFAULT_AFTER = 5.0, 10.0

_SHORTEST_GAP = 0.25  # seconds, between two spells of one kind
_MOST_LAG = 30.0  # seconds for which a live stream waits for its decoder or its encoders
_STUCK = 120.0  # seconds of lag, after which events no longer wait for an output


class Spell(NamedTuple):
    """A time of motion, or the moment of a trigger."""

    kind: Kind
    start: float
    end: float


class Follower(Protocol):
    """An output whose files an event has to wait for."""

    @property
    def reached(self) -> float:
        """The time of its newest frame."""

    @property
    def needs_from(self) -> float:
        """It has no more use for a spell that has ended before this time."""

    @property
    def owes_from(self) -> float:
        """The spells before this time have all their files."""


@dataclass
class _Pending:
    start: float
    end: float
    epoch: float | None  # the time of day at the timeline's 0
    kinds: dict[Kind, None]  # in the order in which they came
    files: list[Path] = field(default_factory=list)


class Events:
    """Any thread may call it. All its times are on the stream's timeline.

    Spells are one event if the seconds around them overlap, for the outputs that take them.

    Three times follow one another. `newest` is how far the source has been read. `_judged` is how
    far all motion is known, which lags while the decoder does. `overdue` bounds that lag for a
    camera, so that a stuck decoder holds nothing up.
    """

    def __init__(self, name: str, log: Log, stats: StreamStats) -> None:
        self._name, self._log, self._stats, self._lock = name, log, stats, threading.RLock()
        self.on_event: Callable[[Event], object] | None = None  # which must not wait
        self.kinds: set[Kind] = set()  # that any output takes
        self.followers: set[Follower] = set()
        self.newest = 0.0  # the time of the source's latest frame
        self._watched = math.inf  # any motion before this time has been noted
        # Replaced and never changed, and in the order of their ends.
        self._spells: tuple[Spell, ...] = ()
        self._pending: list[_Pending] = []
        self._gates: Sequence[When] = ()
        self._follows_the_clock = self._is_down = False

    def configure(self, gates: Sequence[When], is_watched: bool, follows_the_clock: bool) -> None:
        self.kinds, self._follows_the_clock = (
            {kind for when in gates for kind in when.kinds},
            follows_the_clock,
        )
        self._gates = gates
        self._watched = min(self._watched, self.newest) if is_watched else math.inf

    @property
    def current(self) -> Event | None:
        """The newest event that is not yet over, as it stands."""
        with self._lock:
            return self._described(self._pending[-1]) if self._pending else None

    @property
    def is_dated(self) -> bool:
        """Whether its events' times are times of day."""
        return self._follows_the_clock or bool(self._stats.dates)

    @property
    def overdue(self) -> float:
        """No output need wait for a frame before this time any more."""
        if self._is_down:
            return self._now
        return self.newest - _MOST_LAG if self._follows_the_clock else -math.inf

    def advance(self, to: float) -> None:
        """Take note of a frame that has been read."""
        self.newest, self._is_down = max(self.newest, to), False
        if self._spells or self._pending:
            self.settle()

    def note_outage(self) -> None:
        """Until the next frame, a camera's time goes by the clock."""
        self._is_down = True
        self.settle()

    def note_quiet(self, until: float) -> None:
        """Take note that any motion before this time has been reported."""
        self._watched = until

    def note_motion(self, start: float, end: float) -> None:
        self._add(Spell("motion", start, end))

    def trigger(self) -> None:
        with self._lock:
            self._add(Spell("trigger", now := self._now, now))

    def covers(self, when: When, moment: float) -> bool:
        return any(
            kind in when.kinds and start <= moment <= end + when.after
            for kind, start, end in reversed(self._spells)
        )

    def known(self, when: When, now: float) -> tuple[float, list[Spell]]:
        """Return a time, up to `now`, before which no new spell will start; and those so far."""
        with self._lock:
            judged = min(self._judged, now) if "motion" in when.kinds else now
            return judged, [spell for spell in self._spells if spell.kind in when.kinds]

    def add_files(self, start: float, end: float, files: Iterable[Path]) -> None:
        """Take the files that hold the spells from one time to another. Those are one event."""
        with self._lock:
            if own := [each for each in self._pending if each.start <= end and each.end >= start]:
                self._merged(own).files += files

    def settle(self, is_final: bool = False) -> None:
        """Report the events that are over, and forget the spells that nobody needs."""
        with self._lock:
            judged, stuck = self._judged, self.overdue - _STUCK
            followers = [each for each in self.followers.copy() if each.reached > stuck]
            owed = min((each.owes_from for each in followers), default=math.inf)
            while self._pending:
                first = self._pending[0]
                if not is_final and first.end >= min(judged - self._reach(first.kinds), owed):
                    break
                self._report(self._described(self._pending.pop(0)))
            oldest = judged - self._reach(self.kinds) - _MOST_LAG
            unused = min([oldest, *(each.needs_from for each in followers)])
            if self._spells and self._spells[0].end < unused:
                self._spells = tuple(spell for spell in self._spells if spell.end >= unused)

    @property
    def _now(self) -> float:
        epoch = self._stats.epoch
        return self.newest if epoch is None else max(self.newest, time.perf_counter() - epoch)

    @property
    def _judged(self) -> float:
        return max(min(self._watched, self.newest), self.overdue)

    def _reach(self, kinds: Iterable[Kind]) -> float:
        """Return the longest gap that an output which takes one of these kinds would bridge."""
        gates = (when for when in self._gates if not set(kinds).isdisjoint(when.kinds))
        return max((when.before + when.after for when in gates), default=DEFAULT_AFTER)

    def _is_near(self, event: _Pending, spell: Spell) -> bool:
        reach = min(self._reach(event.kinds), self._reach([spell.kind]))
        return event.start <= spell.end + reach and event.end >= spell.start - reach

    def _add(self, spell: Spell) -> None:
        with self._lock:
            last = next((each for each in reversed(self._spells) if each.kind == spell.kind), None)
            if last and spell.start <= last.end + _SHORTEST_GAP:
                joined = Spell(spell.kind, min(last.start, spell.start), max(last.end, spell.end))
                self._spells = (*(each for each in self._spells if each is not last), joined)
            else:
                self._spells = (*self._spells, spell)
            self._extend(spell)

    def _extend(self, spell: Spell) -> None:
        if near := [each for each in self._pending if self._is_near(each, spell)]:
            event = self._merged(near)
            event.start, event.end = min(event.start, spell.start), max(event.end, spell.end)
            event.kinds[spell.kind] = None
            return
        event = _Pending(spell.start, spell.end, self._epoch_at(spell.start), {spell.kind: None})
        self._pending = sorted([*self._pending, event], key=lambda each: each.start)
        self._log.info(
            "%s: an event begins, by %s", self._shown(self._described(event)), spell.kind
        )

    def _merged(self, events: list[_Pending]) -> _Pending:
        first, *others = events
        for other in others:
            first.end, first.kinds = max(first.end, other.end), first.kinds | other.kinds
            first.files += other.files
            self._pending.remove(other)
        return first

    def _epoch_at(self, moment: float) -> float | None:
        if recorded := self._stats.recorded_at(moment):
            return recorded - moment
        if not self._follows_the_clock:
            return None
        epoch = self._stats.epoch
        return time.time() - (self.newest if epoch is None else time.perf_counter() - epoch)

    def _described(self, event: _Pending) -> Event:
        kinds, files = tuple(event.kinds), tuple(map(str, event.files))
        start, end = (round((event.epoch or 0) + each, 3) for each in (event.start, event.end))
        end = round(self._stats.recorded_at(event.end) or end, 3)
        return Event(self._name, kinds[0], start, end, files, kinds)

    def _shown(self, event: Event) -> str:
        if self.is_dated:
            return f"{datetime.fromtimestamp(event.start):%Y-%m-%d %H:%M:%S}"
        return f"{event.start:.1f} s"

    def _report(self, event: Event) -> None:
        self._stats.events[event.kind] += 1
        self._stats.recent_events.append(event)
        where = f", and is in {', '.join(event.files)}" if event.files else ""
        template = "%s: the event has lasted %.1f s%s"
        self._log.info(template, self._shown(event), event.end - event.start, where)
        if self.on_event:
            self.on_event(event)
