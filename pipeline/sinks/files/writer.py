"""A writer lays frames out in an open file."""

from abc import ABC, abstractmethod
from io import FileIO
from typing import Generic, TypeVar

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery, Shape, SourceInfo
from pipeline.core.plan import OutputPlan

F = TypeVar("F", Delivery, Packet)


class Writer(ABC, Generic[F]):
    """It may write several files, one after another. Failures are OSError or PipelineError."""

    def __init__(self, config: OutputConfig, log: Log) -> None:
        self._config, self._log = config, log

    def nearest(self, shape: Shape) -> Shape:
        return shape

    def warn_of_losses(self, shape: Shape, color_metadata: ColorMetadata) -> None:
        """As a sink's."""

    def check_copy(self, info: SourceInfo) -> None:
        raise NotImplementedError

    @abstractmethod
    def start(self, file: FileIO, first: F, plan: OutputPlan) -> None: ...

    def fits(self, frame: F) -> bool:
        """False if it had better begin a new file, as when a camera is back with other settings."""
        return True

    @abstractmethod
    def write(self, frame: F) -> None: ...

    def write_sound(self, packet: Packet) -> None:
        raise NotImplementedError

    def finish(self, end: float) -> None:
        """`end` is the time until which the last frame is shown."""

    def abandon(self) -> None:
        """Let go of the file quickly, whatever state it is in."""
