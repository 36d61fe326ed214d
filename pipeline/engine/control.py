"""What the threads of one stream share."""

import threading
import traceback
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from pipeline.core.context import Context, StreamThread
from pipeline.core.errors import PipelineError, Stopped, as_failure
from pipeline.engine.group import Group
from pipeline.engine.slots import CpuSlots
from pipeline.report.counters import StreamStats
from pipeline.report.events import Events
from pipeline.steps.regions import DrawnSize


@dataclass
class Control(Context):
    """Starts a stream's threads, and ends them all at the first failure of any."""

    label: str  # the source's
    stats: StreamStats
    slots: CpuSlots | None
    failure: PipelineError | None = None
    ended: threading.Event = field(default_factory=threading.Event)  # whole, stopped or failed
    threads: list[StreamThread] = field(default_factory=list)
    # Each output has a stop of its own, since a reload may end it alone.
    output_stops: tuple[threading.Event, ...] = ()
    idle: Callable[[], Collection[int]] = tuple  # the ids of the outputs that nobody listens to
    group: Group | None = None  # of a compressed source
    drawn: DrawnSize = field(default_factory=DrawnSize)
    events: Events = field(init=False)

    def __post_init__(self) -> None:
        self.events = Events(self.name, self.log, self.stats)

    def halt(self) -> None:
        self.stop.set()
        for stop in self.output_stops:
            stop.set()
        self.ended.set()

    def fail(self, error: Exception) -> None:
        """After a stop, a failure is only its consequence, and does not count."""
        if not self.stop.is_set():
            self.failure = as_failure(error, self.label)
        self.halt()

    def start(self, job: str, work: Callable[[], None]) -> StreamThread:
        def run() -> None:
            try:
                work()
            except Stopped:
                pass
            except Exception as error:
                release_frames(error)
                self.fail(error)

        thread = StreamThread(target=run, name=f"{job} {self.name}", daemon=True)
        thread.start()
        self.threads.append(thread)
        return thread


def release_frames(error: BaseException | None) -> None:
    """Keep a failure that is stored from keeping a decoder, with its threads, alive."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
