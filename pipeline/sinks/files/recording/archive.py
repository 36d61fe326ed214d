"""A recording's finished files in the order in which they were made, and their removal."""

import math
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Container
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.values import Keep
from pipeline.core import filetypes, system
from pipeline.core.errors import reason
from pipeline.core.logs import Log
from pipeline.core.segment_names import SegmentNames
from pipeline.core.system import steady_time
from pipeline.sinks.files.recording.order import OrderFile

# The folder is listed again to find what others have done there, at a cost of one part in so many.
_LISTING_SHARE = 5000
_RETRY_SECONDS = 60.0  # for a file that could not be deleted


class Entry(NamedTuple):
    end: float  # on the steady clock
    size: int


class Archive:
    """Keeps its list in memory, so that a new file costs the same however many there are.

    `rank` gives what sorts its files' names, or None for another's. `inputs` has the identities
    of files that must stay. Its methods raise OSError, and any thread may call them.
    """

    def __init__(
        self,
        base: Path,
        keep: Keep,
        log: Log,
        rank: Callable[[str], Any] | None = None,
        inputs: Container[object] = (),
        keeps_newest: bool = False,
    ) -> None:
        self._base, self._keep, self._log, self._inputs = base, keep, log, inputs
        self._rank: Callable[[str], Any] = rank or SegmentNames(base).rank
        self._order = OrderFile(base)
        self._entries, self._bytes = OrderedDict[str, Entry](), 0
        self._keeps_newest = keeps_newest
        self._refused: dict[str, float] = {}  # when each file could last not be deleted
        self._listing_due: float | None = None
        self._lock = threading.RLock()
        self.open_name: str | None = None  # set before a file is made, and until it is finished
        self.to_add: set[str] = set()  # files that have been made, and that `add` is to place

    def add(self, file: Path, length: float) -> None:
        """Add a file at its start, so that a power cut cannot lose its place."""
        with self._lock:
            try:
                self._refresh()
            finally:  # after a failure, a later listing has to find it
                self.to_add.discard(file.name)
            self._forget(file.name)
            entry = self._entries[file.name] = Entry(steady_time() + length, 0)
            try:
                if self._order.can_append:
                    self._order.append(file.name, entry.end)
                else:
                    self._order.write((name, each.end) for name, each in self._entries.items())
            except (OSError, UnicodeError) as error:
                self._log.warning("cannot note the order of %s: %s", self._base, reason(error))

    def note_end(self, file: Path, size: int) -> None:
        with self._lock:
            if entry := self._entries.get(file.name):
                self._entries[file.name] = Entry(steady_time(), size)
                self._bytes += size - entry.size
            if not size:
                self._forget(file.name)

    def prune(self, is_cancelled: Callable[[], bool] = bool) -> None:
        """Remove the oldest files that are beyond the limits. One that must stay costs no other."""
        with self._lock:
            newest, (seconds, most) = self.newest(), self._keep
            oldest, left, due = steady_time() - (seconds or math.inf), self._bytes, []
            for name, entry in self._entries.items() if self._is_writable() else ():
                is_too_much = most and left > most and name != newest  # the newest always fits
                is_too_old = entry.end < oldest and not (self._keeps_newest and name == newest)
                if name == self.open_name or not (is_too_much or is_too_old):
                    break
                due.append(name)
                left -= entry.size
            for name in filter(self._may_try, due):
                if not is_cancelled():
                    self.remove(name)

    def oldest(self, count: int, with_newest: bool) -> list[tuple[float, str]]:
        """Return the ends and the names of so many of the oldest files that might be removed."""
        with self._lock:
            newest = self.newest()
            spared = self.open_name, None if with_newest and not self._keeps_newest else newest
            names = (name for name in self._entries if name not in spared and self._may_try(name))
            chosen = islice(names, count if self._is_writable() else 0)
            return [(self._entries[name].end, name) for name in chosen]

    def newest(self) -> str | None:
        """Return the name of the newest finished file."""
        with self._lock:
            self._refresh()
            return next((name for name in reversed(self._entries) if name != self.open_name), None)

    def remove(self, name: str) -> int | None:
        """Return how many bytes that has freed, or None if the file has to stay for now."""
        path = self._base.with_name(name)
        try:
            if filetypes.identity(str(path)) in self._inputs or system.is_open_elsewhere(path):
                return None
            found = path.lstat()
            path.unlink()
        except FileNotFoundError:
            freed = 0
        except OSError as error:
            template = "%s keeps %s, which it cannot delete: %s"
            self._log.warning(template, self._base, name, reason(error))
            self._refused[name] = steady_time()
            return None
        else:
            freed = found.st_size
        with self._lock:
            self._forget(name)
        return freed

    def _is_writable(self) -> bool:
        return os.access(self._base.parent, os.W_OK)

    def _may_try(self, name: str) -> bool:
        return steady_time() > self._refused.get(name, -math.inf) + _RETRY_SECONDS

    def _forget(self, name: str) -> None:
        self._refused.pop(name, None)
        if entry := self._entries.pop(name, None):
            self._bytes -= entry.size

    def _refresh(self) -> None:
        if self._listing_due is not None and steady_time() < self._listing_due:
            return
        began, found = time.thread_time(), self._listing()
        if self._listing_due is None:
            written, ages = self._order.read()
            then = self._steady(written) if ages else 0
            known = {name: then - age for name, age in ages.items()}
        else:
            known = {name: entry.end for name, entry in self._entries.items()}
        ends, open_name = self._in_order(known, found), self.open_name
        # A file that was cut short has ended sooner than foreseen: by the time of the next one.
        latest = steady_time()
        for name in reversed(ends):
            if name != open_name:
                ends[name] = latest = min(ends[name], latest)
        sizes = {name: 0 if name == open_name else found[name][0] for name in ends}
        self._entries = OrderedDict((name, Entry(ends[name], sizes[name])) for name in ends)
        self._bytes = sum(sizes.values())
        self._listing_due = steady_time() + _LISTING_SHARE * (time.thread_time() - began)

    def _listing(self) -> dict[str, tuple[int, float]]:
        """Return each file's size and time."""
        found = {}
        with os.scandir(self._base.parent) as files:
            for file in files:
                if self._rank(file.name) is not None and file.is_file(follow_symlinks=False):
                    with suppress(FileNotFoundError):
                        status = file.stat(follow_symlinks=False)
                        found[file.name] = status.st_size, status.st_mtime
        return found

    def _in_order(
        self, known: dict[str, float], found: dict[str, tuple[int, float]]
    ) -> dict[str, float]:
        """Files that were recorded without `keep` go before or after the rest, by name."""
        known = {name: end for name, end in known.items() if name in found}
        # The writer adds a name to the set before it lets go of it, so neither look can miss it.
        own = {self.open_name} | self.to_add
        if not (others := sorted(found.keys() - known.keys() - own, key=self._rank)):
            return known
        self._order.outdate()
        newest = max(found[name][1] for name in others)
        shift, last = self._steady(newest) - newest, max(map(self._rank, known), default=None)
        ends = {name: found[name][1] + shift for name in others}
        before = {n: end for n, end in ends.items() if last is not None and self._rank(n) < last}
        return before | known | ends

    def _steady(self, then: float) -> float:
        """Convert a time from the wall clock of an earlier run, as far as it can be believed."""
        elapsed = max(time.time() - then, 0)
        if self._keep.seconds and elapsed > self._keep.seconds:
            template = (
                "by the clock, all of %s has expired; it may have stepped, so ages go on from here"
            )
            self._log.warning(template, self._base)
            elapsed = 0
        return steady_time() - elapsed
