"""`keep` and `min_free`: deletes a recording's old files, beside the thread that writes it."""

import heapq
import shutil
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, ClassVar

from pipeline.config.output import OutputConfig
from pipeline.core.errors import PipelineError, reason
from pipeline.sinks.base import SinkContext
from pipeline.sinks.files.recording.archive import Archive
from pipeline.sinks.files.recording.chore import Chore
from pipeline.sinks.files.recording.folder import Folder

_PRUNE_SECONDS, _FREE_SPACE_SECONDS = 10.0, 1.0
_STOP_SECONDS, _FREEING_SECONDS = 0.3, 30.0
_AT_ONCE = 64  # files


class Retention:
    """Serves one output that has `keep`, from `begin` to `close`. Its troubles are only warnings.

    To make room on a disk, it takes the oldest files of all this process's recordings there.
    """

    _all: ClassVar[set["Retention"]] = set()
    _making_room: ClassVar = defaultdict[int | None, threading.Lock](threading.Lock)  # by device
    _promised: ClassVar[dict[int | None, tuple[int, float]]] = {}  # bytes to come, and until when

    def __init__(
        self, config: OutputConfig, context: SinkContext, folder: Folder, rank: Callable[[str], Any]
    ) -> None:
        assert config.file
        assert config.keep
        self._config, self._context, self._folder = config, context, folder
        self._archive = Archive(  # the last of some stills says with which number they go on
            Path(config.file),
            config.keep,
            context.log,
            rank,
            context.inputs,
            not config.is_segmented,
        )
        self._news = deque[Callable[[], None]]()
        self._chore: Chore | None = None
        self._is_full = self._is_closed = False

    def enlist(self) -> None:
        """Let other recordings make room with this one's files, even before it begins."""
        self._all.add(self)

    def begin(self) -> None:
        if not self._chore:
            seconds = _FREE_SPACE_SECONDS if self._config.min_free else _PRUNE_SECONDS
            self._chore = Chore("prune", self._context, self._work, seconds)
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
        log, label, device = self._context.log, self._config.label, self._folder.device
        disk, is_full, self._is_full = shutil.disk_usage(self._folder.path), self._is_full, False
        if (wanted := self._config.min_free.of(disk.total)) >= disk.total:
            log.warning("min_free of %s is more than its whole disk, and is ignored", label)
            return
        promised, until = self._promised.get(device, (0, 0.0))
        promised *= time.monotonic() < until
        if (lacking := wanted - disk.free - promised) <= 0:
            return
        freed = self._free(lacking, is_full)
        # Btrfs and ZFS show a deleted file's space only later. It must not be made a second time.
        if (unseen := freed - (shutil.disk_usage(self._folder.path).free - disk.free)) > freed / 2:
            self._promised[device] = promised + unseen, time.monotonic() + _FREEING_SECONDS
        if freed < lacking:
            template = "the disk of %s has less than min_free, and nothing old is left to delete"
            log.warning(template, label)

    def _free(self, lacking: float, with_newest: bool) -> int:
        """Delete the disk's oldest files until they make up so many bytes. Returns how many."""
        archives, freed, has_removed = self._neighbours(), 0, True
        while has_removed:
            lists = [
                [(*old, each) for old in each.oldest(_AT_ONCE, with_newest)] for each in archives
            ]
            has_removed = False
            for _, name, archive in islice(heapq.merge(*lists, key=itemgetter(0)), _AT_ONCE):
                if freed >= lacking or self._is_closed:
                    return freed
                if (size := archive.remove(name)) is not None:
                    freed, has_removed = freed + size, True
        return freed

    def _neighbours(self) -> list[Archive]:
        """Return the archives on this disk, its own among them, that this process may prune."""
        device, others = self._folder.device, self._all.copy() | {self}
        near = (each for each in others if each._folder.device in (device, None) and each._owns())
        return [each._archive for each in near if each._folder.device == device]
