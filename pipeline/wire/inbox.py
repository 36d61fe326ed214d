"""The frames that have arrived and are not yet handed out, and where each stream stands."""

from collections import deque
from dataclasses import dataclass

from pipeline.wire.header import EndHeader, FrameHeader
from pipeline.wire.payloads import Payloads, Unpack

BACKLOG = 6  # frames for each stream
_MOST_RUNS = 1024


@dataclass(eq=False)
class Run:
    """One start of one stream, as one endpoint brings it."""

    endpoint: str
    topic: str
    id: str
    payloads: Payloads
    waiting: int = 0
    expected: int | None = None  # the next seq
    gap: int = 0  # frames missed since the last one that was handed out
    is_lossless: bool = True
    end: EndHeader | None = None
    skipped: int = 0  # the seq after the last bad frame
    confirmed: int = 0  # what the publisher is to be told
    is_current: bool = True  # false once a newer run has its place, unless it is heard again

    @property
    def place(self) -> tuple[str, str]:
        return self.endpoint, self.topic


@dataclass(eq=False, slots=True)
class Arrival:
    run: Run
    header: FrameHeader
    unpack: Unpack
    received_ns: int
    missed: int  # just before it


class Inbox:
    """Plain bookkeeping: its user holds the lock."""

    def __init__(self, latest: bool) -> None:
        self._latest, self._has_seen_an_end = latest, False
        self._arrivals: deque[Arrival] = deque()
        self.runs: dict[tuple[str, str, str], Run] = {}
        self.unconfirmed: set[Run] = set()
        self.missed = 0

    def __bool__(self) -> bool:
        return bool(self._arrivals)

    def open_run(self, run: Run) -> Run:
        if len(self.runs) >= _MOST_RUNS:
            del self.runs[next(iter(self.runs))]
        for key, older in list(self.runs.items()):
            if older.place == run.place:
                older.is_current = False
                older.payloads.forget()  # a crashed publisher's memory is not kept mapped
                if older.end:
                    del self.runs[key]
        self.runs[run.endpoint, run.topic, run.id] = run
        return run

    def is_full(self, endpoint: str) -> bool:
        """Whether to stop reading: only a lossless publisher that ignores the window gets here."""
        runs = [arrival.run for arrival in self._arrivals if arrival.run.endpoint == endpoint]
        return len(runs) >= _MOST_RUNS or any(r.is_lossless and r.waiting > BACKLOG for r in runs)

    def add(self, run: Run, header: FrameHeader, unpack: Unpack, received_ns: int) -> None:
        run.is_lossless, run.is_current = header.delivery != "latest", True
        missed = self._advance(run, header.seq)
        run.expected, run.waiting = header.seq + 1, run.waiting + 1
        self._arrivals.append(Arrival(run, header, unpack, received_ns, missed))
        if self._latest:
            self.confirm(run, header.seq + 1)
            stale = [a for a in self._arrivals if a.run.place == run.place][:-1]
        elif not run.is_lossless and run.waiting > BACKLOG:
            stale = [a for a in self._arrivals if a.run is run][:-BACKLOG]
        else:
            return
        if self._latest and stale:  # the newer frame keeps its stream's place in line
            self._arrivals.insert(self._arrivals.index(stale[0]), self._arrivals.pop())
        for arrival in stale:
            self._arrivals.remove(arrival)
            self.settle(arrival, is_whole=False)

    def finish(self, run: Run, header: EndHeader) -> None:
        self._advance(run, header.frames)
        self._has_seen_an_end = True
        run.end, run.is_lossless = header, True  # every end is confirmed
        run.payloads.forget()
        self.confirm(run, header.frames + 1)

    def skip(self, run: Run, seq: int) -> None:
        """A bad frame is confirmed too, after those before it, or its publisher would wait."""
        run.skipped = max(run.skipped, seq + 1)
        self.confirm(run, run.confirmed)

    def take(self) -> Arrival:
        """It counts as waiting until it is settled."""
        return self._arrivals.popleft()

    def settle(self, arrival: Arrival, is_whole: bool) -> int:
        """Returns how many frames were missed since the stream's last whole one."""
        run = arrival.run
        run.waiting -= 1
        self.confirm(run, arrival.header.seq + 1)
        if not is_whole:
            run.gap += arrival.missed + 1
            self.missed += 1
            return 0
        missed, run.gap = run.gap + arrival.missed, 0
        return missed

    def confirm(self, run: Run, count: int) -> None:
        count = count if run.waiting else max(count, run.skipped)
        if run.is_lossless and count > run.confirmed:
            run.confirmed = count
            self.unconfirmed.add(run)

    def endings(self, endpoints: list[str], topics: list[str] | None) -> list[Run] | None:
        """The current runs, if all that were asked for have ended."""
        if not self._has_seen_an_end:  # this is asked for every frame
            return None
        runs = [run for run in self.runs.values() if run.is_current]
        if not all(run.end for run in runs):
            return None
        if topics is not None:
            has_endpoints = {run.endpoint for run in runs} >= set(endpoints)
            return runs if has_endpoints and {run.topic for run in runs} >= set(topics) else None
        closed = {run.endpoint for run in runs if run.end and not run.end.remaining}
        return runs if closed >= set(endpoints) else None

    def _advance(self, run: Run, seq: int) -> int:
        """Counts the gap before `seq`. What came before a subscriber did is not missed."""
        gap = 0 if run.expected is None else max(seq - run.expected, 0)
        self.missed += gap
        return gap
