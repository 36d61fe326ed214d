"""Frames in shared memory: a small ring of files, each guarded by a file lock.

The publisher holds a segment's exclusive lock while it writes, and a reader a shared one while it
reads. Taking and dropping a lock are system calls that order memory on every CPU, so no frame can
tear. Nobody waits: a segment that a reader still holds is left to it and replaced.
"""

import fcntl
import mmap
import os
import re
import stat
import struct
import weakref
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.core import locks
from pipeline.core.errors import explained
from pipeline.wire.header import WINDOW
from scaler import Frame, pixel_format
from scaler.formats import Size

FOLDER = Path("/dev/shm")
SEGMENTS = WINDOW + 2  # so that a lossless reader can hold its last frame and ask for the next
PIXELS_AT = 64

_MAGIC = b"scalerp1"  # written only once, since a reader checks it without the lock
_SEQ = struct.Struct("<q")  # follows it
_NO_FRAME = -1
_PREFIX = "scaler-pipe-"
_RUN = "[0-9a-f]{16}"


def _segment_path(run: str, number: int) -> Path:
    return FOLDER / f"{_PREFIX}{run}-{number}"


def is_published_here(run: str) -> bool:
    return (FOLDER / f"{_PREFIX}{run}").exists()


def sweep() -> None:
    """Remove what this user's crashed publishers left. A live one holds its run's lock file."""
    names = [path.name for path in FOLDER.glob(f"{_PREFIX}*")]
    found = (re.fullmatch(f"({_PREFIX}{_RUN})(-[0-9]+)?", name) for name in names)
    for owner in {match[1] for match in found if match}:
        with suppress(OSError):
            if (FOLDER / owner).lstat().st_uid != os.getuid():
                continue
            if (claim := locks.claim(FOLDER / owner)) is not None:
                _remove_run(FOLDER / owner, claim)


def _remove_run(owner: Path, claim: int) -> None:
    try:
        for path in FOLDER.glob(f"{owner.name}-*"):
            path.unlink(missing_ok=True)
    finally:
        locks.release(owner, claim)


class _Written:
    """A segment, from the publisher's side."""

    def __init__(self, path: Path, number: int, group: int | None, size: Size, format: str) -> None:
        self.path, self.number = path, number
        self.file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            if group is not None:
                os.fchown(self.file, -1, group)
                os.fchmod(self.file, 0o640)
            # Reserved now, or a full /dev/shm would be a SIGBUS in the scaler.
            os.posix_fallocate(self.file, 0, PIXELS_AT + pixel_format(format).frame_bytes(size))
            self.memory = mmap.mmap(self.file, 0)
        except BaseException:
            self.remove()
            raise
        self.memory[: len(_MAGIC)] = _MAGIC
        self.frame = Frame.from_buffer(memoryview(self.memory)[PIXELS_AT:], size, format)

    def stamp(self, seq: int) -> None:
        _SEQ.pack_into(self.memory, len(_MAGIC), seq)

    def remove(self) -> None:
        locks.release(self.path, self.file)


class Ring:
    def __init__(self, run: str, group: int | None) -> None:
        self._run, self._group = run, group
        self._segments: list[_Written] = []  # the oldest first
        self._claimed: _Written | None = None
        self._made = 0
        self._owner = FOLDER / f"{_PREFIX}{run}"
        with explained(f"use shared memory in {FOLDER}"):
            sweep()
            while (claim := locks.claim(self._owner)) is None:
                pass  # another publisher's sweep has it for a moment
        self._claim = claim

    def claim(self, size: Size, format: str) -> Frame:
        """The memory for the next frame, hidden from readers until it is published."""
        if not self._claimed:
            self._claimed = self._next_segment(size, format)
            self._claimed.stamp(_NO_FRAME)
        return self._claimed.frame

    def publish(self, frame: Frame, seq: int) -> int:
        """Returns the segment's number. A frame that was made elsewhere is copied in."""
        if (target := self.claim(frame.size, frame.format)) is not frame:
            np.copyto(np.asarray(target.data), np.asarray(frame.data))
        assert self._claimed
        segment, self._claimed = self._claimed, None
        segment.stamp(seq)
        fcntl.flock(segment.file, fcntl.LOCK_UN)
        return segment.number

    def close(self) -> None:
        while self._segments:
            self._segments.pop().remove()
        _remove_run(self._owner, self._claim)

    def _next_segment(self, size: Size, format: str) -> _Written:
        if len(self._segments) == SEGMENTS:
            oldest = self._segments.pop(0)
            # It may have been removed under us, as logind does when its user logs out.
            if os.fstat(oldest.file).st_nlink and locks.try_lock(oldest.file):
                self._segments.append(oldest)
                return oldest
            oldest.remove()
        with explained(f"use shared memory in {FOLDER}"):
            path = _segment_path(self._run, self._made)
            segment = _Written(path, self._made, self._group, size, format)
        self._made += 1
        self._segments.append(segment)
        locks.try_lock(segment.file)  # no header names it yet, so nobody else has it
        return segment


class Segment:
    """A segment, from a reader's side."""

    def __init__(self, run: str, number: int, length: int) -> None:
        """Raises FileNotFoundError if it is gone, and ValueError if it is not a segment.

        The name is built here from checked parts, so a header cannot lead to any other file.
        """
        if not re.fullmatch(_RUN, run):
            raise ValueError("its run cannot name a segment")
        path = _segment_path(run, number)
        self._file = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        weakref.finalize(self, os.close, self._file)
        found = os.fstat(self._file)
        is_plain = stat.S_ISREG(found.st_mode) and found.st_nlink <= 1
        if not is_plain or found.st_size != PIXELS_AT + length:
            raise ValueError(f"{path} is not a segment of {length} bytes")
        self._memory = mmap.mmap(self._file, found.st_size, access=mmap.ACCESS_READ)
        if self._memory[: len(_MAGIC)] != _MAGIC:
            raise ValueError(f"{path} is not a segment")
        self.length = length
        self._is_held = False

    def copy(self, seq: int, target: NDArray[np.uint8]) -> bool:
        """False if that frame has been overwritten."""
        if not self._hold(seq):
            return False
        try:
            np.copyto(target, np.frombuffer(self._memory, np.uint8, offset=PIXELS_AT))
        finally:
            self._let_go()
        return True

    def view(self, seq: int) -> NDArray[np.uint8] | None:
        """The frame in place. It stays locked until the last array that shares it is gone."""
        if not self._hold(seq):
            return None
        pixels = np.frombuffer(self._memory, np.uint8, offset=PIXELS_AT)
        weakref.finalize(pixels, self._let_go).atexit = False
        return pixels

    def _hold(self, seq: int) -> bool:
        if self._is_held or not locks.try_lock(self._file, fcntl.LOCK_SH):
            return False
        self._is_held = True
        if _SEQ.unpack_from(self._memory, len(_MAGIC))[0] != seq:
            self._let_go()
            return False
        return True

    def _let_go(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)
        self._is_held = False
