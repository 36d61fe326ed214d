"""What every sink is."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.context import Context
from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery, Shape
from pipeline.core.plan import OutputPlan
from pipeline.report.counters import DropReason, StreamStats
from scaler import Frame

Item = TypeVar("Item", bound=Delivery | Packet)  # a sink takes either frames or packets


@dataclass
class SinkContext(Context):
    endpoint_users: Counter[str] = field(default_factory=Counter)  # the config's outputs on each
    snapshots: frozenset[str | None] = frozenset()  # images that it takes over at a reload
    stats: StreamStats = field(default_factory=StreamStats)


class Ending(Enum):
    COMPLETE = auto()
    CUT_SHORT = auto()
    REPLACED = auto()  # by a reloaded config's stream of the same name


class Extent(NamedTuple):
    """How far a stream got, on its own timeline."""

    end: float = 0.0  # of its last picture
    is_cut: bool = False  # its source had more, so the sound ends there too


class Dropped(Exception):  # noqa: N818
    """From `write`: this frame is lost, and the next one may do better."""

    def __init__(self, reason: DropReason, error: str | None = None, pause: float = 0.0) -> None:
        """`error` is the output's until a frame gets through. None comes for `pause` seconds."""
        self.reason, self.error, self.pause = reason, error, pause


class Sink(ABC, Generic[Item]):
    """Making one only checks its config. After `open`, `close` is called exactly once."""

    plan: OutputPlan  # from `begin` on
    extent = Extent()  # by the time of `close`
    holds_a_recording = False  # which another sink with the same config would write over
    holds_a_snapshot = False  # which such a sink may go on renewing

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        self.config, self.context = config, context

    def open(self) -> None:
        """Claim what another process might, such as a port."""

    def nearest(self, shape: Shape) -> Shape:
        """The closest format and colour that this sink can hold."""
        return shape

    def warn_of_losses(self, shape: Shape, color_metadata: ColorMetadata) -> None:
        """Log what is lost, or may surprise, when it gets frames of this shape."""

    def reserve(self, shape: Shape) -> None:
        """Claim what frames of this shape need, before anything is waited for."""

    def begin(self, plan: OutputPlan) -> None:
        """Wait until the first frame can be taken."""
        self.plan = plan

    def canvas(self, shape: Shape) -> Frame | None:
        """Memory of its own in which a direct sink would like its next frame made."""
        return None

    @abstractmethod
    def write(self, item: Item, /) -> None: ...

    def check_copy(self, info: SourceInfo) -> None:
        """Raises ConfigError if it cannot hold this source's video as it is."""
        raise NotImplementedError

    def close(self, ending: Ending) -> None:
        """Finish or withdraw what was written, and free everything."""
