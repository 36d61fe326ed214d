"""One video file, a FIFO or standard output."""

from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core.filetypes import is_stream
from pipeline.core.plan import OutputPlan
from pipeline.sinks.base import Ending, Item, Sink, SinkContext
from pipeline.sinks.files.destination import (
    Destination,
    StagedDestination,
    check_folder,
    check_target,
    make_folder,
)
from pipeline.sinks.files.writer import Writer, WriterSink


class FileSink(WriterSink[Item]):
    """Opens its file at the first frame, so that a source with none leaves nothing behind.

    Only the plan tells whether a file is to be written in place. A `RecordingSink` then does that.
    """

    def __init__(self, config: OutputConfig, context: SinkContext, writer: Writer[Item]) -> None:
        super().__init__(config, context, writer)
        assert config.file
        self._path = config.file
        self._destination: Destination | None = None
        self._recording: Sink[Item] | None = None
        with self._explained:
            check_target(config.file, bool(config.overwrite) or context.resumes)

    @property
    def committed(self) -> int:
        return self._recording.committed if self._recording else 0

    def check(self) -> None:
        with self._explained:
            if not is_stream(self._path):
                check_folder(Path(self._path))

    def open(self, plan: OutputPlan) -> None:
        super().open(plan)
        if plan.writes_in_place and not is_stream(self._path):
            from pipeline.sinks.files.recording.video import RecordingSink

            self._recording = RecordingSink(self.config, self.context, self._writer)
            self._recording.open(plan)
        elif self.context.resumes:  # its source has turned out to have an end
            check_target(self._path, bool(self.config.overwrite))

    def write(self, item: Item) -> None:
        if self._recording:
            self._recording.write(item)
            return
        with self._explained:
            if not self._destination and item.is_video:
                self._destination = self._create()
                self._writer.start(self._destination.file, item)
            self._writer.write(item)

    def commit(self) -> None:
        if self._recording:
            self._recording.commit()

    def close(self, ending: Ending) -> None:
        if self._recording:
            self._recording.close(ending)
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
        return StagedDestination(
            Path(self._path), bool(self.config.overwrite), self.plan.is_durable
        )
