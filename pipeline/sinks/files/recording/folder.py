"""The folder of a recording, and the lock by which one process owns the recording there."""

import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from pipeline.core import locks
from pipeline.core.errors import PipelineError
from pipeline.sinks.files.destination import check_folder, hidden_name, make_folder


class TakenError(PipelineError):
    """Another process owns the recording."""


class Folder:
    """Its methods raise OSError or PipelineError, and any thread may call them."""

    _owned: ClassVar[set[str]] = set()  # the real paths of this process's lock files

    def __init__(self, base: Path) -> None:
        self.path, self._base, self._lock_file = base.parent, base, hidden_name(base, "lock")
        self.device: int | None = None  # on which it was last found
        self._underneath: set[int] = set()  # the devices on which that is mounted
        self._claim: int | None = None
        self._changing, self._is_released = threading.Lock(), False

    def _make(self) -> None:
        """Make it if need be. What an unmounted disk has uncovered is no place to record."""
        devices = [each.stat().st_dev for each in self._real_base().parents if each.is_dir()]
        if not devices or devices[0] in self._underneath:
            raise PipelineError(f"cannot write {self._base}: its disk is gone")
        if not self.path.is_dir():
            check_folder(self._base)
            make_folder(self._base)
        self.device, self._underneath = devices[0], set(devices) - {devices[0]}

    def _real_base(self) -> Path:
        return Path(os.path.realpath(self.path), self._base.name)

    def claim(self) -> None:
        """Make it, and take the recording, or make sure that it is still ours."""
        with self._changing:
            if self._is_released:
                raise PipelineError(f"{self._base} is closed")
            self._make()
            if self._is_ours():
                return
            self._let_go()
            self._claim = locks.claim(self._lock_file, 0o666, writes=False)
            name = os.path.realpath(self._lock_file)
            if self._claim is None and name in self._owned:  # as while a reload replaces it
                raise PipelineError(f"another output is recording {self._base}")
            if self._claim is None:
                raise TakenError(f"another process is recording {self._base}")
            self._owned.add(name)

    def release(self) -> None:
        with self._changing:
            self._is_released = True
            self._let_go()

    def _is_ours(self) -> bool:
        with suppress(OSError):
            if self._claim is not None:
                return locks.is_held(self._lock_file, self._claim)
        return False

    def _let_go(self) -> None:
        if self._claim is not None:
            with suppress(OSError):
                if self._is_ours():
                    self._lock_file.unlink()
            os.close(self._claim)
            self._owned.discard(os.path.realpath(self._lock_file))
            self._claim = None
