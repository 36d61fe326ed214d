"""Gets what a recording has written onto its disk."""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from pipeline.core import system
from pipeline.core.context import Context
from pipeline.sinks.files.recording.chore import Chore
from pipeline.sinks.files.recording.file import RecordingFile

SYNC_SECONDS = 4.0
_MOST_PATHS = 16
_MOST_UNFINISHED = 4  # files; beyond that the recording has to wait for its disk


class Syncer:
    """Syncs on a thread of its own, since an SD card can take seconds. `check` has its errors."""

    def __init__(self, context: Context) -> None:
        self._context, self._changed = context, set[Path | RecordingFile]()
        self._unfinished = deque[Callable[[], None]]()
        self._chore: Chore | None = None
        self._error: OSError | None = None

    def add(self, file: Path | RecordingFile) -> None:
        """Take note of a file or a folder that has changed."""
        self._changed.add(file)
        self._chore = self._chore or Chore("sync", self._context, self._sync, SYNC_SECONDS)

    def finish(self, file: RecordingFile) -> None:
        if self._chore and len(self._unfinished) < _MOST_UNFINISHED:
            self._unfinished.append(file.finish)
            self._chore.wake()
        else:
            file.finish()

    def afterwards(self, action: Callable[[], None]) -> None:
        """Do this once every file that has been given to `finish` is whole."""
        if self._chore:
            self._unfinished.append(action)
            self._chore.wake()
        else:
            action()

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
            self._attempt(self._unfinished.popleft())
        changed = [self._changed.pop() for _ in range(len(self._changed))]
        paths = [each for each in changed if isinstance(each, Path)]
        for file in changed:
            if isinstance(file, RecordingFile):
                self._attempt(file.sync)
        if len(paths) > _MOST_PATHS and system.IS_LINUX:  # many stills, which one call does sooner
            self._attempt(
                partial(_sync, next(filter(Path.is_dir, paths), Path()), system.sync_disk)
            )
        else:
            for path in paths:
                self._attempt(partial(_sync, path, os.fsync))

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except OSError as error:
            self._error = error


def _sync(path: Path, call: Callable[[int], None]) -> None:
    with suppress(FileNotFoundError, PermissionError):  # pruned, or in a folder that is write-only
        system.sync(path, call)
