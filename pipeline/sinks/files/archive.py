"""A recording's segments in the order in which they were made, and `keep`.

A board without a clock may step it either way, so names and file times cannot tell that order.
A hidden file beside the segments holds it, with the age that each has truly reached.
"""

import re
import stat
import time
from contextlib import suppress
from os import stat_result
from pathlib import Path

import msgspec

from pipeline.config.values import Keep
from pipeline.core.errors import reason
from pipeline.core.logs import Log
from pipeline.core.system import steady_time


class _Index(msgspec.Struct):
    time: float  # on the wall clock, when it was saved
    ages: dict[str, float]  # of each segment's end, in seconds; the oldest first


class Archive:
    """Only files that have exactly this recording's form of name belong to it."""

    def __init__(self, base: Path, keep: Keep, log: Log) -> None:
        self._base, self._keep, self._log = base, keep, log
        self._index = base.with_name(f".{base.name}.order")
        stem, suffix = re.escape(base.stem), re.escape(base.suffix)
        self._own = re.compile(rf"{stem}-[0-9]{{8}}T[0-9]{{6}}Z(_[0-9]{{3,}})?{suffix}")
        self._ends: dict[str, float] | None = None  # on a clock that never steps

    def add(self, segment: Path, length: float) -> None:
        """At its start, so that a power cut cannot lose its place. Call `prune` before."""
        assert self._ends is not None
        self._ends.pop(segment.name, None)
        self._ends[segment.name] = steady_time() + length
        now, draft = steady_time(), self._index.with_suffix(".new")
        index = _Index(time.time(), {name: round(now - end, 1) for name, end in self._ends.items()})
        try:
            draft.write_bytes(msgspec.json.encode(index))
            draft.replace(self._index)
        except (OSError, UnicodeError) as error:
            self._log.warning("cannot note the order of %s: %s", self._base, reason(error))

    def prune(self) -> None:
        """Removes the oldest segments that are beyond the limits."""
        found, (seconds, most), total = self._listing(), self._keep, 0
        self._ends = self._in_order(self._load() if self._ends is None else self._ends, found)
        for count, (name, end) in enumerate(reversed(list(self._ends.items()))):
            total += found[name].st_size
            is_too_much = most and total > most and count > 0  # the newest always fits
            if is_too_much or (seconds and steady_time() - end > seconds):
                self._base.with_name(name).unlink(missing_ok=True)
                del self._ends[name]

    def _listing(self) -> dict[str, stat_result]:
        found = {}
        for path in self._base.parent.iterdir():
            with suppress(FileNotFoundError):
                if self._own.fullmatch(path.name) and stat.S_ISREG(
                    (status := path.lstat()).st_mode
                ):
                    found[path.name] = status
        return found

    def _load(self) -> dict[str, float]:
        try:
            index = msgspec.json.decode(self._index.read_bytes(), type=_Index)
        except (OSError, msgspec.DecodeError):  # the names are the next best thing
            return {}
        saved = self._steady(index.time)
        return {name: saved - age for name, age in index.ages.items()}

    def _in_order(self, known: dict[str, float], found: dict[str, stat_result]) -> dict[str, float]:
        """Segments that were recorded without `keep` go before or after the rest, by name."""
        known = {name: end for name, end in known.items() if name in found}
        if not (others := sorted(found.keys() - known.keys())):
            return known
        newest = max(found[name].st_mtime for name in others)
        shift, last = self._steady(newest) - newest, max(known, default="")
        ends = {name: found[name].st_mtime + shift for name in others}
        return {name: end for name, end in ends.items() if name < last} | known | ends

    def _steady(self, then: float) -> float:
        """A time from the wall clock of an earlier run, as far as it can be believed."""
        elapsed = max(time.time() - then, 0)
        if self._keep.seconds and elapsed > self._keep.seconds:
            template = (
                "by the clock, all of %s has expired; it may have stepped, so ages go on from here"
            )
            self._log.warning(template, self._base)
            elapsed = 0
        return steady_time() - elapsed
