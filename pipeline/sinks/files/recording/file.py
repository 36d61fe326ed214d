"""A file that grows in place, and that plays whenever the power may fail."""

import os
import threading
from contextlib import suppress
from io import RawIOBase
from pathlib import Path
from typing import Any

from pipeline.core import system


class RecordingFile(RawIOBase):
    """What lies before `committed` is whole frames, and is not written over until the end.

    A muxer finishes by adding an index and then pointing the header at it. A power cut between the
    two could cost the whole file, so changes to the header wait until the index is on the disk.
    """

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        self.path, self.size, self.committed = path, 0, 0
        self._position, self._changes = 0, list[tuple[int, bytes]]()
        self.is_torn = False  # a write has failed
        self._closing = threading.Lock()
        self._file = system.create(path, overwrite)

    def seekable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any, /) -> int:
        view, start = memoryview(data).cast("B"), self._position
        if old := min(max(self.committed - start, 0), len(view)):
            self._changes.append((start, bytes(view[:old])))
        if not self.closed:  # a muxer that is abandoned still writes its trailer
            was_torn, self.is_torn = self.is_torn, True
            self._write_at(start + old, view[old:])
            self.is_torn = was_torn
        self._position += len(view)
        self.size = max(self.size, self._position)
        return len(view)

    def commit(self) -> None:
        """Take what has been written as whole frames."""
        self.committed = self.size

    @property
    def is_deleted(self) -> bool:
        return not os.fstat(self._file).st_nlink

    @property
    def is_in_place(self) -> bool:
        """Whether its path still leads to it."""
        with suppress(OSError):
            return os.path.samestat(os.fstat(self._file), self.path.stat())
        return False

    def sync(self) -> None:
        """From any thread: put what has been written on the disk."""
        with self._closing:
            if not self.closed:
                os.fsync(self._file)

    def finish(self) -> None:
        """Put it on the disk, make the changes that have waited, and close it."""
        try:
            os.fsync(self._file)
            for start, data in self._changes:
                self._write_at(start, memoryview(data))
            if self._changes:
                os.fsync(self._file)
        finally:
            self._close()

    def abandon(self) -> None:
        """Keep the whole frames, or remove a file that has none."""
        with suppress(OSError):
            if self.committed:
                os.ftruncate(self._file, self.committed)
            elif self.is_in_place:
                self.path.unlink()
        self.size = self.committed
        with suppress(OSError):
            self._close()

    def _close(self) -> None:
        with self._closing:
            self.close()
            os.close(self._file)

    def _write_at(self, start: int, view: memoryview) -> None:
        while view:
            count = system.write_at(self._file, view, start)
            start, view = start + count, view[count:]
