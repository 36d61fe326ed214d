"""One endpoint of a subscriber: what it asks for there, and what it makes of each message."""

import time
from functools import partial
from typing import Any, NoReturn

import zmq

from pipeline.core.logs import Log
from pipeline.wire.endpoints import is_local
from pipeline.wire.header import HERE, TAKEN, EndHeader, FrameHeader, decode_header
from pipeline.wire.subscribe.inbox import Arrival, Inbox, Run
from pipeline.wire.subscribe.payloads import Payloads, Wishes
from pipeline.wire.transport.monitored import Link

IDLE_SECONDS = 3.0  # of silence from a `latest` publisher, before its connection is renewed

_NOBLOCK = int(zmq.NOBLOCK)


class Subscription:
    def __init__(
        self,
        link: Link,
        reader: bytes,
        topics: list[str] | None,
        follow: bool,
        inbox: Inbox,
        wishes: Wishes,
        log: Log,
    ) -> None:
        self.link, self._reader, self._topics, self._follow = link, reader, topics, follow
        self._inbox, self._wishes, self._log = inbox, wishes, log
        self._prefixes = [b""] if topics is None else [f"{topic}/".encode() for topic in topics]
        self._ended: set[bytes] = set()  # prefixes from which no further run is wanted
        self._idle: tuple[float, float] | None = None  # when last heard, and how long to wait
        # In this order, so that a publisher that counts us as a reader is already sending to us.
        for prefix in (*self._prefixes, *map(self._announcement, self._prefixes)):
            link.socket.send(b"\1" + prefix)

    def receive(self) -> None:
        """Files one message that is waiting. Raises ValueError for one that must be skipped."""
        socket = self.link.socket
        parts: list[Any] = [socket.recv(_NOBLOCK, copy=False)]
        while parts[-1].more:
            parts = [*parts[:3], socket.recv(_NOBLOCK, copy=False)]
        if len(parts) != 3:
            raise ValueError("it does not have three parts")
        if len(parts[0]) > 256 or not parts[0].bytes.endswith(b"/"):
            raise ValueError("its topic is not a name and a slash")
        topic = parts[0].bytes[:-1].decode(errors="replace")
        if (header := decode_header(parts[1].buffer)) is None:
            return
        if self._topics is not None and topic not in self._topics:  # "a/" also matches "a/b/"
            self._discard(topic, header)
        elif run := self._inbox.runs.get((self.link.endpoint, topic, header.run)) or self._open_run(
            topic, header.run
        ):
            if isinstance(header, EndHeader):
                self._finish(run, header)
            elif not self._inbox.is_repeat(run, header):
                self._add(run, header, parts[2].buffer)

    def confirm(self, run: Run) -> None:
        self._tell(run.id, run.confirmed)
        # Or the next job on this endpoint would take us for its subscriber.
        prefix = self._prefix_of(run.topic)
        if prefix in self._ended and prefix in self._prefixes and self._is_settled(prefix):
            self._prefixes.remove(prefix)
            for subscription in (prefix, self._announcement(prefix)):
                self.link.socket.send(b"\0" + subscription, _NOBLOCK)

    def renew_if_idle(self) -> None:
        """Not for a lossless stream, whose publisher may rightly be waiting for someone else."""
        if not self._idle or not self.link.peers:
            return
        (heard, timeout), now = self._idle, time.monotonic()
        if now - heard > timeout and not any(
            p.is_receiving(timeout) for p in self.link.peers.values()
        ):
            self.link.redial()
            self._idle = now, min(2 * timeout, 60)

    def _discard(self, topic: str, header: FrameHeader | EndHeader) -> None:
        if isinstance(header, EndHeader):
            self._tell(header.run, header.frames + 1)
            return
        self._tell(header.run, header.seq + 1)
        if header.seq == 0 and header.delivery != "latest":
            template = "by its prefix, this counts as a subscriber of %s, whose frames it discards"
            self._log.warning(template, topic)

    def _open_run(self, topic: str, id: str) -> Run | None:
        link, inbox = self.link, self._inbox
        link.read_events()
        for old in inbox.runs_at(link.endpoint, topic) if not (self._follow or link.binds) else ():
            if old.is_of_a_job and not old.end and old.connection != link.losses:  # it has crashed
                frames = old.expected or 0
                self._finish(
                    old, EndHeader(v=1, stream=topic, run=old.id, frames=frames, complete=False)
                )
        if self._prefix_of(topic) in self._ended:
            return None
        payloads = Payloads(self._wishes, is_local(link.endpoint), self._log)
        return inbox.open_run(Run(link.endpoint, topic, id, payloads, link.losses))

    def _add(self, run: Run, header: FrameHeader, payload: memoryview) -> None:
        is_latest = header.delivery == "latest"
        self._idle = (time.monotonic(), IDLE_SECONDS) if is_latest else None
        try:
            unpack, size = run.payloads.check(header, payload), len(payload)
        except ValueError as error:
            if is_latest:
                raise
            unpack, size = partial(_refuse, str(error)), 0  # the application hears of it in turn
        self._inbox.add(Arrival(run, header, unpack, size, time.monotonic_ns()))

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
        runs = (run for run in self._inbox.runs.values() if run.endpoint == self.link.endpoint)
        return [run for run in runs if self._prefix_of(run.topic) == prefix]

    def _prefix_of(self, topic: str) -> bytes:
        return b"" if self._topics is None else f"{topic}/".encode()

    def _announcement(self, prefix: bytes) -> bytes:
        return HERE + self._reader + b" " + prefix

    def _tell(self, run: str, count: int) -> None:
        self.link.socket.send(b"%b%b %b %d" % (TAKEN, self._reader, run.encode(), count), _NOBLOCK)


def _refuse(why: str) -> NoReturn:
    raise ValueError(why)
