"""Running counts and times, in memory that does not grow with the length of a run."""

import math
import threading
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Literal

STAGES = ("read", "scale", "write", "latency")

State = Literal["starting", "running", "reconnecting", "done", "stopped", "failed"]

_KEPT_BITS = 6
_DROPS = threading.Lock()  # up to three threads drop one output's frames


class Histogram:
    """Nanoseconds, counted by their six leading bits: a percentile is within 2%."""

    def __init__(self) -> None:
        self.counts: dict[int, int] = {}
        self.total = self.largest = 0

    def add(self, value: int) -> None:
        shift = value.bit_length() - _KEPT_BITS
        floor = value >> shift << shift if shift > 0 else value
        self.counts[floor] = self.counts.get(floor, 0) + 1
        self.total += value
        if value > self.largest:
            self.largest = value

    def merge(self, other: "Histogram") -> None:
        self.counts = dict(Counter(self.counts) + Counter(other.counts))
        self.total += other.total
        self.largest = max(self.largest, other.largest)

    def percentile(self, share: float) -> int:
        counts = self.counts.copy()
        rank = math.ceil(share * sum(counts.values()))
        for floor in sorted(counts):
            rank -= counts[floor]
            if rank <= 0:
                half_bucket = (1 << floor.bit_length()) >> (_KEPT_BITS + 1)
                return min(floor + half_bucket, self.largest)
        return 0


@dataclass
class OutputStats:
    frames: int = 0
    skipped: int = 0  # by max_fps
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    drops_in_a_row: int = 0
    picture: str = ""  # its size and format
    backend: str = ""
    error: str | None = None
    stages: tuple[Histogram, ...] = field(
        default_factory=lambda: tuple(Histogram() for _ in STAGES)
    )
    recent: deque[tuple[int, ...]] = field(default_factory=lambda: deque(maxlen=120))

    def record(self, times: tuple[int, ...]) -> None:
        for stage, value in zip(self.stages, times, strict=True):
            stage.add(value)
        self.recent.append(times)
        self.frames += 1
        self.drops_in_a_row = 0

    def drop(self, reason: str) -> None:
        with _DROPS:
            self.dropped[reason] += 1
            self.drops_in_a_row += 1

    def merge(self, other: "OutputStats") -> None:
        self.frames += other.frames
        self.skipped += other.skipped
        self.dropped += other.dropped
        if other.frames:
            self.picture = other.picture if self.picture in ("", other.picture) else "various"
            self.backend = other.backend
        for stage, theirs in zip(self.stages, other.stages, strict=True):
            stage.merge(theirs)


@dataclass
class StreamStats:
    state: State = "starting"
    frames: int = 0
    expected: int | None = None
    damaged: int = 0  # packets or messages
    missed: int = 0  # frames lost before they reached a ZeroMQ source
    reconnects: int = 0
    error: str | None = None
    began_ns: int = 0  # monotonic: the first frame's read
    written_ns: int = 0  # and the last one's write
    arrivals: deque[int] = field(default_factory=lambda: deque(maxlen=60))  # monotonic ns
    outputs: dict[str, OutputStats] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return max(self.written_ns - self.began_ns, 0) / 1e9

    def merge(self, other: "StreamStats") -> None:
        self.frames += other.frames
        self.damaged += other.damaged
        for name, output in other.outputs.items():
            self.outputs.setdefault(name, OutputStats()).merge(output)
