"""The folder of a recording, and the lock by which one process owns the recording there."""

import os
import threading
from contextlib import suppress
from pathlib import Path

from pipeline.core import locks
from pipeline.core.errors import PipelineError
from pipeline.sinks.files.destination import check_folder, hidden_name, make_folder


class Folder:
    """Its methods raise OSError or PipelineError, and any thread may call them."""

    def __init__(self, base: Path) -> None:
        self.path, self._base, self._lock_file = base.parent, base, hidden_name(base, "lock")
        self.device: int | None = None  # on which it was last found
        self._claim: int | None = None
        self._changing, self._is_released = threading.Lock(), False

    def make(self) -> None:
        """Make it if need be, but not on the disk underneath one that has been unmounted."""
        if not self.path.is_dir():
            parent = next(each for each in self.path.parents if os.path.lexists(each))
            if self.device not in (None, parent.stat().st_dev):
                raise PipelineError(f"cannot write {self._base}: its disk is gone")
            check_folder(self._base)
            make_folder(self._base)
        self.device = self.path.stat().st_dev

    def claim(self) -> None:
        """Make it, and take the recording, or make sure that it is still ours."""
        with self._changing:
            if self._is_released:
                raise PipelineError(f"{self._base} is closed")
            self.make()
            if self._is_ours():
                return
            self._let_go()
            self._claim = locks.claim(self._lock_file, 0o666, writes=False)
            if self._claim is None:
                raise PipelineError(f"another process is recording {self._base}")

    def release(self) -> None:
        with self._changing:
            self._is_released = True
            self._let_go()

    def _is_ours(self) -> bool:
        with suppress(OSError):
            if self._claim is not None:
                return os.path.samestat(os.fstat(self._claim), self._lock_file.lstat())
        return False

    def _let_go(self) -> None:
        if self._claim is not None:
            with suppress(OSError):
                if self._is_ours():
                    self._lock_file.unlink()
            os.close(self._claim)
            self._claim = None
