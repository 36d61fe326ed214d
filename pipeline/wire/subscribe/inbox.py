"""The frames that have arrived and are not yet taken, and where each stream stands."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from pipeline.wire.header import EndHeader, FrameHeader
from pipeline.wire.subscribe.limit import Limit
from pipeline.wire.subscribe.payloads import Checked, PayloadDecoder

BACKLOG = 6  # frames for each stream
_RECORDED_BACKLOG = 256  # frames that come as packets, for a copy which needs every one
_MOST_RUNS = 1024

HasLeft = Callable[[], bool]  # whether the connection that first brought a run has ended


@dataclass(eq=False)
class Run:
    """Records how far one run of one topic on one endpoint has been received and confirmed."""

    endpoint: str
    topic: str
    id: str
    decoder: PayloadDecoder
    has_left: HasLeft
    waiting: int = 0  # frames that have come and are not yet taken
    expected: int | None = None  # the next seq
    gap: int = 0  # frames missed since the last one that was handed out
    is_lossless: bool = False
    is_of_a_job: bool = False
    end: EndHeader | None = None
    confirmed: int = 0  # what the publisher is to be told
    limit: Limit | None = None
    is_current: bool = True  # false once a newer run has its place, unless it is heard again

    @property
    def place(self) -> tuple[str, str]:
        return self.endpoint, self.topic


@dataclass(eq=False, slots=True)
class Arrival:
    """An arrival is a frame that has been received and checked, but not yet unpacked."""

    run: Run
    header: FrameHeader
    payload: Checked
    size: int  # in bytes, until it is unpacked
    received_ns: int
    missed: int = 0  # just before it; once it is handed out, all since the last whole frame


class Inbox:
    """Queues frames for the application, drops stale ones and counts those that are missed.

    A run is in `unconfirmed` while its publisher is owed a confirmation. There is no locking.
    """

    def __init__(self, latest: bool, max_bytes: int) -> None:
        self._latest, self._has_seen_an_end = latest, False
        self._most_bytes = (BACKLOG + 1) * max_bytes
        self._arrivals: deque[Arrival] = deque()
        self._counts, self._bytes = Counter[str](), Counter[str]()  # of those, by endpoint
        self._overfull: set[Run] = set()
        self.runs: dict[tuple[str, str, str], Run] = {}
        self.unconfirmed: set[Run] = set()
        self.missed_by_topic = Counter[str]()
        self.recorded: set[str | None] = set()  # topics whose packets are copied; None is any
        self.bells: dict[str, Callable[[], object]] = {}  # by topic: called when it has news

    def __bool__(self) -> bool:
        return bool(self._arrivals)

    @property
    def missed(self) -> int:
        return sum(list(self.missed_by_topic.values()))

    def runs_at(self, endpoint: str, topic: str) -> list[Run]:
        return [run for run in self.runs.values() if run.place == (endpoint, topic)]

    def open_run(self, run: Run) -> Run:
        if len(self.runs) >= _MOST_RUNS:
            del self.runs[next(iter(self.runs))]
        for older in self.runs_at(*run.place):
            older.is_current = False
            older.decoder.unmap()  # a crashed publisher's memory is not kept mapped
            if older.end:
                del self.runs[*older.place, older.id]
        self.runs[*run.place, run.id] = run
        return run

    def release(self) -> None:
        """Let go of every payload. Shared memory would stay mapped until the next collection."""
        self._arrivals.clear()
        for run in self.runs.values():
            run.decoder.unmap()

    def is_full(self, endpoint: str) -> bool:
        """Whether to stop reading. No publisher that keeps to the wire's rules gets here."""
        is_large = self._counts[endpoint] >= _MOST_RUNS or self._bytes[endpoint] > self._most_bytes
        return is_large or any(run.endpoint == endpoint for run in self._overfull)

    def is_repeat(self, run: Run, header: FrameHeader) -> bool:
        """After a lost connection, a publisher sends again what it does not know to be taken."""
        if header.delivery == "latest" or run.expected is None or header.seq >= run.expected:
            return False
        self.unconfirmed.add(run)
        return True

    def add(self, arrival: Arrival) -> None:
        run, header = arrival.run, arrival.header
        run.is_lossless, run.is_of_a_job = header.delivery != "latest", header.is_of_a_job
        run.is_current, arrival.missed = True, self._advance(run, header.seq)
        run.expected, run.waiting = header.seq + 1, run.waiting + 1
        self._arrivals.append(arrival)
        self._count(arrival, 1)
        self._ring(run)
        is_recorded = arrival.payload.coded and self.recorded & {run.topic, None}
        backlog = _RECORDED_BACKLOG if is_recorded else BACKLOG
        if self._latest:
            self._confirm(run, header.seq + 1)
            stale = [a for a in self._arrivals if a.run.place == run.place][:-1]
        elif run.waiting <= backlog:
            return
        elif run.is_lossless:
            self._overfull.add(run)
            return
        else:
            stale = [a for a in self._arrivals if a.run is run][:-backlog]
        if self._latest and stale:  # the newer frame keeps its stream's place in line
            self._arrivals.insert(self._arrivals.index(stale[0]), self._arrivals.pop())
        for old in stale:
            self._arrivals.remove(old)
            self._count(old, -1)
            self.note_missed(old)
            self.mark_taken(old)

    def finish(self, run: Run, header: EndHeader) -> None:
        if not run.end:
            self._advance(run, header.frames)
            run.expected = header.frames  # so that a frame that is sent again now is a repeat
        self._has_seen_an_end, run.end = True, header
        run.decoder.unmap()
        self.unconfirmed.add(run)
        self._confirm_end(run)
        self._ring(run)

    def pass_over(self, run: Run, header: FrameHeader) -> None:
        """Take a frame that cannot be made, before any that can. Its subscriber has yet to join."""
        run.is_lossless = header.delivery != "latest"
        self._confirm(run, header.seq + 1)

    def hand_out(self, topics: list[str] | None = None) -> Arrival | None:
        """Remove the oldest frame of these topics. It counts as waiting until `mark_taken`."""
        for arrival in self._arrivals:
            if topics is None or arrival.run.topic in topics:
                self._arrivals.remove(arrival)
                self._count(arrival, -1)
                arrival.missed, arrival.run.gap = arrival.missed + arrival.run.gap, 0
                return arrival
        return None

    def put_back(self, arrival: Arrival) -> None:
        self._arrivals.appendleft(arrival)
        self._count(arrival, 1)

    def forget(self, topic: str) -> None:
        while self.hand_out([topic]):
            pass
        for key, run in list(self.runs.items()):
            if run.topic == topic:
                del self.runs[key]
                self._overfull.discard(run)
        del self.missed_by_topic[topic]
        self.recorded.discard(topic)
        self.bells.pop(topic, None)

    def note_missed(self, arrival: Arrival) -> None:
        arrival.run.gap += arrival.missed + 1
        self.missed_by_topic[arrival.run.topic] += 1

    def note_left_out(self, arrival: Arrival) -> None:
        arrival.run.gap += arrival.missed

    def mark_taken(self, arrival: Arrival) -> None:
        run = arrival.run
        run.waiting -= 1
        if run.waiting <= BACKLOG:
            self._overfull.discard(run)
        self._confirm(run, arrival.header.seq + 1)
        self._confirm_end(run)

    def endings(self, endpoints: list[str], topics: list[str] | None) -> list[Run] | None:
        """The current runs of these endpoints, if all that were asked for have ended."""
        if not self._has_seen_an_end:  # this is asked for every frame
            return None
        runs = [run for run in self.runs.values() if run.is_current and run.endpoint in endpoints]
        runs = [run for run in runs if topics is None or run.topic in topics]
        if not all(run.end for run in runs):
            return None
        if topics is not None:
            has_endpoints = {run.endpoint for run in runs} >= set(endpoints)
            return runs if has_endpoints and {run.topic for run in runs} >= set(topics) else None
        closed = {run.endpoint for run in runs if run.end and not run.end.remaining}
        return runs if closed >= set(endpoints) else None

    def _ring(self, run: Run) -> None:
        if bell := self.bells.get(run.topic):
            bell()

    def _confirm(self, run: Run, count: int) -> None:
        if run.is_lossless and count > run.confirmed:
            run.confirmed = count
            self.unconfirmed.add(run)

    def _confirm_end(self, run: Run) -> None:
        """Every end is confirmed; that of a lossless stream only after its frames."""
        if run.end and (self._latest or not (run.is_lossless and run.waiting)):
            run.confirmed = run.end.frames + 1
            self.unconfirmed.add(run)

    def _count(self, arrival: Arrival, sign: int) -> None:
        self._counts[arrival.run.endpoint] += sign
        self._bytes[arrival.run.endpoint] += sign * arrival.size

    def _advance(self, run: Run, seq: int) -> int:
        """Count the gap before `seq`. What came before a subscriber did is not missed."""
        gap = 0 if run.expected is None else max(seq - run.expected, 0)
        if gap:
            self.missed_by_topic[run.topic] += gap
        return gap
