"""Hands freed memory back to the system.

glibc keeps what each thread frees, so decoders and encoders that come and go at different sizes
leave a daemon ever larger. Other C libraries lack these calls, and need none.
"""

import ctypes
import os
import time

_EVERY_SECONDS = 0.5
_M_ARENA_MAX = -8  # from malloc.h


def use_one_arena() -> None:
    """Call it before threads start. A trim cannot shrink the free end of a thread's own arena."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt and "MALLOC_ARENA_MAX" not in os.environ:
        mallopt(_M_ARENA_MAX, 1)


class HeapTrimmer:
    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        self._last = time.monotonic()

    def tick(self) -> None:
        if self._trim and time.monotonic() - self._last >= _EVERY_SECONDS:
            self._trim(0)
            self._last = time.monotonic()
