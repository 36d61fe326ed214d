"""Keeps the live streams that compute at once to about the number of cores."""

from queue import Empty, SimpleQueue

from pipeline.core.system import count_cores

_LONGEST_WAIT = 0.05  # seconds; no stream is held up for longer by another's slow frame


class CpuSlots:
    """Shared by one pipeline's streams, and by nothing else.

    Without it, the kernel pre-empts the thread that holds the GIL for one that then decodes a
    whole frame, and all the others wait for the first.
    """

    def __init__(self) -> None:
        self.free = SimpleQueue[None]()
        for _ in range(count_cores() + 1):  # one of them is usually waiting for the GIL
            self.free.put(None)


class CpuSlot:
    """A context for work that waits for nothing. One thread at a time may use it."""

    def __init__(self, slots: CpuSlots) -> None:
        self._free, self._is_held = slots.free, False

    def __enter__(self) -> None:
        try:
            self._free.get(timeout=_LONGEST_WAIT)
        except Empty:
            self._is_held = False
        else:
            self._is_held = True

    def __exit__(self, *_: object) -> None:
        if self._is_held:
            self._free.put(None)
