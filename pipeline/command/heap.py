"""Hands freed memory back to the system.

glibc keeps what each thread frees, so decoders and encoders that come and go at different sizes
leave a daemon ever larger. Other C libraries lack these calls, and need none.
"""

import os
import time

from pipeline.core import system

_EVERY_SECONDS = 0.9


def use_one_arena() -> None:
    """Call it before threads start. A trim cannot shrink the free end of a thread's own arena."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        system.limit_arenas(1)


class HeapTrimmer:
    """Trims the heap about once a second, if `tick` is called at least that often."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def tick(self) -> None:
        if time.monotonic() - self._last >= _EVERY_SECONDS:
            system.trim_heap()
            self._last = time.monotonic()
