"""What a stream lends to its source and its sinks."""

import threading
from collections import Counter
from dataclasses import dataclass, field

from pipeline.errors import Stopped
from pipeline.logs import Log
from pipeline.stats import StreamStats

# A wait that cannot watch the stop event looks at it this often, in seconds.
STOP_POLL = 0.05


@dataclass
class Context:
    name: str
    log: Log
    is_endless: bool  # being stopped is a normal end, and what it has written so far is kept
    has_one_core: bool = False  # as a batch's job has: it starts no threads to go faster
    stats: StreamStats = field(default_factory=StreamStats)
    stop: threading.Event = field(default_factory=threading.Event)
    sharers: Counter[str] = field(default_factory=Counter)  # the config's outputs on each endpoint
    snapshots: frozenset[str | None] = frozenset()  # images that it takes over at a reload

    def check(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def sleep(self, seconds: float) -> None:
        if self.stop.wait(seconds):
            raise Stopped
