"""The publisher's side of the protocol for one topic, without a socket, lock, clock or log."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from pipeline.core.logs import counted
from pipeline.wire.header import WINDOW
from pipeline.wire.publish.audience import (
    MOST_CONFIRMING,
    Audience,
    Confirmed,
    Event,
    Left,
    Subscribed,
)

ANNOUNCE_SECONDS = 0.05  # a subscriber that has given no ID by then is taken to be plain


class Policy(NamedTuple):
    """Says how a topic is delivered. The fields after the first matter only if it is lossless."""

    is_lossless: bool
    subscribers: int = 1  # how many the first frame needs
    waits_at_start: bool = False  # for those, before the first frame is even offered
    needs_confirmation: bool = False  # plain subscribers do not count, as for shared memory
    reads_ahead: bool = False  # once all have left, to learn whether these are the last frames
    fails_on_loss: bool = False
    fails_on_refusal: bool = False  # of the handshake, by the collector that it connects to


class Dependent(list[Any]):
    """Holds the parts of a frame that needs earlier ones, and a way to make some that do not."""

    alone: Callable[[], list[Any]] | None = None


class Wait(Enum):
    """Names what must come before another frame may be offered."""

    SUBSCRIBER = auto()
    ROOM = auto()  # in the window, or in ZeroMQ's queue


@dataclass(slots=True)
class _Position:
    """A subscriber is sent the messages from seq `start`, and has confirmed those below `taken`."""

    start: int
    taken: int
    floor: int = -1  # it may have had this seq before, and then skips all below it as repeats


class SendState:
    """Decides what one run of a topic sends, sends again, waits for and reports as lost.

    Its events are `handle`, `offer`, `mark_sent` and `mark_ended`. Its decisions are `next_frame`,
    `blocker`, `owes_end`, `is_finished`, `warnings` and `loss`. The end message has seq `sent`.
    """

    def __init__(self, prefix: bytes, run: str, audience: Audience) -> None:
        self.prefix, self.run, self._audience = prefix, run, audience
        self.policy = Policy(is_lossless=False)
        self.peers = 0  # the socket's connections; read only if several subscribers are wanted
        self.sent = 0  # one past the highest seq so far
        self.next = 0  # the seq to send; it goes back for frames that were not taken
        self.oldest_needed = 0  # the first seq that may be sent again, as of the last `blocker`
        self.has_begun = self.has_ended = self._is_last = False
        self._has_newcomer = False  # who may lack the frames before the next
        self.is_idle = False  # its frames are not being made, for want of a subscriber
        self.warnings: list[tuple[str, ...]] = []  # a template, and its values after the endpoint
        self.loss: str | None = None  # how frames were first lost
        self.window: deque[tuple[int, list[Any]]] = deque(maxlen=WINDOW)
        self._covered = 0  # each frame below it was taken by someone who has left, or is reported
        self._positions = {
            k: _Position(0, 0) for k in audience.confirming if prefix.startswith(k[1])
        }
        self._count = audience.count(prefix)
        self._progress: tuple[object, float] = None, 0.0  # its last signs, and their time
        self._floors: dict[bytes, int] = {}  # of the subscribers that have left, by ID
        self._has_plain = audience.has_plain(prefix)
        # All plain subscribers as one. Each subscriber is plain until it has given its ID.
        self._plain = _Position(0, 0) if self._has_plain else None
        self._plain_since: float | None = None
        self.is_unconfirmed = False  # the last frame went to plain subscribers alone
        self._is_in_doubt = False  # and they have all left

    def handle(self, event: Event, during: int = -1) -> None:
        """Take in an event that the audience has just returned.

        ZeroMQ applies subscriptions inside a send, so pass the seq just sent as `during`.
        """
        if isinstance(event, Confirmed):
            for (id, _), position in self._positions.items() if event.run == self.run else ():
                if id == event.id and event.count > position.taken:
                    self._confirm(id, position, event.count)
        elif self.prefix.startswith(event.prefix):
            self._update_audience(event, during)
            self._has_newcomer |= isinstance(event, Subscribed) or self.next < self.sent

    def offer(self, seq: int, parts: list[Any]) -> None:
        """Add a lossless frame to the window. `blocker` says when there is room for one."""
        self.window.append((seq, parts))

    def withdraw(self) -> bool:
        """Take back the frame that was just offered. Return False if it has been sent."""
        return self.window[-1][0] >= self.sent and bool(self.window.pop())

    def next_frame(self, now: float) -> tuple[int, list[Any]] | None:
        """Return the seq and the parts of the frame to send now, if there is one."""
        if not self.has_unsent:
            return None
        if self._is_in_doubt:
            self._is_in_doubt = self.is_unconfirmed = False
            self._lose("left in mid-stream and confirmed nothing, so it may have missed frames")
        for frame in self.window if self._has_audience(now) else ():
            if frame[0] >= self.next:
                return frame
        return None

    def parts_for(self, parts: list[Any]) -> list[Any]:
        """Return a frame in the form that all of its subscribers can use."""
        if not (self._has_newcomer and isinstance(parts, Dependent)):
            return parts
        if not parts.alone and self.policy.is_lossless and len(self._positions) < 2:
            self._has_newcomer = False
            self._lose("has come too long after a keyframe, and gets nothing until the next")
        return parts.alone() if parts.alone else parts

    def mark_sent(self, seq: int, was_made: bool = True) -> None:
        """Record that ZeroMQ has accepted a frame, or has dropped one that is not lossless."""
        self._has_newcomer &= not was_made
        self.next = seq + 1
        self.sent = self.next if self.next > self.sent else self.sent
        if self._plain:
            self._plain.floor = seq
            self._plain = self._plain if self._has_plain else None
        self.is_unconfirmed = not self._positions
        if self.is_unconfirmed and self.window:
            self._covered = self.next
            if not self.has_unsent:
                self.window.clear()

    def mark_ended(self, is_last: bool) -> None:
        """Record that the end has been sent, and whether it was the last on the socket."""
        self.has_ended, self._is_last, self.next = True, is_last, self.sent + 1
        if self._plain:
            self._plain.floor = self.sent

    def blocker(self, now: float) -> Wait | None:
        """Return what must be waited for, or None if another frame may be offered."""
        if not self.sent:
            is_ready = not self.window and self._has_audience(now)
        else:
            self.oldest_needed = min([p.taken for p in self._positions.values()] or [self.next])
            has_room = len(self.window) < WINDOW or self.oldest_needed > self.window[0][0]
            reads_ahead = self.policy.reads_ahead and not self._count
            is_ready = has_room and (reads_ahead or not self.has_unsent)
        return None if is_ready else Wait.ROOM if self._has_audience(now) else Wait.SUBSCRIBER

    def stalled_for(self, now: float, *signs: object) -> float:
        """Return for how many seconds each call has had the same signs of progress."""
        self._progress = self._progress if signs == self._progress[0] else (signs, now)
        return now - self._progress[1]

    @property
    def has_subscribers(self) -> bool:
        return self._count > 0

    @property
    def has_unsent(self) -> bool:
        return bool(self.window) and self.window[-1][0] >= self.next

    @property
    def owes_end(self) -> bool:
        """Once no more frames will be offered: whether the end is to be sent now, perhaps again."""
        return self.next <= self.sent and not self.has_unsent

    @property
    def lagging(self) -> list[int]:
        """The last confirmation of each subscriber that has not confirmed the end."""
        return [each.taken for each in self._positions.values() if each.taken <= self.sent]

    @property
    def is_finished(self) -> bool:
        """Whether everyone has the end. A plain subscriber shows that by leaving."""
        is_confirmed = self.next > self.sent and not self.lagging
        return is_confirmed and not (self._is_last and self._audience.has_plain())

    def _has_audience(self, now: float) -> bool:
        wanted = 1 if self.sent else self.policy.subscribers
        # One subscriber may hold several matching subscriptions.
        is_enough = self._count >= wanted and (wanted == 1 or self.peers >= wanted)
        if not is_enough or len(self._positions) >= wanted:
            self._plain_since = None
            return is_enough
        self._plain_since = now if self._plain_since is None else self._plain_since
        return not self.policy.needs_confirmation and now - self._plain_since >= ANNOUNCE_SECONDS

    def _confirm(self, id: bytes, position: _Position, count: int) -> None:
        """A subscriber confirms the frames that it skips too, so those must not count as taken."""
        position.taken = count
        if position.floor > position.start and self.policy.is_lossless:
            if count == position.start + 1 and id not in self._floors:
                position.floor = -1  # it took the first frame that was sent, so it had no later one
            else:
                position.start = position.floor
                self._check_coverage()

    def _update_audience(self, event: Subscribed | Left, during: int) -> None:
        self._count = self._audience.count(self.prefix)
        self._has_plain = self._audience.has_plain(self.prefix)
        self._is_in_doubt |= self.is_unconfirmed and not self._count
        if (is_joining := isinstance(event, Subscribed)) or self._has_plain:
            self._plain = self._plain or _Position(self.next, 0)
            during = self._plain.floor = max(self._plain.floor, during)
        # Without an ID, this may be the first of the two events with which a subscriber leaves.
        if not self._has_plain and (event.id is not None or not self._count):
            self._plain = None
        if (id := event.id) is None:
            return
        if old := self._positions.pop((id, event.prefix), None):
            self._floors[id] = max(old.floor, old.start if old.start < self.next else -1)
            if len(self._floors) > MOST_CONFIRMING:
                del self._floors[next(iter(self._floors))]
        if is_joining:  # perhaps again, on a new connection
            floor = max(during, self._floors.get(id, -1))
            self._positions[id, event.prefix] = _Position(self.next, self.next, floor)
        if self.policy.is_lossless:
            if old:
                self._note_departure(old, event.prefix)
            self._check_coverage()

    def _note_departure(self, position: _Position, prefix: bytes) -> None:
        if position.start <= self._covered:
            self._covered = max(self._covered, position.taken)
            if not self._present():  # it may have confirmed frames that were to be sent again
                self.next = max(self.next, min(position.taken, self.sent))
        if self._plain and self._plain.start <= self._covered:
            self._covered = max(self._covered, self.next)
        is_incidental = prefix != self.prefix and prefix.endswith(b"/")  # "a/" matches "a/b/"
        untaken = self.sent - position.taken
        if untaken <= 0 or (is_incidental and self._covered >= self.sent):
            return
        # They can be sent again, and in order, if nobody who is still here has had a later one.
        others = self._present()
        is_kept = all(other.start >= self.next for other in others)
        is_kept &= not self._plain or self._plain.floor < 0  # a plain one skips no repeats
        template = "a subscriber left %s without taking the last %s sent%s"
        ending = "; they are kept for the next" * is_kept
        self.warnings.append((template, counted(untaken, "frame"), ending))
        if is_kept:
            self.next = min(self.next, position.taken)
            for other in others:
                other.start = other.taken = self.next

    def _present(self) -> list[_Position]:
        return [*self._positions.values(), *filter(None, [self._plain])]

    def _check_coverage(self) -> None:
        """Report the frames that nobody has taken, and that nobody who is here will take."""
        first = min(min((each.start for each in self._present()), default=0), self.sent)
        if first > self._covered:
            self._lose(f"left, and frames {self._covered} to {first - 1} were taken by nobody")
            self._covered = first

    def _lose(self, how: str) -> None:
        self.loss = self.loss or how
        self.warnings.append(("a subscriber of %s %s", how))
