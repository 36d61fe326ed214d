"""Frames in shared memory: a small ring of files, each guarded by a file lock.

The publisher writes under a segment's exclusive lock, and subscribers read under a shared one. The
lock calls order memory on every CPU, so no frame can tear. A locked segment is passed over.
"""

import math
import os
import re
import shutil
import stat
import struct
import weakref
from contextlib import suppress
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.core import locks, system
from pipeline.core.errors import PipelineError, explained
from pipeline.wire.header import WINDOW
from pipeline.wire.transport.watched import watched
from scaler import Frame, pixel_format
from scaler.formats import Size

FOLDER = Path(system.SHARED_MEMORY_FOLDER)
SEGMENTS = WINDOW + 2  # so that a subscriber can hold its last frame and ask for the next
PIXELS_AT = 64

_MOST_SEGMENTS = SEGMENTS + 16  # with those that subscribers hold
_IDLE_FRAMES = 100
_LEAST_FREE = 0.25  # of the folder, which segments beyond the first few leave to others
_MAGIC = b"scalerp1"  # written only once, since a subscriber checks it without the lock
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
            if (FOLDER / owner).lstat().st_uid != system.user_id():
                continue
            if (claim := locks.claim(FOLDER / owner)) is not None:
                _remove_run(FOLDER / owner, claim)


def _remove_run(owner: Path, claim: int) -> None:
    try:
        for path in FOLDER.glob(f"{owner.name}-*"):
            path.unlink(missing_ok=True)
    finally:
        locks.release(owner, claim)


class _WritableSegment:
    """Creates one file of the ring, and maps it for the publisher to write a frame in."""

    def __init__(self, path: Path, number: int, group: int | None, size: Size, format: str) -> None:
        self.path, self.number, self.seq = path, number, _NO_FRAME
        self.file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            if group is not None:
                system.give_to_group(self.file, group, 0o640)
            # Reserved now, or a full /dev/shm would be a SIGBUS in the scaler.
            system.allocate(self.file, PIXELS_AT + pixel_format(format).frame_bytes(size))
            self.memory = system.map_shared(self.file, 0, writable=True)
        except BaseException:
            self.remove()
            raise
        self.memory[: len(_MAGIC)] = _MAGIC
        self.frame = Frame.from_buffer(memoryview(self.memory)[PIXELS_AT:], size, format)

    def stamp(self, seq: int) -> None:
        self.seq = seq
        _SEQ.pack_into(self.memory, len(_MAGIC), seq)

    def remove(self) -> None:
        locks.release(self.path, self.file)


class Ring:
    """Owns a run's segments. Call `reserve` once, and `claim` and `publish` for each frame."""

    def __init__(self, run: str, group: int | None) -> None:
        self._run, self._group = run, group
        self._segments: list[_WritableSegment] = []  # the oldest first
        self._claimed: _WritableSegment | None = None
        self._made = 0
        self._owner = FOLDER / f"{_PREFIX}{run}"
        with explained(f"use shared memory in {FOLDER}"):
            sweep()
            while (claim := locks.claim(self._owner)) is None:
                pass  # another publisher's sweep has it for a moment
        self._claim = claim

    def reserve(self, size: Size, format: str) -> None:
        self._kind = size, format
        self._bytes = PIXELS_AT + pixel_format(format).frame_bytes(size)
        free = shutil.disk_usage(FOLDER).free
        if (needed := SEGMENTS * self._bytes) > free:
            sizes = (
                f"needs {math.ceil(needed / 1e6)} MB in {FOLDER}, which has {free // 10**6} MB free"
            )
            raise PipelineError(f"encoding: shm {sizes}; Docker's --shm-size gives it more")
        with explained(f"use shared memory in {FOLDER}"):
            while len(self._segments) < SEGMENTS:
                self._segments.append(self._new_segment())

    def claim(self, oldest_needed: int | None = None) -> Frame | None:
        """The memory for the next frame, hidden from subscribers until it is published.

        None if subscribers hold all that there is room for.
        """
        if not self._claimed and (segment := self._free_segment(oldest_needed)):
            segment.stamp(_NO_FRAME)
            self._claimed = segment
        return self._claimed.frame if self._claimed else None

    def publish(self, frame: Frame, seq: int) -> int:
        """Unlock the claimed segment and return its number. A frame made elsewhere is copied in."""
        assert self._claimed
        segment, self._claimed = self._claimed, None
        if frame is not segment.frame:
            np.copyto(np.asarray(segment.frame.data), np.asarray(frame.data))
        segment.stamp(seq)
        system.unlock(segment.file)
        self._segments.remove(segment)
        self._segments.append(segment)
        self._shrink()
        return segment.number

    def close(self) -> None:
        while self._segments:
            self._segments.pop().remove()
        _remove_run(self._owner, self._claim)

    def _free_segment(self, oldest_needed: int | None) -> _WritableSegment | None:
        """Lock the newest segment that subscribers are done with: it is likeliest to be cached."""
        if oldest_needed is None:
            spare = self._segments[: 1 - SEGMENTS]
        else:
            spare = [segment for segment in self._segments if segment.seq < oldest_needed]
        spare.sort(key=lambda segment: -segment.seq)
        for segment in spare:
            if not os.fstat(segment.file).st_nlink:  # as logind does when its user logs out
                self._segments.remove(segment)
                segment.remove()
            elif system.try_lock(segment.file):
                return segment
        return self._extra_segment()

    def _shrink(self) -> None:
        """Remove the idle segments that were added while subscribers held the others."""
        for segment in self._segments[:-SEGMENTS]:
            is_idle = self._segments[-1].seq - segment.seq > _IDLE_FRAMES
            if is_idle and system.try_lock(segment.file):
                self._segments.remove(segment)
                segment.remove()

    def _extra_segment(self) -> _WritableSegment | None:
        total, _, free = shutil.disk_usage(FOLDER)
        has_room = len(self._segments) < SEGMENTS or free - self._bytes > _LEAST_FREE * total
        if has_room and len(self._segments) < _MOST_SEGMENTS:
            with suppress(OSError):
                self._segments.insert(0, segment := self._new_segment())
                system.try_lock(segment.file)  # no header names it yet, so nobody else has it
                return segment
        return None

    def _new_segment(self) -> _WritableSegment:
        number, self._made = self._made, self._made + 1
        return _WritableSegment(_segment_path(self._run, number), number, self._group, *self._kind)


class Segment:
    """Maps one file of a publisher's ring, for a subscriber to read frames from."""

    def __init__(self, run: str, number: int, length: int) -> None:
        """Raises FileNotFoundError if it is gone, and ValueError if it is not a segment.

        The name is built here from checked parts, so a header cannot lead to any other file.
        """
        if not re.fullmatch(_RUN, run):
            raise ValueError("its run cannot name a segment")
        path = _segment_path(run, number)
        self._file = system.open_untrusted(path)
        weakref.finalize(self, os.close, self._file)
        found = os.fstat(self._file)
        is_plain = stat.S_ISREG(found.st_mode) and found.st_nlink <= 1
        if not is_plain or found.st_size != PIXELS_AT + length:
            raise ValueError(f"{path} is not a segment of {length} bytes")
        self._memory = system.map_shared(self._file, found.st_size, writable=False)
        if self._memory[: len(_MAGIC)] != _MAGIC:
            raise ValueError(f"{path} is not a segment")
        self.length = length

    def view(self, seq: int) -> NDArray[np.uint8] | None:
        """The frame in place. It stays locked until the last array that shares it is gone.

        Each view opens the file anew and unlocks it by closing, so that the lock also lasts for as
        long as a forked child has the view.
        """
        lock = system.reopen(self._file)
        is_locked = system.try_lock(lock, shared=True)
        if not is_locked or _SEQ.unpack_from(self._memory, len(_MAGIC))[0] != seq:
            os.close(lock)
            return None
        pixels = np.frombuffer(self._memory, np.uint8, offset=PIXELS_AT)
        return watched(pixels, FileIO(lock).__exit__)  # type: ignore[arg-type]
