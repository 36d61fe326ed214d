"""The promises of docs/subscribing.md, while subscribers join, stall, leave and reconnect."""

import random
from itertools import pairwise

from pipeline.wire.publish.state import Policy
from pipeline.wire.subscribe.inbox import BACKLOG
from tests.pipeline.wire.simulation import Client, PlainClient, Server

SEEDS = range(400)


class Trial:
    """`alone` lets a subscriber join only once the publisher knows that the last has gone."""

    def __init__(self, seed, is_lossless, alone=False):
        self.chance = chance = random.Random(seed)
        has_gaps = chance.random() < 0.2  # as a live source's frames may
        self.seqs = [n for n in range(chance.randint(1, 16)) if not has_gaps or n % 3 != 1]
        self.server = Server(Policy(is_lossless, reads_ahead=not has_gaps), self.seqs)
        self.is_lossless, self.alone = is_lossless, alone
        self.clients, self.living, self.plain = [], [], PlainClient()
        self.awaits_plain = not alone and chance.random() < 0.3
        if not alone:
            self.server.during_send = lambda: chance.random() < 0.3 and self.deliver()

    def run(self):
        """Mishaps, at rates of this trial's own, and then a calm in which it has to finish."""
        weights = {self.server.step: 6, self.server.flush: 2, self.deliver: 10}
        weights |= {self.read: 12, self.take: 8, self.connect: 4}
        for mishap in (self.join, self.stall, self.cut, self.leave):
            weights[mishap] = self.chance.choice([0.3, 1, 3])
        weights |= {self.join_plainly: 0.3, self.plain.read: 5, self.tick: 1}
        for action in self.chance.choices(list(weights), list(weights.values()), k=300):
            if action() is True and action == self.server.step:
                return
        for _ in range(100):
            self.server.now += 1
            self.plain.read()
            if self.server.state.next > self.server.state.sent:  # it came too late for the end
                self.plain.leave()
            for client in [client for client in self.living if not client.subscriptions]:
                client.cut()  # it has ended, though a cut may have lost its last confirmation
                self.living.remove(client)
            if not self.living:
                self.join()
            for client in self.living:
                if not client.connection:
                    self.server.accept(client)
                client.read()
                client.take()
            for connection in list(self.server.connections):
                self.server.deliver(connection)
            if self.server.step():
                return
        raise AssertionError("it never finished")

    def join(self):
        is_occupied = self.living or self.server.connections
        if len(self.living) < 3 and not (self.alone and is_occupied):
            latest = not self.is_lossless and self.chance.random() < 0.5
            topics, follow = self.chance.choice([None, ["main"]]), self.chance.random() < 0.3
            self.clients.append(client := Client(b"%d" % len(self.clients), topics, latest, follow))
            self.living.append(client)

    def join_plainly(self):
        if self.awaits_plain:
            self.awaits_plain = False
            self.server.accept(self.plain)

    def tick(self):
        self.server.now += 0.03

    def connect(self):
        for client in self._one():
            if not client.connection:
                self.server.accept(client)

    def deliver(self):
        if self.server.connections:
            self.server.deliver(self.chance.choice(self.server.connections))

    def read(self):
        for client in self._one():
            client.read()

    def take(self):
        for client in self._one():
            if not client.is_stalled:
                client.take()

    def stall(self):
        for client in self._one():
            client.is_stalled = not client.is_stalled

    def cut(self):
        for client in self._one():
            client.cut()

    def leave(self):
        for client in self._one():
            client.cut()
            self.living.remove(client)

    def _one(self):
        return self.chance.sample(self.living, min(len(self.living), 1))

    def untaken(self):
        return set(self.seqs).difference(self.plain.seqs, *(c.taken for c in self.clients))


def check_order_and_missed(client):
    while client.inbox:
        client.take()
    seqs = [seq for seq, _ in client.handed]
    for (before, _), (seq, missed) in pairwise(client.handed):
        assert seq > before
        assert missed == seq - before - 1
    if seqs:
        (run,) = client.inbox.runs.values()
        first = seqs[0] - client.handed[0][1]  # the first to arrive may have been dropped as stale
        published = (run.end.frames if run.end else seqs[-1] + 1) - first
        assert client.inbox.missed == published - len(seqs)


def failures(check):
    """The seeds for which it fails, so that one can be run alone."""
    found = {}
    for seed in SEEDS:
        try:
            check(seed)
        except AssertionError as error:
            found[seed] = str(error).partition("\n")[0]
    return found


def test_one_subscriber_after_another_takes_every_frame_and_no_loss_is_reported():
    def check(seed):
        (trial := Trial(seed, is_lossless=True, alone=True)).run()
        assert (trial.untaken(), trial.server.state.loss) == (set(), None)
        for client in trial.clients:
            check_order_and_missed(client)

    assert failures(check) == {}


def test_among_several_subscribers_every_frame_is_taken_or_a_loss_is_reported():
    def check(seed):
        (trial := Trial(seed, is_lossless=True)).run()
        assert not trial.untaken() or trial.server.state.loss
        assert trial.plain.seqs == sorted(set(trial.plain.seqs))
        for client in trial.clients:
            check_order_and_missed(client)

    assert failures(check) == {}


def test_a_latest_stream_never_waits_and_each_subscriber_counts_what_it_misses():
    def check(seed):
        (trial := Trial(seed, is_lossless=False)).run()
        assert (trial.server.state.warnings, trial.server.state.loss) == ([], None)
        for client in trial.clients:
            assert all(run.waiting <= BACKLOG + 1 for run in client.inbox.runs.values())
            check_order_and_missed(client)

    assert failures(check) == {}
