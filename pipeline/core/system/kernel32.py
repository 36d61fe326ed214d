"""The few calls of Windows that Python's own modules do not offer. They take descriptors."""

import ctypes
import os
import sys
from ctypes import byref, c_size_t
from ctypes.wintypes import DWORD, HANDLE

assert sys.platform == "win32"

import msvcrt

READ, WRITE = 0x80000000, 0x40000000
CREATE_NEW, CREATE_ALWAYS, OPEN_EXISTING, OPEN_ALWAYS = 1, 2, 3, 4
NO_FOLLOW = 0x00200000  # FILE_FLAG_OPEN_REPARSE_POINT

_SHARE_ALL = 7  # reading, writing, and deleting or renaming
_FAIL_IMMEDIATELY, _EXCLUSIVE = 1, 2
_LOCK_VIOLATION, _END_OF_FILE = 33, 38
_LARGEST_READ = 1 << 30

_library = ctypes.WinDLL("kernel32", use_last_error=True)
_library.CreateFileW.restype = HANDLE


class _Overlapped(ctypes.Structure):
    _fields_ = (("internal", c_size_t * 2), ("offset", ctypes.c_uint64), ("event", HANDLE))


def _handle(descriptor: int) -> HANDLE:
    return HANDLE(msvcrt.get_osfhandle(descriptor))


def _error(path: str | None = None) -> OSError:
    error = ctypes.WinError(ctypes.get_last_error())
    error.filename = path
    return error


def open_shared(path: str, access: int, disposition: int, flags: int = 0) -> int:
    """Open in binary mode. Unlike with `os.open`, the file can be renamed while it is open."""
    handle = _library.CreateFileW(
        path, DWORD(access), _SHARE_ALL, None, disposition, DWORD(flags), None
    )
    if handle == HANDLE(-1).value:
        raise _error(path)
    return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)


def read_at(descriptor: int, buffer: memoryview, offset: int) -> int:
    size, count = min(buffer.nbytes, _LARGEST_READ), DWORD()
    target, place = (ctypes.c_char * size).from_buffer(buffer), _Overlapped(offset=offset)
    is_done = _library.ReadFile(_handle(descriptor), target, size, byref(count), byref(place))
    if not is_done and ctypes.get_last_error() != _END_OF_FILE:
        raise _error()
    return count.value


def try_lock_byte(descriptor: int, offset: int, shared: bool) -> bool:
    flags, place = _FAIL_IMMEDIATELY | (0 if shared else _EXCLUSIVE), _Overlapped(offset=offset)
    if _library.LockFileEx(_handle(descriptor), flags, 0, 1, 0, byref(place)):
        return True
    if ctypes.get_last_error() != _LOCK_VIOLATION:
        raise _error()
    return False


def unlock_byte(descriptor: int, offset: int) -> None:
    if not _library.UnlockFileEx(_handle(descriptor), 0, 1, 0, byref(_Overlapped(offset=offset))):
        raise _error()


def is_empty_pipe(descriptor: int) -> bool:
    """Return False for a pipe that has bytes or has ended, and for any other kind of file."""
    waiting = DWORD()
    is_open = _library.PeekNamedPipe(_handle(descriptor), None, 0, None, byref(waiting), None)
    return bool(is_open) and not waiting.value


def is_console(descriptor: int) -> bool:
    return bool(_library.GetConsoleMode(_handle(descriptor), byref(DWORD())))
