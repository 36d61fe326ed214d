"""Gets what a recording has written onto its disk."""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from pipeline.sinks.files.recording.chore import Chore
from pipeline.sinks.files.recording.file import RecordingFile

SYNC_SECONDS = 4.0
_MOST_UNFINISHED = 4  # files; beyond that the recording has to wait for its disk


class Syncer:
    """Syncs on a thread of its own, since an SD card can take seconds. `check` has its errors."""

    def __init__(self, name: str) -> None:
        self._name, self._changed = name, set[Path]()
        self._unfinished = deque[RecordingFile]()
        self._chore: Chore | None = None
        self._error: OSError | None = None

    def add(self, path: Path) -> None:
        """Take note of a file or a folder that has changed."""
        self._changed.add(path)
        self._chore = self._chore or Chore(f"sync {self._name}", self._sync, SYNC_SECONDS)

    def finish(self, file: RecordingFile) -> None:
        if self._chore and len(self._unfinished) < _MOST_UNFINISHED:
            self._unfinished.append(file)
            self._chore.wake()
        else:
            file.finish()

    def check(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    def close(self) -> None:
        """Returns once all is on the disk. Raises OSError if it is not."""
        if self._chore:
            self._chore.close()
        self.check()

    def _sync(self) -> None:
        while self._unfinished:
            self._attempt(self._unfinished.popleft().finish)
        for _ in range(len(self._changed)):
            self._attempt(partial(_sync, self._changed.pop()))

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except OSError as error:
            self._error = error


def _sync(path: Path) -> None:
    with suppress(FileNotFoundError, PermissionError):  # pruned, or in a folder that is write-only
        file = os.open(path, os.O_RDONLY)
        try:
            os.fsync(file)
        except OSError:
            if not path.is_dir():  # some file systems cannot sync a folder
                raise
        finally:
            os.close(file)
