"""Hands freed memory back to the system.

glibc keeps what each thread frees, so decoders and encoders that come and go at different sizes
leave a daemon ever larger.
"""

import ctypes
import time

_EVERY_SECONDS = 0.5


class HeapTrimmer:
    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # other C libraries need none
        self._last = time.monotonic()

    def tick(self) -> None:
        if self._trim and time.monotonic() - self._last >= _EVERY_SECONDS:
            self._trim(0)
            self._last = time.monotonic()
