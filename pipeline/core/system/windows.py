"""Files, processes and pipes on Windows. The docstrings of posix.py hold for these too."""

import errno
import math
import os
import select
import signal
import socket
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from io import FileIO, TextIOWrapper
from pathlib import Path
from typing import Any

from pipeline.core.system.types import AnyPath

assert sys.platform == "win32"

from pipeline.core.system import kernel32

HAS_UNIX_SOCKETS = False
MOST_WORKERS = 61
REUSES_ADDRESSES = False  # here that would let two servers bind one port
HANG_UP: signal.Signals | None = None
INTERRUPTS = signal.SIGINT, signal.SIGBREAK

# A lock here keeps others from reading its bytes, so it is on one that no file reaches.
_LOCKED_BYTE = 1 << 62
_SPIN_SECONDS, _NAP_SECONDS = 0.002, 0.001
_DEAF_SECONDS = 0.2


# Processes


def before_fork(callback: Callable[[], object]) -> None:
    """Windows does not fork."""


after_fork = before_fork


def descriptor_limit() -> int | None:
    return None


def libraries_of(extension: str) -> list[str]:
    """A DLL gives only its own symbols. A wheel keeps them in PACKAGE.libs, and conda in bin."""
    package = next(folder for folder in Path(extension).parents if not _is_in_package(folder))
    folders = package.with_name(f"{package.name}.libs"), Path(sys.prefix, "Library", "bin")
    return next(filter(None, ([*map(str, folder.glob("av*.dll"))] for folder in folders)), [])


def _is_in_package(folder: Path) -> bool:
    return (folder.parent / "__init__.py").exists()


def _needs_unix(*arguments: object, **options: object) -> Any:
    raise OSError(errno.ENOSYS, "Windows does not have this")


# Only shared memory, ipc sockets, systemd and forks lead to these.
user_id = group_id = give_to_group = may_write = _needs_unix
connect_local = send_datagram = replace_with_null = _needs_unix


# Files


def check_path(path: str) -> None:
    drive, rest = os.path.splitdrive(path)
    if drive.lower().replace("/", "\\").endswith("\\.\\pipe"):  # a look at one would use it up
        raise ValueError("a named pipe needs Linux or macOS; on Windows, use -")
    if min(path, default=" ") < " ":
        raise ValueError(f"{path!r} has a control character; put backslashes in single quotes")
    if ":" in rest:
        raise ValueError(f"{path} has a colon, which on Windows names a hidden stream of a file")


def open_without_waiting(path: AnyPath) -> int:
    return kernel32.open_shared(os.fspath(path), kernel32.READ, kernel32.OPEN_EXISTING)


def open_untrusted(path: AnyPath) -> int:
    how = kernel32.READ, kernel32.OPEN_EXISTING, kernel32.NO_FOLLOW
    return kernel32.open_shared(os.fspath(path), *how)


def open_or_create(path: AnyPath, mode: int) -> int:
    """The file takes its folder's permissions, whatever the mode."""
    how = kernel32.READ | kernel32.WRITE, kernel32.OPEN_ALWAYS, kernel32.NO_FOLLOW
    return kernel32.open_shared(os.fspath(path), *how)


def open_stream(path: AnyPath) -> int:
    return kernel32.open_shared(os.fspath(path), kernel32.WRITE, kernel32.OPEN_EXISTING)


def create(path: AnyPath, overwrite: bool) -> int:
    disposition = kernel32.CREATE_ALWAYS if overwrite else kernel32.CREATE_NEW
    return kernel32.open_shared(os.fspath(path), kernel32.WRITE, disposition)


def rename_without_replacing(old: AnyPath, new: AnyPath) -> None:
    os.rename(old, new)  # which never replaces here


def sync(path: AnyPath, call: Callable[[int], None] | None = None) -> None:
    """Only a file that is open for writing can be synced. NTFS keeps a journal of names."""
    if not os.path.isdir(path):
        with FileIO(open_stream(path), "w") as file:
            (call or os.fsync)(file.fileno())


def is_read_only(path: AnyPath) -> bool:
    """Such a disk says so itself, at the first write."""
    return False


def read_into(descriptor: int, buffer: memoryview | bytearray) -> int:
    with FileIO(descriptor, closefd=False) as file:
        return file.readinto(buffer) or 0


read_at = kernel32.read_at


def write_at(descriptor: int, data: memoryview, offset: int) -> int:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.write(descriptor, data)


def prepare_standard_error() -> None:
    """Into a pipe or a file, Python would write the ANSI code page."""
    if isinstance(sys.stderr, TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")


def is_terminal(descriptor: int) -> bool:
    """`isatty` is true of NUL as well."""
    return os.isatty(descriptor) and kernel32.is_console(descriptor)


def appends(descriptor: int) -> bool:
    """A shell's >> only seeks to the end before we start."""
    with suppress(OSError):
        return os.lseek(descriptor, 0, os.SEEK_CUR) > 0 or not _is_file(descriptor)
    return True


def _is_file(descriptor: int) -> bool:
    """Windows lets a pipe be sought in, and ignores that."""
    return stat.S_ISREG(os.fstat(descriptor).st_mode)


def try_lock(descriptor: int, *, shared: bool = False) -> bool:
    return kernel32.try_lock_byte(descriptor, _LOCKED_BYTE, shared)


def unlock(descriptor: int) -> None:
    kernel32.unlock_byte(descriptor, _LOCKED_BYTE)


# Waiting


def wait_interruptibly(wait: Callable[[float | None], bool], seconds: float | None = None) -> bool:
    """A signal ends no wait for a lock, so its handler has to run between short ones."""
    deadline = time.monotonic() + (math.inf if seconds is None else seconds)
    while (left := deadline - time.monotonic()) > _DEAF_SECONDS:
        if wait(_DEAF_SECONDS):
            return True
    return wait(max(left, 0))


def wait_readable(descriptor: int, seconds: float) -> bool:
    """A pipe can only be asked. It holds little, so a nap before each read would be very slow."""
    began = time.perf_counter()
    while kernel32.is_empty_pipe(descriptor):
        if (waited := time.perf_counter() - began) >= seconds:
            return False
        time.sleep(0 if waited < _SPIN_SECONDS else _NAP_SECONDS)
    return True


def wait_for_sockets(descriptors: list[int], seconds: float) -> list[int]:
    return select.select(descriptors, [], [], max(seconds, 0))[0]


def wait_writable(descriptor: int) -> None:
    time.sleep(_NAP_SECONDS)


class Alarm:
    def __init__(self) -> None:
        self._reading, self._writing = socket.socketpair()
        self._writing.setblocking(False)
        self.descriptor = self._writing.fileno()

    def wait(self, seconds: float) -> None:
        if wait_for_sockets([self._reading.fileno()], seconds):
            self._reading.recv(1 << 16)

    def wake(self) -> None:
        with suppress(BlockingIOError):
            self._writing.send(b"\0")


# Sockets


def socket_identity(descriptor: int) -> int | None:
    return None
