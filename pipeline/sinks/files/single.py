"""One video file, a FIFO or standard output."""

from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core.errors import explained
from pipeline.core.picture import Delivery, Shape
from pipeline.sinks.base import Ending, Sink, SinkContext
from pipeline.sinks.files.destination import Destination, StagedDestination, check_target, is_stream
from pipeline.sinks.files.writer import make_writer


class FileSink(Sink):
    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        assert config.file
        self._path, self._explained = config.file, explained(f"write {config.label}")
        with self._explained:
            check_target(config.file, bool(config.overwrite))
        self._writer = make_writer(config, context.log)
        self._destination: Destination | None = None

    def nearest(self, shape: Shape) -> Shape:
        return self._writer.nearest(shape)

    def write(self, delivery: Delivery) -> None:
        with self._explained:
            if not self._destination:
                self._destination = self._open()
                self._writer.start(self._destination.file, delivery, self.plan)
            self._writer.write(delivery)

    def close(self, ending: Ending) -> None:
        if not self._destination:
            return
        try:
            if ending is not Ending.CUT_SHORT or self.plan.is_endless:
                with self._explained:
                    self._writer.finish()
                    self._destination.keep()
        finally:
            self._writer.abandon()
            self._destination.discard()

    def _open(self) -> Destination:
        if is_stream(self._path):
            return Destination.stream(self._path)
        self.holds_a_recording = self.plan.is_endless
        kind = Destination.recording if self.plan.is_endless else StagedDestination
        return kind(Path(self._path), bool(self.config.overwrite))
