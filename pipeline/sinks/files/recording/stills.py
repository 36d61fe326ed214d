"""An endless run's images: a snapshot that each frame renews, or numbered stills."""

from contextlib import suppress
from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core import filetypes
from pipeline.sinks.base import SinkContext
from pipeline.sinks.files.destination import give_name, hidden_name, remove_leftovers
from pipeline.sinks.files.recording.recorder import Recorder


class StillRecorder(Recorder):
    """Gives each image its name as soon as it is whole."""

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        assert config.file
        self._path, self._sequence = Path(config.file), config.sequence
        super().__init__(config, context, self._number_of)
        self._draft = hidden_name(self._path, "new")
        self._last: int | None = None  # the number of the last image

    def write(self, data: bytes) -> None:
        """Raises Dropped or PipelineError."""
        with self.attempt(self._context.resumes, self._remove_draft):
            self.syncer.check()
            self.folder.claim()
            if self._last is None:
                remove_leftovers(self._path)
            number = self._next_number()
            path = self._sequence.file(number) if self._sequence else self._path
            self._draft.unlink(missing_ok=True)  # after a crash, it may be linked to an image
            self._draft.write_bytes(data)
            if self.retention:
                self.retention.reserve(path)
            give_name(self._draft, path, self._may_replace())
            self._last = number
            self.syncer.add(path)
            self.syncer.add(self.folder.path)
            if self.retention:
                self.retention.note_start(path, 0)
                self.retention.note_end(path, len(data))
        self.note_success()

    def _number_of(self, name: str) -> int | None:
        return self._sequence.number_of(name) if self._sequence else None

    def _next_number(self) -> int:
        last, sequence = self._last, self._sequence if self._context.resumes else None
        if sequence and (last is None or sequence.file(last + 1).exists()):
            last = max(sequence.existing_numbers(), default=None)
        return filetypes.FIRST_NUMBER if last is None else last + 1

    def _may_replace(self) -> bool:
        if self._context.resumes:
            return not self._sequence
        return bool(self._config.overwrite or (self._last is not None and not self._sequence))

    def _remove_draft(self) -> None:
        with suppress(OSError):
            self._draft.unlink()
