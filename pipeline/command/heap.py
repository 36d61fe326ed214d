"""Hands freed memory back to the system.

glibc keeps what each thread frees, so decoders and encoders that come and go at different sizes
leave a daemon ever larger. Other C libraries lack these calls, and need none.
"""

import os
import time

from pipeline.core import system

_SOONEST, _LATEST = 0.5, 10.0  # seconds after the last trim
_GROWTH = 2 << 20


def use_one_arena() -> None:
    """Call it before threads start. A trim cannot shrink the free end of a thread's own arena."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        system.limit_arenas(1)


class HeapTrimmer:
    """Trims the heap when it has grown, and otherwise seldom, since that costs page faults."""

    def __init__(self) -> None:
        self._last, self._size = time.monotonic(), system.resident_bytes()

    def tick(self) -> None:
        waited = time.monotonic() - self._last
        if waited < _SOONEST:
            return
        if waited >= _LATEST or system.resident_bytes() > self._size + _GROWTH:
            system.trim_heap()
            self._last, self._size = time.monotonic(), system.resident_bytes()
