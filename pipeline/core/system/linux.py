"""What only Linux offers. portable.py has the same names."""

import errno
import fcntl
import mmap
import os
import select
import struct
import sys
import termios
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from io import FileIO
from typing import TYPE_CHECKING, Any

from pipeline.core.system import cgroups, posix
from pipeline.core.system.types import HUGE_PAGE, AnyPath, TcpInfo

if TYPE_CHECKING:
    from socket import socket

assert sys.platform == "linux"

IS_LINUX = True

_PIPE_BYTES = 1 << 20
_M_ARENA_MAX = -8  # from malloc.h
_REMOTE_TYPES = (0x6969, 0xFF534D42, 0xFE534D42)  # NFS, CIFS and SMB2, from linux/magic.h
_EXT4_TYPE = 0xEF53
_HUGE_PAGE_SETTINGS = "/sys/kernel/mm/transparent_hugepage"
_TCP_INFO = "=2x2B48x2I60xQ"  # of struct tcp_info, the fields of `TcpInfo`


# Processes and clocks


def count_cores() -> int:
    """Return how many cores this process may keep busy."""
    return core_quota() or len(os.sched_getaffinity(0))


def core_quota() -> int | None:
    """Return how many cores a cgroup allows, if that is fewer than the process may run on."""
    quota = cgroups.core_quota()
    return quota if quota and quota < len(os.sched_getaffinity(0)) else None


def steady_time() -> float:
    """Return seconds on a clock that is never set, and that runs on during a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def count_free_descriptors() -> int | None:
    """Return how many more files this process may open, or None if it has no limit."""
    limit = posix.descriptor_limit()
    return limit and limit - len(os.listdir("/proc/self/fd"))


# The heap


def limit_arenas(count: int) -> None:
    """Limit glibc's malloc to so many arenas. Other C libraries have none."""
    if mallopt := _libc_function("mallopt"):
        mallopt(_M_ARENA_MAX, count)


def resident_bytes() -> int:
    """Return how much memory this process has in use."""
    with FileIO("/proc/self/statm") as file:
        return int(file.read().split()[1]) * mmap.PAGESIZE


def trim_heap() -> None:
    """Give the memory that glibc's malloc holds free back to the system."""
    if malloc_trim := _libc_function("malloc_trim"):
        malloc_trim(0)


@cache
def _libc_function(name: str) -> Any:
    import ctypes

    return getattr(ctypes.CDLL(None, use_errno=True), name, None)


# Files and pipes


def fold_name(path: str) -> str:
    """Return what is equal for any two spellings that the file system takes for one name."""
    return path


def is_open_elsewhere(path: AnyPath) -> bool:
    """Return whether any process has this file open. Only its owner can tell, on a local disk."""
    import signal

    with suppress(PermissionError), FileIO(posix.open_untrusted(path)) as file:
        # The kernel grants a write lease only to a file's sole user. If another comes while we
        # hold it, we are sent a signal, and by default that one would end the process.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError) and not _is_remote(file.fileno())
    return False


def _is_remote(descriptor: int) -> bool:
    """Over NFS and SMB, a lease is refused just as it is for a file that is open."""
    return _file_system_type(descriptor) in _REMOTE_TYPES


def _file_system_type(descriptor: int) -> int | None:
    import ctypes

    status = (ctypes.c_ulong * 32)()  # a struct statfs, which begins with the type
    return None if _libc_function("fstatfs")(descriptor, status) else int(status[0])


def reopen(descriptor: int) -> int:
    """Open the same file for reading, even if it has been removed. The two share no lock."""
    return os.open(f"/proc/self/fd/{descriptor}", os.O_RDONLY)


def enlarge_pipe(file: int | FileIO) -> None:
    """Give a pipe a larger buffer, so that a frame crosses in fewer writes. Ignore other files."""
    with suppress(OSError, AttributeError):
        fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def sync_disk(descriptor: int) -> None:
    """Write out all that has changed on the file system which this file is on."""
    import ctypes

    if _libc_function("syncfs")(descriptor):
        raise OSError(code := ctypes.get_errno(), os.strerror(code))


def allocate(descriptor: int, size: int, offset: int = 0) -> None:
    """Grow a file to hold so many bytes at this offset, and reserve their blocks."""
    os.posix_fallocate(descriptor, offset, size)


def gains_by_allocating(descriptor: int) -> bool:
    """ext4 writes faster into reserved blocks. Others emulate that, or stop compressing."""
    return _file_system_type(descriptor) == _EXT4_TYPE


def can_splice_huge_pages() -> bool:
    """Return whether `map_huge_pages` gets what it asks for, and `splice_into` is allowed."""
    try:
        with (
            FileIO(f"{_HUGE_PAGE_SETTINGS}/enabled") as enabled,
            FileIO(f"{_HUGE_PAGE_SETTINGS}/hpage_pmd_size") as size,
        ):
            if b"[never]" in enabled.read() or int(size.read()) != HUGE_PAGE:
                return False
        reading, writing = os.pipe()
        with FileIO(reading), FileIO(writing, "w"):
            return splice_into(writing, memoryview(bytearray(1))) == 1
    except OSError:
        return False


def map_huge_pages(size: int) -> memoryview:
    """Return new memory, which is freed when its last view is gone."""
    # With a page to spare, so that a stretch of it starts at a huge page's boundary.
    memory = mmap.mmap(-1, size + HUGE_PAGE, mmap.MAP_PRIVATE)
    start = -_address(memoryview(memory)) % HUGE_PAGE
    memory.madvise(mmap.MADV_HUGEPAGE, start, size)
    return memoryview(memory)[start : start + size]


def splice_into(pipe: int, data: memoryview) -> int | None:
    """Like one write, but the pipe gets the pages themselves. Never write to them again."""
    import ctypes

    vector = (ctypes.c_size_t * 2)(_address(data), len(data))
    count: int = _libc_function("vmsplice")(pipe, vector, ctypes.c_size_t(1), 0)
    if count >= 0:
        return count
    if (code := ctypes.get_errno()) in (errno.EAGAIN, errno.EINTR):
        return None
    raise OSError(code, os.strerror(code))


def _address(data: memoryview) -> int:
    import ctypes

    return ctypes.addressof(ctypes.c_char.from_buffer(data))


def map_shared(descriptor: int, size: int, *, writable: bool) -> mmap.mmap:
    """Map a file and all of its pages, so that their first use takes no page faults."""
    protection = mmap.PROT_READ | (mmap.PROT_WRITE if writable else 0)
    return mmap.mmap(descriptor, size, mmap.MAP_SHARED | mmap.MAP_POPULATE, protection)


# Sockets


class Poller:
    """Waits until one of many descriptors is readable, or until another thread calls `wake`.

    `poll(seconds)` returns a (descriptor, events) pair for each that is ready. From a `wake` until
    the next `clear`, one of those descriptors is `waker`.
    """

    def __init__(self, descriptors: Iterable[int]) -> None:
        self._epoll = select.epoll()
        self.poll: Callable[[float], list[tuple[int, int]]] = self._epoll.poll
        self.waker = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        try:
            for descriptor in (self.waker, *descriptors):
                self._epoll.register(descriptor, select.EPOLLIN)
        except BaseException:
            self.close()
            raise

    def wake(self) -> None:
        os.eventfd_write(self.waker, 1)

    def clear(self) -> None:
        os.eventfd_read(self.waker)

    def close(self) -> None:
        os.close(self.waker)
        self._epoll.close()


def tcp_info(connection: "socket") -> TcpInfo | None:
    """Return None for a socket that is not TCP, or from a kernel that tells too little."""
    import socket

    with suppress(OSError, struct.error):
        size = struct.calcsize(_TCP_INFO)
        data = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, size)
        return TcpInfo._make(struct.unpack(_TCP_INFO, data))
    return None


def count_unacknowledged(connection: "socket") -> int:
    """Return how many bytes have been written and have not reached the peer."""
    return int(struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))[0])


def limit_unsent(connection: "socket", size: int) -> None:
    """Keep the kernel from accepting more than so many bytes that it cannot send yet."""
    import socket

    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size)


def abort_connection(connection: "socket") -> None:
    """Shut a connection down, and discard what it has not sent."""
    import socket

    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.shutdown(socket.SHUT_RDWR)


def duplicate_socket(descriptor: int, identity: int | None) -> "socket":
    """Copy a non-blocking socket that other code owns. Raises OSError if that has closed it."""
    import socket

    copy = os.dup(descriptor)
    if not identity or posix.socket_identity(copy) != identity:
        os.close(copy)
        raise ConnectionError
    # With this type, a default timeout cannot change whether the shared descriptor blocks.
    return socket.socket(-1, socket.SOCK_STREAM | socket.SOCK_NONBLOCK, 0, copy)
