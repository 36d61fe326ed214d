"""The hidden file that holds the order of a recording's files, and the age that each has reached.

A board without a clock may step it either way, so names and file times cannot tell those. The file
has a JSON object on each line. The first lists every file so far, and each later one adds a file.
"""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import msgspec

from pipeline.core.system import steady_time

_SPARE_LINES = 1000


class _Line(msgspec.Struct, omit_defaults=True):
    time: float  # on the wall clock, when it was written
    ages: dict[str, float]  # of each file's end, in seconds; the oldest first
    elapsed: float = 0.0  # since the line before, on a clock that never steps


class OrderFile:
    """Adding a file costs a line. The whole is written afresh once it has doubled."""

    def __init__(self, base: Path) -> None:
        self._path = base.with_name(f".{base.name}.order")
        self._written = 0.0  # on the steady clock: the last line
        self._room = 0  # for more lines

    def read(self) -> tuple[float, dict[str, float]]:
        """Return when it was last written, and each file's age at that time, the oldest first."""
        written, now, ends = time.time(), 0.0, dict[str, float]()
        # After damage, the names are the next best thing.
        with suppress(OSError, msgspec.DecodeError, UnicodeError):
            for line in _lines(self._path.read_bytes()):
                written, now = line.time, now + line.elapsed
                for name, age in line.ages.items():
                    ends.pop(name, None)
                    ends[name] = now - age
        return written, {name: now - end for name, end in ends.items()}

    @property
    def can_append(self) -> bool:
        return self._room > 0 and self._path.exists()

    def outdate(self) -> None:
        """Take note that it lacks some files, and so has to be written afresh."""
        self._room = 0

    def append(self, name: str, end: float) -> None:
        """Add a file that ends at this steady time. Raises OSError or UnicodeError."""
        room, self._room, before = self._room, 0, self._written
        line = self._line([(name, end)])
        line.elapsed = round(self._written - before, 3)
        with self._path.open("r+b") as file:
            file.seek(0, os.SEEK_END)
            file.write(b"\n" + msgspec.json.encode(line))
        self._room = room - 1

    def write(self, ends: Iterable[tuple[str, float]]) -> None:
        """Replace it with these files and the steady times of their ends."""
        line, draft = self._line(ends), self._path.with_suffix(".order.new")
        try:
            draft.unlink(missing_ok=True)  # it may be another user's
            with draft.open("wb") as file:
                file.write(msgspec.json.encode(line))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)
        self._room = len(line.ages) + _SPARE_LINES

    def _line(self, ends: Iterable[tuple[str, float]]) -> _Line:
        now = self._written = steady_time()
        return _Line(time.time(), {name: round(now - end, 1) for name, end in ends})


def _lines(data: bytes) -> Iterable[_Line]:
    try:
        return [msgspec.json.decode(data, type=_Line)]  # a single object may be laid out freely
    except msgspec.DecodeError:
        return (msgspec.json.decode(line, type=_Line) for line in data.splitlines())
