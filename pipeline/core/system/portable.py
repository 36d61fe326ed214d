"""The nearest that macOS and Windows come to linux.py, whose docstrings hold for these too.

A tuning that they lack is left out. A feature that they lack is refused with its config.
"""

import errno
import os
import socket
import sys
import time
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from io import FileIO
from typing import Any

from pipeline.core.system.types import AnyPath

if sys.platform == "win32":
    from pipeline.core.system.windows import descriptor_limit, wait_for_sockets
else:
    from pipeline.core.system.posix import descriptor_limit, wait_for_sockets

IS_LINUX = False


def count_cores() -> int:
    return os.cpu_count() or 1


def core_quota() -> int | None:
    return None


def steady_time() -> float:
    return time.monotonic()


def count_free_descriptors() -> int | None:
    limit = descriptor_limit()
    return limit and limit - len(os.listdir("/dev/fd"))


def limit_arenas(count: int) -> None:
    """Only glibc has arenas."""


def resident_bytes() -> int:
    """Only glibc's heap is trimmed, so nothing depends on this."""
    return 0


def trim_heap() -> None:
    """These systems' allocators give memory back by themselves."""


def fold_name(path: str) -> str:
    return unicodedata.normalize("NFD", path).lower()


def is_open_elsewhere(path: AnyPath) -> bool:
    return False


def enlarge_pipe(file: int | FileIO) -> None:
    """A pipe's size is fixed by whoever makes it."""


def gains_by_allocating(descriptor: int) -> bool:
    return False


def can_splice_huge_pages() -> bool:
    return False


def _needs_linux(*arguments: object, **options: object) -> Any:
    raise OSError(errno.ENOSYS, "this needs Linux")


allocate = map_huge_pages = map_shared = reopen = splice_into = sync_disk = _needs_linux
tcp_info = count_unacknowledged = limit_unsent = abort_connection = _needs_linux


def duplicate_socket(descriptor: int, identity: int | None) -> socket.socket:
    """A `Connection` takes the error to mean that nothing is known. TCP's keepalive still works."""
    raise OSError(errno.ENOSYS, "only Linux tells of a connection's state")


class Poller:
    def __init__(self, descriptors: Iterable[int]) -> None:
        self._reading, self._writing = socket.socketpair()  # Windows can wait only for sockets
        self._reading.setblocking(False)
        self._writing.setblocking(False)
        self.waker = self._reading.fileno()
        self._descriptors = [self.waker, *descriptors]

    def poll(self, seconds: float) -> list[tuple[int, int]]:
        return [(descriptor, 1) for descriptor in wait_for_sockets(self._descriptors, seconds)]

    def wake(self) -> None:
        with suppress(BlockingIOError):
            self._writing.send(b"\0")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            self._reading.recv(1 << 16)

    def close(self) -> None:
        self._reading.close()
        self._writing.close()
