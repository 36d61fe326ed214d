"""The file behind an output: how it is opened, and what becomes of it."""

import errno
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from io import FileIO, RawIOBase
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from pipeline.core import locks, system
from pipeline.core.errors import ConfigError, PipelineError, explained
from pipeline.core.filetypes import is_stream, nearest_folder

if TYPE_CHECKING:
    from typing_extensions import Buffer

_LARGE_WRITE = 1 << 20
_LONGEST_NAME = 240  # bytes, which leaves room for a suffix


def is_null(path: str) -> bool:
    """Tell whether what is written there is discarded."""
    found = _status(path)
    if found is None or not stat.S_ISCHR(found.st_mode):  # on Windows a pipe has the same numbers
        return False
    return os.path.samestat(found, Path(os.devnull).stat())


def is_pipe(path: str) -> bool:
    """Tell whether another program reads what is written there, as it comes."""
    found = _status(path)
    return found is not None and (stat.S_ISFIFO(found.st_mode) or stat.S_ISSOCK(found.st_mode))


def is_fifo(path: str) -> bool:
    found = _status(path)
    return found is not None and stat.S_ISFIFO(found.st_mode)


def _status(path: str) -> os.stat_result | None:
    with suppress(OSError):
        return os.fstat(1) if path == "-" else Path(path).stat()
    return None


def check_folder(path: Path) -> None:
    """That it is there, or can be made."""
    folder = nearest_folder(path)
    if not folder.is_dir():
        raise PipelineError(f"cannot write {path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        is_read_only = system.is_read_only(folder)
        problem = (
            f"{folder} is on a read-only disk" if is_read_only else f"no permission in {folder}"
        )
        raise PipelineError(f"cannot write {path}: {problem}")


def make_folder(path: Path) -> None:
    with explained(f"make {path.parent}"):
        path.parent.mkdir(parents=True, exist_ok=True)


def check_target(path: str, overwrite: bool) -> None:
    if path == "-":
        if system.is_terminal(1):
            raise ConfigError("standard output is a terminal; redirect it or pipe it")
    elif Path(path).is_dir():
        raise ConfigError(f"{path} is a folder")
    elif not is_stream(path) and Path(path).exists() and not overwrite:
        raise ConfigError(f"{path} exists; --overwrite or overwrite: true replaces it")


def write_all(file: RawIOBase, data: bytes | memoryview) -> None:
    _hand_over(file, data, file.write)


def splice_all(pipe: RawIOBase, data: memoryview) -> None:
    """The pipe gets the pages themselves, which must never be written again."""
    _hand_over(pipe, data, lambda rest: system.splice_into(pipe.fileno(), memoryview(rest)))


def _hand_over(
    file: RawIOBase, data: bytes | memoryview, put: Callable[[bytes | memoryview], int | None]
) -> None:
    while (count := put(data)) != len(data):
        if count is None:  # we were handed a non-blocking pipe
            system.wait_writable(file.fileno())
        data = memoryview(data)[count or 0 :]


def hidden_name(path: Path, kind: str) -> Path:
    name = path.name
    while len(os.fsencode(name)) > _LONGEST_NAME:
        name = name[1:]
    return path.with_name(f".{name}.{kind}")


def partial_name(path: Path) -> Path:
    """The same on every attempt, so that a retry clears up after a crash."""
    return hidden_name(path, "partial")


def remove_leftovers(path: Path) -> None:
    """Of an attempt at this output whose process has died."""
    hidden = partial_name(path.resolve())
    with suppress(OSError):
        lock = hidden / "lock" if hidden.is_dir() else hidden
        if lock.exists() and (claim := locks.claim(lock)) is not None:
            (locks.release if lock == hidden else locks.release_with_folder)(lock, claim)


def reader_of(file: RawIOBase) -> Callable[[], BinaryIO] | None:
    """Return a way to open a staged file again, to read it from a position of its own."""
    return (lambda: file.path.open("rb")) if isinstance(file, _StagedFile) else None


def check_claim(path: Path, claim: int) -> None:
    """Another job may have the same hidden name by now, if the folder has been cleared."""
    if not locks.is_held(path, claim):
        raise FileNotFoundError(errno.ENOENT, "it was removed while it was being written")


def give_name(finished: Path, path: Path, overwrite: bool, is_durable: bool = False) -> None:
    """Give a finished file its name, in one step."""
    replaces = overwrite and path.exists()
    if is_durable or replaces:  # or a power cut could take both the old and the new
        system.sync(finished)
    if replaces:
        finished.chmod(stat.S_IMODE(path.stat().st_mode))
    if overwrite:
        finished.replace(path)
        return
    try:
        system.rename_without_replacing(finished, path)
    except FileExistsError:
        raise FileExistsError(errno.EEXIST, "another program has made it") from None


class _AppendedFile(FileIO):
    """Every write goes to its end, wherever it has been sought to."""

    def seekable(self) -> bool:
        return False


class Destination:
    """A stream, which is written in place."""

    def __init__(self, file: FileIO) -> None:
        self.file = file

    @classmethod
    def stream(cls, path: str) -> "Destination":
        descriptor = os.dup(1) if path == "-" else system.open_stream(path)
        file = (_AppendedFile if system.appends(descriptor) else FileIO)(descriptor, "w")
        system.enlarge_pipe(file)
        return cls(file)

    def keep(self) -> None:
        self.file.close()

    def discard(self) -> None:
        with suppress(OSError):
            self.file.close()


class _StagedFile(FileIO):
    """Reserves the blocks of a large write just before it, and so never holds any to spare."""

    path: Path

    @cached_property
    def _allocates(self) -> bool:
        return system.gains_by_allocating(self.fileno())

    def write(self, data: "Buffer", /) -> int:
        if (size := memoryview(data).nbytes) >= _LARGE_WRITE and self._allocates:
            system.allocate(self.fileno(), size, self.tell())
        return super().write(data)


class StagedDestination(Destination):
    """Written under a hidden name, which it swaps for its own only when it is whole."""

    def __init__(self, path: Path, overwrite: bool, is_durable: bool) -> None:
        self._path, self._overwrite, self._is_durable = path.resolve(), overwrite, is_durable
        self._partial = partial_name(self._path)
        # What a crash left is removed and not reused: it may be linked to a finished file.
        while (claim := locks.claim(self._partial, 0o666)) is not None and os.fstat(claim).st_size:
            locks.release(self._partial, claim)
        if claim is None:
            raise PipelineError(f"another process is writing {path}")
        self._claim: int | None = claim
        super().__init__(file := _StagedFile(os.dup(claim), "w"))
        file.path = self._partial

    def keep(self) -> None:
        super().keep()  # a network file system reports its errors here
        assert self._claim is not None
        check_claim(self._partial, self._claim)
        give_name(self._partial, self._path, self._overwrite, self._is_durable)
        os.close(self._claim)
        self._claim = None

    def discard(self) -> None:
        super().discard()
        if self._claim is not None:
            locks.release(self._partial, self._claim)
            self._claim = None
