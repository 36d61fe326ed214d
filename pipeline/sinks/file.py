"""One video file, a FIFO or standard output."""

import os
from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.context import Context
from pipeline.errors import explained
from pipeline.picture import Delivery, Picture, Shape
from pipeline.sinks.base import Ending, Queueing, Sink
from pipeline.sinks.destination import Destination, StagedDestination, check_target, is_stream
from pipeline.sinks.writers import make_writer


class FileSink(Sink):
    def __init__(self, config: OutputConfig, source: SourceConfig, context: Context) -> None:
        super().__init__(config, source, context)
        assert config.file
        self._path, self._explained = config.file, explained(f"write {config.label}")
        with self._explained:
            check_target(config.file, bool(config.overwrite))
        self._writer = make_writer(config, context, source.is_endless)
        self._destination: Destination | None = None

    def nearest(self, shape: Shape) -> Shape:
        return self._writer.nearest(shape)

    def begin(self, first: Picture) -> Queueing:
        # A thread pays only where a write takes time. Without one, the frame stays in cache.
        if is_stream(self._path) and self.config.writer in ("raw", "y4m"):
            with self._explained:
                found = os.fstat(1) if self._path == "-" else Path(self._path).stat()
                if os.path.samestat(found, Path(os.devnull).stat()):
                    return Queueing.DIRECT
        return Queueing.QUEUED

    def write(self, delivery: Delivery) -> None:
        with self._explained:
            if not self._destination:
                self._destination = self._open()
                self._writer.start(self._destination.file, delivery)
            self._writer.write(delivery)

    def close(self, ending: Ending) -> None:
        if not self._destination:
            return
        try:
            if ending is not Ending.CUT_SHORT or self.context.is_endless:
                with self._explained:
                    self._writer.finish()
                    self._destination.keep()
        finally:
            self._writer.abandon()
            self._destination.discard()

    def _open(self) -> Destination:
        if is_stream(self._path):
            return Destination.stream(self._path)
        self.holds_a_recording = self.context.is_endless
        kind = Destination.recording if self.context.is_endless else StagedDestination
        return kind(Path(self._path), bool(self.config.overwrite))
