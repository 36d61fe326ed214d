"""Running counts and times, in memory that does not grow with the length of a run."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pipeline.core.event import Event, Kind
from pipeline.core.packet import Packet
from scaler.formats import Size

STAGES = ("read", "scale", "write", "latency")
Times = tuple[int, ...]  # one frame's nanoseconds in each stage

State = Literal["starting", "running", "reconnecting", "done", "stopped", "failed"]
DropReason = Literal[
    "not_decoded",
    "no_keyframe",
    "slow_stream",
    "slow_output",
    "disk",
    "cannot_scale",
    "no_hub",
    "no_server",
    "failed",
    "stopping",
]

_KEPT_BITS = 6
_BULK = 512
_LOCK = threading.Lock()  # several threads drop one output's frames, and read its times


class Histogram:
    """Nanoseconds, counted by their six leading bits: a percentile is within 2%."""

    def __init__(self) -> None:
        self.counts: dict[int, int] = {}  # replaced and never changed, so any thread may read it
        self.total = self.largest = 0

    def add(self, values: NDArray[np.int64]) -> None:
        shifts = np.maximum(np.frexp(values)[1] - _KEPT_BITS, 0)
        floors, counts = np.unique(values >> shifts << shifts, return_counts=True)
        self._count(zip(floors.tolist(), counts.tolist(), strict=True))
        self.total += int(values.sum())
        self.largest = max(self.largest, int(values.max()))

    def merge(self, other: "Histogram") -> None:
        self._count(other.counts.items())
        self.total += other.total
        self.largest = max(self.largest, other.largest)

    def _count(self, more: Iterable[tuple[int, int]]) -> None:
        counts = self.counts
        self.counts = counts | {floor: counts.get(floor, 0) + n for floor, n in more}

    def percentile(self, share: float) -> int:
        counts = self.counts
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
    skipped: int = 0  # by max_fps, fps or when
    repeated: int = 0  # by fps; they are among `frames`
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    last_loss: tuple[DropReason, float] | None = None  # of frames that it should have had, and when
    busy_since: float | None = None  # monotonic: its thread has been writing one item since then
    size: Size | None = None  # None before the first frame, or if a batch's files differ
    format: str | None = None
    backend: str = ""
    error: str | None = None
    recent: deque[Times] = field(default_factory=lambda: deque(maxlen=120))
    _stages: list[Histogram] = field(default_factory=lambda: [Histogram() for _ in STAGES])
    _unsorted: list[Times] = field(default_factory=list)

    def record(self, times: Times) -> None:
        self._unsorted.append(times)
        self.recent.append(times)
        self.frames += 1
        if len(self._unsorted) >= _BULK:
            self.stages()

    def stages(self) -> list[Histogram]:
        """Times are sorted into them in bulk, which costs a frame far less."""
        with _LOCK:
            if times := self._unsorted[:]:
                del self._unsorted[: len(times)]
                for stage, values in zip(self._stages, np.array(times, np.int64).T, strict=True):
                    stage.add(values)
        return self._stages

    def drop(self, reason: DropReason, frames: int = 1) -> None:
        with _LOCK:
            self.dropped[reason] += frames
        if reason not in ("no_keyframe", "stopping"):
            self.last_loss = reason, time.monotonic()

    def merge(self, other: "OutputStats") -> None:
        if other.frames:
            self.size = other.size if not self.frames or self.size == other.size else None
            self.format = other.format if not self.frames or self.format == other.format else None
            self.backend = other.backend
        self.frames += other.frames
        self.skipped += other.skipped
        self.repeated += other.repeated
        self.dropped += other.dropped
        for stage, theirs in zip(self.stages(), other.stages(), strict=True):
            stage.merge(theirs)


@dataclass
class StreamStats:
    state: State = "starting"
    frames: int = 0
    expected: int | None = None
    damaged: int = 0  # packets or messages
    missed: int = 0  # frames lost before they reached a ZeroMQ source
    undecoded: int = 0  # a live source's packets that gave no picture
    reconnects: int = 0
    error: str | None = None
    last_trouble: tuple[str, float] | None = None  # that costs every output frames, and when
    began_ns: int = 0  # monotonic: the first frame's read
    written_ns: int = 0  # and the last one's write
    epoch: float | None = None  # by perf_counter: when a camera's timeline was at 0
    arrivals: deque[int] = field(default_factory=lambda: deque(maxlen=60))  # perf_counter_ns
    outputs: dict[str, OutputStats] = field(default_factory=dict)
    events: Counter[Kind] = field(default_factory=Counter)  # that are over, by what began them
    recent_events: deque[Event] = field(default_factory=lambda: deque(maxlen=10))
    # For each of a recording's segments: where it starts on the timeline, and the time of day at 0.
    dates: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=4096))

    @property
    def seconds(self) -> float:
        return max(self.written_ns - self.began_ns, 0) / 1e9

    def recorded_at(self, time: float) -> float | None:
        """Return the time of day at which a frame was filmed, if the source is a recording."""
        dates = self.dates.copy()
        epochs = (epoch for start, epoch in reversed(dates) if start <= time)
        return next(epochs, dates[0][1]) + time if dates else None

    def note_trouble(self, cause: str) -> None:
        self.last_trouble = cause, time.monotonic()

    def count_damaged(self, packet: Packet | None = None) -> None:
        """From any thread. A packet counts once, however many outputs find it damaged."""
        with _LOCK:
            self.damaged += not (packet and packet.is_damaged)
            if packet:
                packet.is_damaged = True
        if self.state == "running" and not packet:  # a connection may well begin with some
            self.note_trouble("the source's video is damaged")

    def merge(self, other: "StreamStats") -> None:
        self.frames += other.frames
        self.damaged += other.damaged
        self.events += other.events
        for name, output in other.outputs.items():
            self.outputs.setdefault(name, OutputStats()).merge(output)
