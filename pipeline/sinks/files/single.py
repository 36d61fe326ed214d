"""One video file, a FIFO or standard output."""

from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core.errors import explained
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery
from pipeline.sinks.base import Ending, SinkContext
from pipeline.sinks.files.base import WriterSink
from pipeline.sinks.files.destination import (
    Destination,
    StagedDestination,
    check_target,
    is_stream,
    make_folder,
)


class FileSink(WriterSink):
    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        assert config.file
        with explained(f"write {config.label}"):
            check_target(config.file, bool(config.overwrite))
        super().__init__(config, context)
        self._path = config.file
        self._destination: Destination | None = None

    def _write_frame(self, frame: Delivery | Packet) -> None:
        with self._explained:
            if not self._destination:
                self._destination = self._open()
                self._writer.start(self._destination.file, frame, self.plan)
            if self._sound:
                self._write_sound(frame.time)
            self._writer.write(frame)

    def _make_room(self) -> None:
        if self._destination:
            with self._explained:
                self._writer.write_sound(self._sound.popleft())

    def close(self, ending: Ending) -> None:
        if not self._destination:
            return
        try:
            if ending is not Ending.CUT_SHORT or self.plan.is_endless:
                with self._explained:
                    self._finish_last_file()
                    self._destination.keep()
        finally:
            self._writer.abandon()
            self._destination.discard()

    def _open(self) -> Destination:
        if is_stream(self._path):
            return Destination.stream(self._path)
        make_folder(Path(self._path))
        self.holds_a_recording = self.plan.is_endless
        kind = Destination.recording if self.plan.is_endless else StagedDestination
        return kind(Path(self._path), bool(self.config.overwrite))
