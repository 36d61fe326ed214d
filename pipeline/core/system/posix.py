"""Files, processes and pipes on Linux and macOS. windows.py has the same names."""

import errno
import fcntl
import grp
import os
import resource
import select
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from pipeline.core.system.types import AnyPath

if TYPE_CHECKING:
    from socket import socket

assert sys.platform != "win32"

HAS_UNIX_SOCKETS = True
MOST_WORKERS = sys.maxsize  # of a process pool
REUSES_ADDRESSES = True  # whether a server sets SO_REUSEADDR
HANG_UP: signal.Signals | None = signal.SIGHUP
INTERRUPTS = (signal.SIGINT,)  # that the keyboard sends

_CANNOT_SYNC = errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF  # said of folders by some
_SELECT_LIMIT = 1024


# Processes


def before_fork(callback: Callable[[], object]) -> None:
    """Have the parent call this before each fork."""
    os.register_at_fork(before=callback)


def after_fork(callback: Callable[[], object]) -> None:
    """Have the child call this after each fork."""
    os.register_at_fork(after_in_child=callback)


def descriptor_limit() -> int | None:
    """Return how many files this process may have open, or None if it has no limit."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def libraries_of(extension: str) -> list[str]:
    """Return the files in which to look for the symbols that an extension module imports."""
    return [extension]  # the loader searches whatever that depends on


# Users and groups


def user_id() -> int:
    return os.getuid()


def group_id(name: str) -> int:
    """Raises KeyError if there is no such group."""
    return grp.getgrnam(name).gr_gid


def give_to_group(file: int | AnyPath, group: int, mode: int) -> None:
    """Set the group and the permissions of a path or a descriptor."""
    os.chown(file, -1, group)
    os.chmod(file, mode)


def may_write(path: AnyPath) -> bool:
    """Return whether the process's effective user may write to this path."""
    return os.access(path, os.W_OK, effective_ids=True)


# Files


def check_path(path: str) -> None:
    """Raise a ValueError for a path that would not mean what it seems to. Here, all do."""


def open_without_waiting(path: AnyPath) -> int:
    """Open for reading. A FIFO opens at once, though it has no writer yet."""
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK)


def open_untrusted(path: AnyPath) -> int:
    """Open for reading, without following a symbolic link or waiting for a FIFO's writer."""
    return os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)


def open_or_create(path: AnyPath, mode: int) -> int:
    """Open for reading and writing, without following a symbolic link."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, mode)


def open_stream(path: AnyPath) -> int:
    """Open a FIFO or a device for writing."""
    return os.open(path, os.O_WRONLY)


def create(path: AnyPath, overwrite: bool) -> int:
    """Open an empty file for writing. Others may rename or remove it while it is open."""
    return os.open(path, os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if overwrite else os.O_EXCL), 0o666)


def rename_without_replacing(old: AnyPath, new: AnyPath) -> None:
    """Raises FileExistsError if the new name is taken."""
    try:
        os.link(old, new)  # unlike a rename, this never replaces
    except OSError as error:
        if error.errno == errno.EEXIST or os.path.exists(new):
            raise FileExistsError from None
        os.rename(old, new)  # this file system has no links
    else:
        os.unlink(old)


def sync(path: AnyPath, call: Callable[[int], None] | None = None) -> None:
    """Put a file on the disk, or the names in a folder. `call` does so in place of fsync."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        (call or os.fsync)(descriptor)
    except OSError as error:
        if not (error.errno in _CANNOT_SYNC and os.path.isdir(path)):
            raise
    finally:
        os.close(descriptor)


def is_read_only(path: AnyPath) -> bool:
    """Return whether this path is on a disk that is mounted read-only."""
    return bool(os.statvfs(path).f_flag & os.ST_RDONLY)


def read_into(descriptor: int, buffer: memoryview | bytearray) -> int:
    """Read once into the buffer, and return how many bytes came."""
    return os.readv(descriptor, [buffer])


def read_at(descriptor: int, buffer: memoryview, offset: int) -> int:
    """Read once into the buffer from this place in a file, and return how many bytes came."""
    return os.preadv(descriptor, [buffer], offset)


def write_at(descriptor: int, data: memoryview, offset: int) -> int:
    """Write once at this place in a file, and return how many bytes went."""
    return os.pwrite(descriptor, data, offset)


def prepare_standard_error() -> None:
    """Make it able to take any name of a file. Here it has the same encoding as they do."""


def is_terminal(descriptor: int) -> bool:
    return os.isatty(descriptor)


def appends(descriptor: int) -> bool:
    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND)


def try_lock(descriptor: int, *, shared: bool = False) -> bool:
    """Lock a whole file if that needs no wait. The lock ends when the file is closed."""
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def unlock(descriptor: int) -> None:
    fcntl.flock(descriptor, fcntl.LOCK_UN)


# Waiting


def wait_interruptibly(wait: Callable[[float | None], bool], seconds: float | None = None) -> bool:
    """Call something like `Event.wait`, in such a way that Ctrl-C ends it."""
    return wait(seconds)


def wait_readable(descriptor: int, seconds: float) -> bool:
    """Return True as soon as a file's read would not block, or False after so many seconds."""
    if sys.platform == "darwin" and descriptor < _SELECT_LIMIT:  # poll fails on devices there
        return bool(select.select([descriptor], [], [], max(seconds, 0))[0])
    return bool(wait_for_sockets([descriptor], seconds))


def wait_for_sockets(descriptors: list[int], seconds: float) -> list[int]:
    """Return those that are readable as soon as any is, or none after so many seconds."""
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(1000 * max(seconds, 0))]


def wait_writable(descriptor: int) -> None:
    """Return as soon as a write would not block."""
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT)
    poll.poll()


class Alarm:
    """Wakes a thread from its `wait`. `signal.set_wakeup_fd` takes the `descriptor`."""

    def __init__(self) -> None:
        self._reading, self.descriptor = os.pipe()
        os.set_blocking(self.descriptor, False)

    def wait(self, seconds: float) -> None:
        if wait_readable(self._reading, seconds):
            os.read(self._reading, 1 << 16)

    def wake(self) -> None:
        with suppress(BlockingIOError):
            os.write(self.descriptor, b"\0")


# Sockets


def socket_identity(descriptor: int) -> int | None:
    """Return a number that tells this socket from a later one with the same descriptor."""
    with suppress(OSError):
        return os.fstat(descriptor).st_ino
    return None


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
        connection.connect(_address(name))
    except BaseException:
        connection.close()
        raise
    return connection


def send_datagram(name: str, data: bytes) -> None:
    """Send to a Unix socket, without waiting."""
    import socket

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.sendto(data, socket.MSG_DONTWAIT, _address(name))


def _address(name: str) -> str:
    return "\0" + name[1:] if name.startswith("@") else name
