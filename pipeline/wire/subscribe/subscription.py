"""The subscriber's side of the protocol on one endpoint, without a socket or a clock."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, NoReturn

from pipeline.core.logs import Log
from pipeline.wire.endpoints import is_local
from pipeline.wire.header import HERE, TAKEN, EndHeader, FrameHeader, decode_header
from pipeline.wire.subscribe.inbox import Arrival, HasLeft, Inbox, Run
from pipeline.wire.subscribe.payloads import Checked, DecodeOptions, PayloadDecoder

IDLE_SECONDS = 3.0  # of silence from a `latest` publisher, before its connection is renewed


class Interest(NamedTuple):
    """Says who a subscriber is, and what it asks of every endpoint."""

    id: bytes
    topics: list[str] | None = None  # None is all of them
    follow: bool = False  # go on to a topic's next run
    binds: bool = False


class Subscription:
    """Files the messages of one XSUB socket in the inbox, and returns the bytes to send back."""

    def __init__(
        self,
        endpoint: str,
        interest: Interest,
        decoding: DecodeOptions,
        inbox: Inbox,
        log: Log,
        watch_sender: Callable[[], HasLeft],  # of the message that begins a run
    ) -> None:
        self._endpoint, self._decoding, self._inbox, self._log = endpoint, decoding, inbox, log
        self._id, self._topics, self._follow, _ = interest
        self._watch_sender = watch_sender
        self._prefixes = [self._prefix_of(topic) for topic in self._topics or [""]]
        self._ended: set[bytes] = set()  # prefixes from which no further run is wanted
        self._idle: tuple[int, float] | None = None  # when last heard, and the seconds to wait

    def subscribe(self) -> list[bytes]:
        """Return the first messages. A publisher that hears our ID is already sending to us."""
        return [b"\1" + each for each in (*self._prefixes, *map(self._here, self._prefixes))]

    def add_topic(self, topic: str) -> list[bytes]:
        """Return the messages to send, as do `subscribe` and `remove_topic`."""
        self._topics = [*(self._topics or ()), topic]
        self._prefixes.append(prefix := self._prefix_of(topic))
        return [b"\1" + prefix, b"\1" + self._here(prefix)]

    def remove_topic(self, topic: str) -> list[bytes]:
        self._topics = [other for other in self._topics or () if other != topic]
        self._ended.discard(prefix := self._prefix_of(topic))
        self._inbox.forget(topic)
        if prefix not in self._prefixes:
            return []
        self._prefixes.remove(prefix)
        return [b"\0" + prefix, b"\0" + self._here(prefix)]

    def receive(self, parts: Sequence[memoryview], now_ns: int) -> bytes | None:
        """File a message, and return any reply. Raises ValueError for one that must be skipped."""
        if len(parts) != 3:
            raise ValueError("it does not have three parts")
        if len(parts[0]) > 256 or not (name := bytes(parts[0])).endswith(b"/"):
            raise ValueError("its topic is not a name and a slash")
        topic = name[:-1].decode(errors="replace")
        if (header := decode_header(parts[1])) is None:
            return None
        if self._topics is not None and topic not in self._topics:  # "a/" also matches "a/b/"
            is_incidental = any(name.startswith(prefix) for prefix in self._prefixes)
            return self._discard(topic, header) if is_incidental else None
        run = self._inbox.runs.get((self._endpoint, topic, header.run))
        if run := run or self._open_run(topic, header.run):
            if isinstance(header, EndHeader):
                self._finish(run, header)
            elif not self._inbox.is_repeat(run, header):
                self._add(run, header, parts[2], now_ns)
        return None

    def confirm(self, run: Run) -> list[bytes]:
        """Return the messages to send for a run that has been popped from `Inbox.unconfirmed`."""
        taken, prefix = self._taken(run.id, run.confirmed), self._prefix_of(run.topic)
        if prefix in self._ended and prefix in self._prefixes and self._is_settled(prefix):
            self._prefixes.remove(prefix)  # or the endpoint's next job would count on us
            return [taken, b"\0" + prefix, b"\0" + self._here(prefix)]
        return [taken]

    def overdue(self, now_ns: int, least: float = 0) -> float | None:
        """Return the seconds that a `latest` stream may be silent, if it has been for longer."""
        if self._idle and now_ns - self._idle[0] > max(self._idle[1], least) * 1e9:
            return self._idle[1]
        return None  # a lossless publisher may rightly be waiting for someone else

    def note_reconnect(self, now_ns: int) -> None:
        self._idle = self._idle and (now_ns, min(2 * self._idle[1], 60))

    def _discard(self, topic: str, header: FrameHeader | EndHeader) -> bytes:
        if isinstance(header, EndHeader):
            return self._taken(header.run, header.frames + 1)
        if header.seq == 0 and header.delivery != "latest":
            template = "by its prefix, this counts as a subscriber of %s, whose frames it discards"
            self._log.warning(template, topic)
        return self._taken(header.run, header.seq + 1)

    def _open_run(self, topic: str, id: str) -> Run | None:
        endpoint, has_left = self._endpoint, self._watch_sender()
        for old in () if self._follow else self._inbox.runs_at(endpoint, topic):
            if old.is_of_a_job and not old.end and old.has_left():  # it has crashed
                frames = old.expected or 0
                end = EndHeader(v=1, stream=topic, run=old.id, frames=frames, complete=False)
                self._finish(old, end)
        if self._prefix_of(topic) in self._ended:
            return None
        decoder = PayloadDecoder(self._decoding, is_local(endpoint), self._log)
        return self._inbox.open_run(Run(endpoint, topic, id, decoder, has_left))

    def _add(self, run: Run, header: FrameHeader, payload: memoryview, now_ns: int) -> None:
        is_latest = header.delivery == "latest"
        self._idle = (now_ns, IDLE_SECONDS) if is_latest else None
        try:
            checked, size = run.decoder.check(header, payload), len(payload)
        except ValueError as error:
            if is_latest:
                raise
            # The application hears of it in turn.
            checked, size = Checked(partial(_refuse, str(error))), 0
        if checked.unpack or run.expected is not None:
            self._inbox.add(Arrival(run, header, checked, size, now_ns))
        else:
            self._inbox.pass_over(run, header)

    def _finish(self, run: Run, header: EndHeader) -> None:
        self._idle = None
        self._inbox.finish(run, header)
        runs = [r for r in self._runs_under(self._prefix_of(run.topic)) if r.is_current]
        is_last = self._topics or any(r.end and not r.end.remaining for r in runs)
        if not self._follow and is_last and all(r.end for r in runs):
            self._ended.add(self._prefix_of(run.topic))

    def _is_settled(self, prefix: bytes) -> bool:
        """Whether each end has been confirmed."""
        runs = [run for run in self._runs_under(prefix) if run.end or run.is_current]
        return all(
            r.end and r.confirmed > r.end.frames and r not in self._inbox.unconfirmed for r in runs
        )

    def _runs_under(self, prefix: bytes) -> list[Run]:
        runs = (run for run in self._inbox.runs.values() if run.endpoint == self._endpoint)
        return [run for run in runs if self._prefix_of(run.topic) == prefix]

    def _prefix_of(self, topic: str) -> bytes:
        return b"" if self._topics is None else f"{topic}/".encode()

    def _here(self, prefix: bytes) -> bytes:
        return HERE + self._id + b" " + prefix

    def _taken(self, run: str, count: int) -> bytes:
        return b"%b%b %b %d" % (TAKEN, self._id, run.encode(), count)


def _refuse(why: str) -> NoReturn:
    raise ValueError(why)
