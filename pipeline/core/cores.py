"""Keeps the threads that compute at once to about the number of cores.

With more, the kernel pre-empts the thread that holds the GIL for one that then decodes a whole
frame, and all the others wait for it.
"""

import os
from queue import Empty, SimpleQueue

_LONGEST_WAIT = 0.05  # seconds; no stream is held up for longer by another's slow frame


def count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_FREE = SimpleQueue[None]()
for _ in range(count_cores() + 1):  # one of them is usually waiting for the GIL
    _FREE.put(None)


class Turn:
    """One thread's turns on a core, as `with turn:`, around work that waits for nothing."""

    __slots__ = ("_has_core",)

    def __enter__(self) -> None:
        try:
            _FREE.get(timeout=_LONGEST_WAIT)
        except Empty:
            self._has_core = False
        else:
            self._has_core = True

    def __exit__(self, *_: object) -> None:
        if self._has_core:
            _FREE.put(None)
