"""A writer lays frames out in an open file."""

from io import FileIO
from typing import Protocol

from pipeline.config.output import OutputConfig
from pipeline.core.logs import Log
from pipeline.core.picture import Delivery, Shape
from pipeline.core.plan import OutputPlan
from pipeline.sinks.files.raw import RawWriter, Y4mWriter


class Writer(Protocol):
    """It may write several files, one after another. Failures are OSError or PipelineError."""

    def nearest(self, shape: Shape) -> Shape: ...

    def start(self, file: FileIO, first: Delivery, plan: OutputPlan) -> None: ...

    def write(self, delivery: Delivery) -> None: ...

    def finish(self) -> None: ...

    def abandon(self) -> None:
        """Let go of the file quickly, whatever state it is in."""


def make_writer(config: OutputConfig, log: Log) -> Writer:
    if config.writer == "raw":
        return RawWriter(config, log)
    if config.writer == "y4m":
        return Y4mWriter(config, log)
    from pipeline.sinks.files.video import VideoWriter

    return VideoWriter(config, log)
