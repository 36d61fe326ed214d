"""Lock files. The kernel frees a dead process's locks, so a crash leaves nothing claimed."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from pipeline.core import system


def claim(path: Path, mode: int = 0o600, *, writes: bool = True) -> int | None:
    """Create or take over the file. Returns its descriptor, or None if a live process has it.

    Whoever holds the claim may remove or rename the file, and must do so before closing it.
    Unless it `writes` to the file, it can also take over one that another user has left.
    """
    while True:
        descriptor = _open(path, mode, writes)
        if not system.try_lock(descriptor):
            os.close(descriptor)
            return None
        if is_held(path, descriptor):  # its last holder may have removed it meanwhile
            return descriptor
        os.close(descriptor)


def is_held(path: Path, descriptor: int) -> bool:
    """Tell whether the path still leads to the file that was claimed."""
    with suppress(FileNotFoundError, NotADirectoryError):
        return os.path.samestat(os.fstat(descriptor), path.lstat())
    return False


def _open(path: Path, mode: int, writes: bool) -> int:
    try:
        return system.open_or_create(path, mode)
    except PermissionError:
        if writes or not path.exists():
            raise
        return system.open_untrusted(path)


def release(path: Path, descriptor: int) -> None:
    try:
        if is_held(path, descriptor):
            path.unlink(missing_ok=True)
    finally:
        os.close(descriptor)


def release_with_folder(path: Path, descriptor: int) -> None:
    """Also remove the folder that the file is in, with all that it holds."""
    is_ours = is_held(path, descriptor)
    if is_ours:
        shutil.rmtree(path.parent, ignore_errors=True)
    is_left = is_ours and path.parent.exists()  # Windows may keep a name until its file is closed
    os.close(descriptor)
    if is_left:
        with suppress(OSError):
            path.parent.rmdir()
