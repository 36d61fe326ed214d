"""What a file's sink asks of the writer that lays items out in the file."""

from abc import ABC, abstractmethod
from io import RawIOBase
from typing import Generic

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import LOST_PROFILE, ColorMetadata
from pipeline.core.errors import explained
from pipeline.core.info import Shape, SourceInfo
from pipeline.core.plan import OutputPlan
from pipeline.sinks.base import Ending, Item, Sink, SinkContext
from pipeline.sinks.files.splicing import FreshFrames
from scaler import Frame


class Writer(ABC, Generic[Item]):
    """Writes one file after another. Its failures are OSError or PipelineError."""

    plan: OutputPlan  # from `open` on
    fresh_frames: FreshFrames | None = None  # if it would like its frames to be made there

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        self._config, self._log, self._stats = config, context.log, context.stats

    def nearest(self, shape: Shape) -> Shape:
        return shape

    def warn_of_losses(self, shape: Shape) -> None:
        """Log what a file of this kind cannot say about frames of this shape."""

    def check_source(self, info: SourceInfo) -> None:
        """See `Sink`."""

    def open(self, plan: OutputPlan) -> None:
        self.plan = plan

    @abstractmethod
    def start(self, file: RawIOBase, first: Item, began: float | None = None) -> None:
        """Begin a file, whose first frame will be `first`. A segment's was taken at `began`."""

    def fits(self, frame: Item) -> bool:
        """Tell whether the frame suits the open file. A camera may be back with other settings."""
        return True

    @abstractmethod
    def write(self, item: Item, /) -> None:
        """Write a frame to the open file. Audio and subtitles may come at any time."""

    def flush(self) -> None:
        """Put every frame so far into the open file."""

    def finish(self, end: float | Ending) -> None:
        """End the file: at the time at which the next one starts, or else as the stream ends."""

    def forget(self) -> None:
        """Between two files: the next one does not go on where the last has ended."""

    def abandon(self) -> None:
        """Let go of the file quickly, whatever state it is in."""


class WriterSink(Sink[Item]):
    """A sink that decides where its files go, and leaves what is in them to a writer."""

    def __init__(self, config: OutputConfig, context: SinkContext, writer: Writer[Item]) -> None:
        super().__init__(config, context)
        self._writer: Writer[Item] = writer
        self._explained = explained(f"write {config.label}")

    def nearest(self, shape: Shape) -> Shape:
        return self._writer.nearest(shape)

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None:
        if metadata.has_wide_profile:
            self.context.log.warning(LOST_PROFILE, self.config.label)
        self._writer.warn_of_losses(shape)

    def check_source(self, info: SourceInfo) -> None:
        self._writer.check_source(info)

    def open(self, plan: OutputPlan) -> None:
        self.plan = plan
        self._writer.open(plan)

    def fresh_canvas(self) -> Frame | None:
        frames = self._writer.fresh_frames
        return frames.make() if frames else None
