"""A video that a program has given as bytes or as a file object."""

import io
import os
import threading
from contextlib import suppress
from typing import Any, BinaryIO

from pipeline.core import system
from pipeline.core.errors import PipelineError


def is_blob(value: object) -> bool:
    return isinstance(value, bytes | bytearray | memoryview) or hasattr(value, "read")


def path_of(file: Any) -> str | None:
    """Return the name of the plain file that this object reads, if it still has one."""
    with suppress(AttributeError, OSError, ValueError):
        raw = file.raw if isinstance(file, io.BufferedReader) else file
        is_named = isinstance(raw, io.FileIO) and isinstance(raw.name, str) and raw.seekable()
        if is_named and os.path.samestat(os.stat(raw.name), os.fstat(raw.fileno())):  # noqa: PTH116
            return str(os.path.abspath(raw.name))  # noqa: PTH100
    return None


class Blob:
    """It is read from its start, wherever it stood. `size` is None if it cannot seek.

    `open` gives readers that each have a place of their own.
    """

    def __init__(self, value: Any) -> None:
        if isinstance(value, io.TextIOBase):
            raise TypeError("a video's file object must be opened in binary mode")
        data = value.getvalue() if isinstance(value, io.BytesIO) else value
        self._data = None if hasattr(data, "read") else bytes(data)
        self._file: Any = value if self._data is None else None
        self._lock, self._process = threading.Lock(), os.getpid()
        self.label = "the file object" if self._data is None else "the video in memory"
        self.error: BaseException | None = None  # of a read that FFmpeg has asked for
        self.size: int | None = None
        if self._data is not None:
            self.size = len(self._data)
        elif hasattr(value, "seek") and getattr(value, "seekable", lambda: True)():
            value.seek(0, os.SEEK_END)
            self.size = value.tell()

    def read(self, most: int) -> bytes:
        """Read on, in one that cannot seek."""
        data: bytes = getattr(self._file, "read1", self._file.read)(most)
        return data

    def read_at(self, offset: int, buffer: memoryview) -> int:
        if self._data is not None:
            data: Any = memoryview(self._data)[offset : offset + len(buffer)]
        elif isinstance(raw := getattr(self._file, "raw", self._file), io.FileIO):
            return system.read_at(raw.fileno(), buffer, offset)  # a fork would share its place
        elif os.getpid() != self._process:
            problem = "a file object that wraps another cannot be shared with a forked child"
            raise PipelineError(f"{problem}; pass its bytes, or open it in the child")
        else:
            with self._lock:
                self._file.seek(offset)
                data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def open(self) -> BinaryIO:
        reader: Any = _Reader(self) if self._data is None else io.BytesIO(self._data)
        return reader  # type: ignore[no-any-return]

    def check(self) -> None:
        """Raise what a read has, since FFmpeg was only told of an end."""
        if error := self.error:
            self.error = None
            raise error

    def __reduce__(self) -> tuple[Any, ...]:
        return Blob, (self._file if self._data is None else self._data,)


class _Reader(io.RawIOBase):
    def __init__(self, blob: Blob) -> None:
        self._blob, self._place = blob, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._blob.size or 0)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        try:
            count = 0 if self._blob.error else self._blob.read_at(self._place, memoryview(buffer))
        except BaseException as error:  # even a Ctrl-C, which PyAV would only print
            self._blob.error, count = error, 0
        self._place += count
        return count
