"""What every recording does about its disk: it owns, syncs, prunes, pauses and tries again."""

import errno
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pipeline.config.output import OutputConfig
from pipeline.core.errors import ConfigError, PipelineError, reason
from pipeline.sinks.base import Dropped, SinkContext
from pipeline.sinks.files.destination import check_folder
from pipeline.sinks.files.recording.folder import Folder, TakenError
from pipeline.sinks.files.recording.retention import Retention
from pipeline.sinks.files.recording.syncer import Syncer

RETRY_SECONDS = 1.0


class Recorder:
    """The part that videos and stills share. `rank` says which names are this recording's."""

    def __init__(
        self, config: OutputConfig, context: SinkContext, rank: Callable[[str], Any]
    ) -> None:
        assert config.file
        self._config, self._context = config, context
        self.folder, self.syncer = Folder(Path(config.file)), Syncer(context)
        self.retention = Retention(config, context, self.folder, rank) if config.keep else None
        self.has_paused = self._is_paused = False

    def check(self) -> None:
        """Raises PipelineError if it could not write now, or could never keep `min_free`."""
        assert self._config.file
        check_folder(path := Path(self._config.file))
        disk = shutil.disk_usage(next(filter(Path.is_dir, path.parents)))
        if self._config.min_free and self._config.min_free.of(disk.total) >= disk.total:
            problem = f"min_free is more than its whole disk, of {disk.total / 1e9:.3g} GB"
            raise PipelineError(f"{self._config.label}: {problem}")

    def claim(self) -> None:
        """Raises PipelineError if another process owns the recording. Other troubles may pass."""
        try:
            self.folder.claim()
        except TakenError:
            raise
        except (OSError, PipelineError):
            pass
        if self.retention:
            self.retention.enlist()

    def begin(self) -> None:
        """A camera that is down does not keep its old files from expiring."""
        if self.retention and self._context.resumes:
            self.retention.begin()

    @contextmanager
    def attempt(self, retries: bool, undo: Callable[[], None]) -> Iterator[None]:
        """Turn a failure inside into Dropped if it `retries`, and else into PipelineError."""
        try:
            yield
        except (OSError, PipelineError) as error:
            undo()
            if isinstance(error, ConfigError):
                raise
            cause = self._explain(error)
            if not retries:
                raise PipelineError(cause) from None
            self.has_paused = self._is_paused = True
            self._context.log.warning("%s; this output is paused until that passes", cause)
            raise Dropped("disk", cause, RETRY_SECONDS) from None

    def note_success(self) -> None:
        """Call it when a frame has reached its file."""
        if self._is_paused:
            self._is_paused = False
            self._context.log.info("%s is recording again", self._config.label)

    def close(self) -> None:
        """Raises PipelineError if what was written may not be on the disk."""
        try:
            self.syncer.close()
        except OSError as error:
            raise PipelineError(self._explain(error)) from None
        finally:
            if self.retention:
                self.retention.close()
            with suppress(OSError):
                self.folder.release()

    def _explain(self, error: Exception) -> str:
        config = self._config
        is_plain = isinstance(error, OSError)
        cause = f"cannot write {config.label}: {reason(error)}" if is_plain else str(error)
        if getattr(error if is_plain else error.__context__, "errno", None) != errno.ENOSPC:
            return cause
        if self.retention:
            self.retention.note_full_disk()
        if config.min_free or not (config.is_segmented or config.sequence):
            return cause
        return f"{cause} ({'keep and ' * (not config.keep)}min_free would make room)"
