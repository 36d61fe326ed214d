"""Lock files. The kernel frees a dead process's locks, so a crash leaves nothing claimed."""

import os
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
        with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
            if os.path.samestat(os.fstat(descriptor), path.lstat()):
                return descriptor
        os.close(descriptor)


def _open(path: Path, mode: int, writes: bool) -> int:
    try:
        return system.open_or_create(path, mode)
    except PermissionError:
        if writes or not path.exists():
            raise
        return system.open_untrusted(path)


def release(path: Path, descriptor: int) -> None:
    try:
        path.unlink(missing_ok=True)
    finally:
        os.close(descriptor)
