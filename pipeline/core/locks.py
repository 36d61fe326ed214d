"""Lock files. The kernel frees a dead process's locks, so a crash leaves nothing claimed."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path


def try_lock(descriptor: int, kind: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def claim(path: Path, mode: int = 0o600) -> int | None:
    """Create or take over the file. Returns its descriptor, or None if a live process has it.

    Whoever holds the claim may remove or rename the file, and must do so before closing it.
    """
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, mode)
        if not try_lock(descriptor):
            os.close(descriptor)
            return None
        with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
            if os.path.samestat(os.fstat(descriptor), path.lstat()):
                return descriptor
        os.close(descriptor)


def release(path: Path, descriptor: int) -> None:
    try:
        path.unlink(missing_ok=True)
    finally:
        os.close(descriptor)
