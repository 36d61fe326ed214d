"""What every sink is."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakSet

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.context import Context
from pipeline.core.info import Shape, SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.report.counters import DropReason, StreamStats
from scaler import Frame

Item = TypeVar("Item", bound=Delivery | Packet)  # a sink takes either frames or packets


@dataclass
class SinkContext(Context):
    stats: StreamStats
    endpoint_users: Counter[str]  # the config's outputs on each
    resumes: bool = False  # it goes on from what an earlier run wrote, and waits for its disk
    inputs: Container[object] = ()  # the identities of files that are being read
    encoders: WeakSet[Any] = field(default_factory=WeakSet)  # that the stream's outputs may share


class Ending(NamedTuple):
    """How a stream ended, as a sink must know it to close."""

    is_complete: bool
    time: float = 0.0  # until which the stream's last picture is shown
    is_trimmed: bool = False  # the source had more, so the audio ends with the video
    is_replaced: bool = False  # a reloaded config's stream goes on with this topic
    cut: float | None = None  # the time of the config's `end`, if the source went on beyond that


class Dropped(Exception):  # noqa: N818
    """From `write`: this frame is lost, and the next one may do better."""

    def __init__(self, reason: DropReason, error: str | None = None, pause: float = 0.0) -> None:
        """`error` is the output's until a frame gets through. None comes for `pause` seconds."""
        self.reason, self.error, self.pause = reason, error, pause


class Sink(ABC, Generic[Item]):
    """Takes either an output's frames or its packets. Making one only checks its config.

    Its methods are called in the order in which they stand here, and never two at once. After
    `claim`, `close` is called exactly once, even if `open` never is.
    """

    plan: OutputPlan  # from `open` on

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        self.config, self.context = config, context

    @property
    def committed(self) -> int:
        """How many frames are in its files. It is asked only if the plan has `commit_seconds`."""
        return 0

    @property
    def is_idle(self) -> bool:
        """Whether nobody would get a frame now. Any thread may ask, if the plan `may_idle`."""
        return False

    def check(self) -> None:
        """Raises PipelineError if it could not write now, though it might later."""

    def claim(self) -> None:
        """Take what another process might, such as a port, before the source is opened."""

    def begin(self) -> None:
        """Start any work that needs no frames. A sink that this one replaces has closed by now."""

    def check_source(self, info: SourceInfo) -> None:
        """Raises ConfigError if the sink cannot hold this source's packets."""

    def nearest(self, shape: Shape) -> Shape:
        """Return the closest format and colour that the sink can hold."""
        return shape

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None:
        """Log what is lost, or may surprise, when the sink gets frames of this shape."""

    def open(self, plan: OutputPlan) -> None:
        """Take the final plan, and wait until the first frame can be written."""
        self.plan = plan

    def canvas(self) -> Frame | None:
        """Return memory of the sink's own, if it would like its next frame to be made there."""
        return None

    def fresh_canvas(self) -> Frame | None:
        """Like `canvas`, but never the same memory twice, so it may be called during a write."""
        return None

    @abstractmethod
    def write(self, item: Item, /) -> None:
        """Raises Dropped if this frame is lost, and PipelineError if the output has failed."""

    def skip(self, seq: int) -> None:
        """Take note, from any thread, of a frame that was not made since the sink was idle."""

    def commit(self) -> None:
        """Put all that has been written into its file. After a failure, the rest is lost."""

    def cut(self, end: float, then: Callable[[Sequence[Path]], None]) -> None:
        """End an event at this time. Any thread calls `then` with its files, once they are whole.

        It may come between any two writes, and raises what they do.
        """
        then(())

    def close(self, ending: Ending) -> None:
        """Finish or withdraw what was written, and free everything."""
