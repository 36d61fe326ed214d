"""Both ends' state machines, joined by connections that behave as ZeroMQ's do, with no socket."""

import json
from collections import Counter, deque

from pipeline.core.logs import Log
from pipeline.wire.header import HERE, WINDOW
from pipeline.wire.publish.audience import Audience, Confirmed
from pipeline.wire.publish.publisher import QUEUE
from pipeline.wire.publish.state import SendState
from pipeline.wire.subscribe.inbox import Inbox
from pipeline.wire.subscribe.payloads import DecodeOptions
from pipeline.wire.subscribe.subscription import Interest, Subscription
from tests.pipeline.wire.support import end, message

RUN = "0" * 16


class Connection:
    def __init__(self, client):
        self.client, self.is_cut = client, False
        self.down, self.up = deque(), deque(sorted(client.subscriptions))
        self.subscriptions = set()  # as the publisher's socket knows them
        self.seqs = None  # those that it has been sent since its ID was heard


class Client:
    """A subscriber, with an application that takes one frame at a time."""

    def __init__(self, name, topics, latest, follow):
        self.id, self.inbox, self.disconnects = name, Inbox(latest, 100), 0
        interest, decoding = Interest(name, topics, follow), DecodeOptions(100, False, None)
        self.protocol = Subscription(
            "ipc://x", interest, decoding, self.inbox, Log(), self._watch_sender
        )
        self.subscriptions = set(self.protocol.subscribe())
        self.connection = self.in_hand = None
        self.is_stalled = False
        self.handed, self.taken = [], set()  # (seq, missed) of each frame; seqs

    def read(self):
        if self.connection and self.connection.down:
            self.protocol.receive(list(map(memoryview, self.connection.down.popleft())), 0)
            self._confirm()

    def take(self):
        if self.in_hand:
            self.taken.add(self.in_hand.header.seq)
            self.inbox.mark_taken(self.in_hand)
        self.in_hand = self.inbox.hand_out() if self.inbox else None
        if arrival := self.in_hand:
            assert arrival.payload.unpack()[1].tobytes() == b"%4d" % arrival.header.seq
            self.handed.append((arrival.header.seq, arrival.missed))
        self._confirm()

    def cut(self):
        """What is on its way in either direction is lost."""
        if self.connection:
            self.connection.is_cut = True
            self.connection.up.clear()
            self.connection, self.disconnects = None, self.disconnects + 1

    def _watch_sender(self):
        before = self.disconnects
        return lambda: self.disconnects != before

    def _confirm(self):
        while self.inbox.unconfirmed:
            for sent in self.protocol.confirm(self.inbox.unconfirmed.pop()):
                if sent[:1] == b"\0":
                    self.subscriptions.remove(b"\1" + sent[1:])
                if self.connection:
                    self.connection.up.append(sent)


class PlainClient:
    """A SUB socket that reads all that comes, and leaves once it has the end."""

    def __init__(self):
        self.subscriptions, self.connection, self.seqs = {b"\1"}, None, []

    def read(self):
        while self.connection and self.connection.down:
            header = json.loads(self.connection.down.popleft()[1])
            if header["type"] == "frame":
                self.seqs.append(header["seq"])
            else:
                self.leave()

    def leave(self):
        if self.connection:
            self.connection.up.clear()
            self.connection.is_cut, self.connection = True, None


class Server:
    """A publisher of one topic. Its calls to the `SendState` are in the order of `Publisher`'s."""

    def __init__(self, policy, seqs):
        self.audience, self.seqs, self.now = Audience(), deque(seqs), 0.0
        self.state = SendState(b"main/", RUN, self.audience)
        self.state.policy, self.delivery = policy, "lossless" if policy.is_lossless else "latest"
        self.connections, self._pending, self._confirmed = [], deque(), Counter()
        self.during_send = lambda: None  # ZeroMQ acts on subscriptions inside a send too

    def accept(self, client):
        client.connection = Connection(client)
        self.connections.append(client.connection)

    def deliver(self, connection):
        """What is on its way reaches the socket, or else the news that the connection is cut."""
        if connection.is_cut:
            self.connections.remove(connection)
            gone = sorted(connection.subscriptions)
            self._pending += [(connection, b"\0" + prefix) for prefix in gone]
        while connection.up:
            self._pending.append((connection, sent := connection.up.popleft()))
            if sent[:1] in b"\0\1":
                connection.subscriptions ^= {sent[1:]}

    def step(self):
        """One turn of the stream's thread. Returns whether the topic has finished."""
        state = self.state
        wait = self.flush()
        if not self.seqs:
            is_due = state.owes_end or not state.policy.is_lossless  # that one is repeated
            if is_due and self._try_send(None, end(state.sent)):
                state.mark_ended(is_last=True)
                self._receive(during=state.sent)
            return state.is_finished
        if not state.policy.is_lossless:
            self._try_send(None, self._frame(self.seqs[0]))
            state.mark_sent(self.seqs.popleft())
        elif not wait:
            state.offer(self.seqs[0], self._frame(self.seqs.popleft()))
            self.flush()
        return False

    def flush(self):
        self._receive()
        while (frame := self.state.next_frame(self.now)) and self._try_send(*frame):
            self.state.mark_sent(frame[0])
            self._receive(during=frame[0])
        return self.state.blocker(self.now)

    def _frame(self, seq):
        return message(seq, b"%4d" % seq, delivery=self.delivery)

    def _try_send(self, seq, parts):
        self.during_send()
        matching = [c for c in self.connections if c.subscriptions & {b"", b"main/"}]
        if self.state.policy.is_lossless and any(len(c.down) >= QUEUE for c in matching):
            return False
        for connection in matching:
            if len(connection.down) < QUEUE:
                connection.down.append(parts)
            if seq is not None and connection.seqs is not None and not connection.is_cut:
                connection.seqs.add(seq)
                confirmed = self._confirmed[connection.client.id]
                assert sum(each >= confirmed for each in connection.seqs) <= WINDOW
        return True

    def _receive(self, during=-1):
        while self._pending:
            connection, received = self._pending.popleft()
            if event := self.audience.receive(received):
                self.state.handle(event, during)
            if received[1:].startswith(HERE):
                connection.seqs = set() if received[0] else None
            elif isinstance(event, Confirmed):
                self._confirmed[event.id] = max(self._confirmed[event.id], event.count)
