"""`keep` and `min_free`: deletes a recording's old files, beside the thread that writes it."""

import shutil
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pipeline.config.output import OutputConfig
from pipeline.core.errors import PipelineError, reason
from pipeline.sinks.base import SinkContext
from pipeline.sinks.files.recording.archive import Archive
from pipeline.sinks.files.recording.chore import Chore
from pipeline.sinks.files.recording.folder import Folder

_PRUNE_SECONDS, _FREE_SPACE_SECONDS = 10.0, 1.0
_STOP_SECONDS = 0.3


class Retention:
    """Serves one output that has `keep`, from `begin` to `close`. Its troubles are only warnings.

    To make room on a disk, it takes the oldest files of all this process's recordings there.
    """

    _all: ClassVar[set["Retention"]] = set()
    _making_room: ClassVar = defaultdict[int | None, threading.Lock](threading.Lock)  # by device

    def __init__(
        self, config: OutputConfig, context: SinkContext, folder: Folder, rank: Callable[[str], Any]
    ) -> None:
        assert config.file
        assert config.keep
        self._config, self._context, self._folder = config, context, folder
        self._archive = Archive(Path(config.file), config.keep, context.log, rank, context.inputs)
        self._news = deque[Callable[[], None]]()
        self._chore: Chore | None = None
        self._is_full = self._is_closed = False

    def enlist(self) -> None:
        """Let other recordings make room with this one's files, even before it begins."""
        self._all.add(self)

    def begin(self) -> None:
        if not self._chore:
            seconds = _FREE_SPACE_SECONDS if self._config.min_free else _PRUNE_SECONDS
            self._chore = Chore(f"prune {self._context.name}", self._work, seconds)
            self._chore.wake()

    def reserve(self, file: Path | None) -> None:
        """Name the file that is about to be made, or None if none is open."""
        self._archive.open_name = file.name if file else None

    def note_start(self, file: Path, length: float) -> None:
        self._archive.to_add.add(file.name)
        self._tell(partial(self._archive.add, file, length))

    def note_end(self, file: Path, size: int) -> None:
        self._tell(partial(self._archive.note_end, file, size))
        self.reserve(None)

    def note_full_disk(self) -> None:
        self._is_full = True

    def close(self) -> None:
        self._all.discard(self)
        if self._chore:
            self._chore.close(_STOP_SECONDS if self._context.stop.is_set() else None)
        self._is_closed = True

    def _tell(self, news: Callable[[], None]) -> None:
        self._news.append(news)
        self.begin()
        assert self._chore
        self._chore.wake()

    def _work(self) -> None:
        if not self._owns():  # the writer says why
            return
        try:
            while self._news:
                self._news.popleft()()
            self._archive.prune(lambda: self._is_closed)
            if self._config.min_free:
                with self._making_room[self._folder.device]:
                    self._make_room()
        except OSError as error:
            self._context.log.warning("cannot prune %s: %s", self._config.label, reason(error))

    def _owns(self) -> bool:
        with suppress(OSError, PipelineError):
            self._folder.claim()
            return True
        return False

    def _make_room(self) -> None:
        """Each recording's newest finished file goes only once a write has failed."""
        assert self._config.min_free
        disk, is_full, self._is_full = shutil.disk_usage(self._folder.path), self._is_full, False
        if (lacking := self._config.min_free.of(disk.total) - disk.free) <= 0:
            return
        spared = {each: {None if is_full else each.newest()} for each in self._neighbours()}
        while lacking > 0 and not self._is_closed:
            found = {each: oldest for each in spared if (oldest := each.oldest(spared[each]))}
            if not found:
                template = (
                    "the disk of %s has less than min_free, and nothing old is left to delete"
                )
                self._context.log.warning(template, self._config.label)
                return
            archive = min(found, key=found.__getitem__)
            if (freed := archive.remove(name := found[archive][1])) is None:
                spared[archive].add(name)
            lacking -= freed or 0

    def _neighbours(self) -> list[Archive]:
        """Return the archives on this disk, its own among them, that this process may prune."""
        device, others = self._folder.device, self._all.copy() | {self}
        near = (each for each in others if each._folder.device in (device, None) and each._owns())
        return [each._archive for each in near if each._folder.device == device]
