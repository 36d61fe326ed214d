"""What every sink is."""

from abc import ABC, abstractmethod
from enum import Enum, auto

from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.context import Context
from pipeline.picture import Delivery, Picture, Shape
from pipeline.stats import DropReason
from scaler import Frame


class Ending(Enum):
    COMPLETE = auto()
    CUT_SHORT = auto()
    REPLACED = auto()  # by a reloaded config's stream of the same name


class Queueing(Enum):
    """How frames reach `write`."""

    DIRECT = auto()  # on the stream's thread
    QUEUED = auto()  # on the output's own thread; only a live source's frames may be dropped
    NEWEST = auto()  # on the output's own thread, and only the newest waits


class Dropped(Exception):  # noqa: N818
    """From `write`: this frame is lost, and the next one may do better."""

    def __init__(self, reason: DropReason, error: str | None = None) -> None:
        """`error` is the output's until a frame gets through."""
        self.reason, self.error = reason, error


class Sink(ABC):
    """Making one only checks its config. After `open`, `close` is called exactly once."""

    holds_a_recording = False  # which another sink with the same config would write over
    holds_a_snapshot = False  # which such a sink may go on renewing

    def __init__(self, config: OutputConfig, source: SourceConfig, context: Context) -> None:
        self.config, self.source, self.context = config, source, context

    def open(self) -> None:  # noqa: B027
        """Claim what another process might, such as a port."""

    def nearest(self, shape: Shape) -> Shape:
        """The closest format and colour that this sink can hold."""
        return shape

    def begin(self, first: Picture) -> Queueing:
        """Wait until the first frame can be taken."""
        return Queueing.QUEUED

    def canvas(self, shape: Shape) -> Frame | None:
        """Memory of its own in which a direct sink would like its next frame made."""
        return None

    @abstractmethod
    def write(self, delivery: Delivery) -> None: ...

    def close(self, ending: Ending) -> None:  # noqa: B027
        """Finish or withdraw what was written, and free everything."""
