"""The calls that differ by operating system. These are Linux's; a port replaces only this module.

Every run imports it, so the modules that are slow to load are imported where they are used.
"""

import errno
import fcntl
import grp
import mmap
import os
import resource
import select
import struct
import termios
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from io import FileIO
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from socket import socket

AnyPath = str | os.PathLike[str]

SHARED_MEMORY_FOLDER = "/dev/shm"

HUGE_PAGE = 2 << 20

_PIPE_BYTES = 1 << 20
_M_ARENA_MAX = -8  # from malloc.h
_REMOTE_TYPES = (0x6969, 0xFF534D42, 0xFE534D42)  # NFS, CIFS and SMB2, from linux/magic.h
_EXT4_TYPE = 0xEF53
_HUGE_PAGE_SETTINGS = "/sys/kernel/mm/transparent_hugepage"
_TCP_INFO = "=2x2B48x2I60xQ"  # of struct tcp_info, the fields of `TcpInfo`


# Processes and clocks


def count_cores() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def steady_time() -> float:
    """Return seconds on a clock that is never set, and that runs on during a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def before_fork(callback: Callable[[], object]) -> None:
    """Have the parent call this before each fork."""
    os.register_at_fork(before=callback)


def keep_forever(thing: object) -> None:
    """Have it never be freed, not even at the interpreter's exit."""
    import ctypes

    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


def after_fork(callback: Callable[[], object]) -> None:
    """Have the child call this after each fork."""
    os.register_at_fork(after_in_child=callback)


def count_free_descriptors() -> int | None:
    """Return how many more files this process may open, or None if it has no limit."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if limit == resource.RLIM_INFINITY:
        return None
    return limit - len(os.listdir("/proc/self/fd"))  # noqa: PTH208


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


# Users and groups


def user_id() -> int:
    return os.getuid()


def group_id(name: str) -> int:
    """Raises KeyError if there is no such group."""
    return grp.getgrnam(name).gr_gid


def give_to_group(file: int | AnyPath, group: int, mode: int) -> None:
    """Set the group and the permissions of a path or a descriptor."""
    os.chown(file, -1, group)
    os.chmod(file, mode)  # noqa: PTH101


def may_write(path: AnyPath) -> bool:
    """Return whether the process's effective user may write to this path."""
    return os.access(path, os.W_OK, effective_ids=True)


# Files and pipes


def open_without_waiting(path: AnyPath) -> int:
    """Open for reading. A FIFO opens at once, though it has no writer yet."""
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK)


def open_untrusted(path: AnyPath) -> int:
    """Open for reading, without following a symbolic link or waiting for a FIFO's writer."""
    return os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)


def open_or_create(path: AnyPath, mode: int) -> int:
    """Open for reading and writing, without following a symbolic link."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, mode)


def is_read_only(path: AnyPath) -> bool:
    """Return whether this path is on a disk that is mounted read-only."""
    return bool(os.statvfs(path).f_flag & os.ST_RDONLY)


def is_open_elsewhere(path: AnyPath) -> bool:
    """Return whether any process has this file open. Only its owner can tell, on a local disk."""
    import signal

    with suppress(PermissionError), FileIO(open_untrusted(path)) as file:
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


def read_into(descriptor: int, buffer: memoryview | bytearray) -> int:
    """Read once into the buffer, and return how many bytes came."""
    return os.readv(descriptor, [buffer])


def read_at(descriptor: int, buffer: memoryview, offset: int) -> int:
    """Read once into the buffer from this place in a file, and return how many bytes came."""
    return os.preadv(descriptor, [buffer], offset)


def appends(descriptor: int) -> bool:
    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND)


def enlarge_pipe(file: int | FileIO) -> None:
    """Give a pipe a larger buffer, so that a frame crosses in fewer writes. Ignore other files."""
    with suppress(OSError, AttributeError):
        fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def try_lock(descriptor: int, *, shared: bool = False) -> bool:
    """Lock a whole file if that needs no wait. The lock ends when the file is closed."""
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def unlock(descriptor: int) -> None:
    fcntl.flock(descriptor, fcntl.LOCK_UN)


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


# Waiting


def wait_readable(descriptor: int, seconds: float) -> bool:
    """Return True as soon as a read would not block, or False after so many seconds."""
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(1000 * max(seconds, 0)))


def wait_writable(descriptor: int) -> None:
    """Return as soon as a write would not block."""
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT)
    poll.poll()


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


# Sockets


class TcpInfo(NamedTuple):
    """These are the kernel's counters for one TCP connection."""

    retransmits: int
    unanswered_probes: int
    ms_since_data: int
    ms_since_ack: int
    bytes_acked: int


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


def socket_identity(descriptor: int) -> int | None:
    """Return a number that tells this socket from a later one with the same descriptor."""
    with suppress(OSError):
        return os.fstat(descriptor).st_ino
    return None


def duplicate_socket(descriptor: int, identity: int | None) -> "socket":
    """Copy a non-blocking socket that other code owns. Raises OSError if that has closed it."""
    import socket

    copy = os.dup(descriptor)
    if not identity or socket_identity(copy) != identity:
        os.close(copy)
        raise ConnectionError
    # With this type, a default timeout cannot change whether the shared descriptor blocks.
    return socket.socket(-1, socket.SOCK_STREAM | socket.SOCK_NONBLOCK, 0, copy)


def replace_with_null(descriptor: int) -> None:
    """Close what a descriptor refers to, and keep its number taken."""
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, descriptor, inheritable=False)
    os.close(null)


def connect_local(name: str, seconds: float) -> "socket":
    """Connect to a Unix socket, with this timeout. A name that starts with @ is abstract."""
    import socket

    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(seconds)
        connection.connect("\0" + name[1:] if name.startswith("@") else name)
    except BaseException:
        connection.close()
        raise
    return connection
