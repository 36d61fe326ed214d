"""One video file, a FIFO or standard output."""

from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.sinks.base import Ending, Item, SinkContext
from pipeline.sinks.files.destination import (
    Destination,
    StagedDestination,
    check_target,
    is_stream,
    make_folder,
)
from pipeline.sinks.files.writer import Writer, WriterSink


class FileSink(WriterSink[Item]):
    """Opens its file at the first frame, so that a source with none leaves nothing behind."""

    def __init__(self, config: OutputConfig, context: SinkContext, writer: Writer[Item]) -> None:
        super().__init__(config, context, writer)
        assert config.file
        self._path = config.file
        self._destination: Destination | None = None
        with self._explained:
            check_target(config.file, bool(config.overwrite))

    def write(self, item: Item) -> None:
        with self._explained:
            if not self._destination and item.is_video:
                self._destination = self._create()
                self._writer.start(self._destination.file, item)
            self._writer.write(item)

    def close(self, ending: Ending) -> None:
        if not self._destination:
            return
        try:
            if ending.is_complete or self.plan.writes_in_place:
                with self._explained:
                    self._writer.finish(ending)
                    self._destination.keep()
        finally:
            self._writer.abandon()
            self._destination.discard()

    def _create(self) -> Destination:
        if is_stream(self._path):
            return Destination.stream(self._path)
        make_folder(Path(self._path))
        self.holds_a_recording = self.plan.writes_in_place
        kind = Destination.recording if self.plan.writes_in_place else StagedDestination
        return kind(Path(self._path), bool(self.config.overwrite))
