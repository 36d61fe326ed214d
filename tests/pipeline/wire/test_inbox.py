"""An `Inbox` and the `Subscription` that fills it, with no socket."""

import pytest

from pipeline.core.logs import Log
from pipeline.wire.subscribe.inbox import Inbox
from pipeline.wire.subscribe.payloads import DecodeOptions
from pipeline.wire.subscribe.subscription import IDLE_SECONDS, Interest, Subscription
from tests.pipeline.wire.support import end, message

ENDPOINT, SECOND = "ipc://x", 10**9


class End:
    def __init__(self, latest=False, max_bytes=100, **interest):
        self.inbox, self.disconnects, self.sent = Inbox(latest, max_bytes), 0, []
        interest, decoding = Interest(b"me", **interest), DecodeOptions(100, False, None)
        self.subscription = Subscription(
            ENDPOINT, interest, decoding, self.inbox, Log(), self._watch_sender
        )

    def _watch_sender(self):
        before = self.disconnects
        return lambda: self.disconnects != before

    def receive(self, parts, topic=None, now=0):
        parts = [topic or parts[0], *parts[1:]]
        return self.subscription.receive(list(map(memoryview, parts)), now)

    def play(self, text, delivery):
        """`3` is that frame, `.3` an end of 3 frames, and `t` takes one. Returns (seq, missed)."""
        taken = []
        for word in text.split():
            if word == "t":
                arrival = self.inbox.hand_out()
                taken.append((arrival.header.seq, arrival.missed))
                self.inbox.mark_taken(arrival)
            elif word[0] == ".":
                self.receive(end(int(word[1:])))
            else:
                self.receive(message(int(word), delivery=delivery))
            while self.inbox.unconfirmed:
                self.sent += self.subscription.confirm(self.inbox.unconfirmed.pop())
        return taken

    @property
    def counts(self):
        return [int(sent.split()[-1]) for sent in self.sent if sent.startswith(b"\2taken me ")]


@pytest.mark.parametrize(
    ("delivery", "latest", "text", "taken", "missed", "counts"),
    [
        ("lossless", False, "0 1", [], 0, []),
        ("lossless", False, "0 1 t t", [(0, 0), (1, 0)], 0, [1, 2]),
        ("lossless", False, "5 t", [(5, 0)], 0, [6]),
        ("lossless", False, "0 3 t t", [(0, 0), (3, 2)], 2, [1, 4]),
        ("lossless", False, "0 1 t 0 1 2 t t", [(0, 0), (1, 0), (2, 0)], 0, [1, 1, 1, 2, 3]),
        ("lossless", False, "0 .1 t", [(0, 0)], 0, [0, 2]),
        ("lossless", False, "0 t .3 .3", [(0, 0)], 2, [1, 4, 4]),
        ("lossless", False, "0 .3 1 2 t", [(0, 0)], 2, [0, 0, 0, 4]),  # none comes after the end
        ("lossless", False, ".2 0", [], 0, [3, 3]),
        ("lossless", True, "0 1 2 t", [(2, 2)], 2, [1, 2, 3]),
        ("latest", False, "0 1 t t", [(0, 0), (1, 0)], 0, []),
        ("latest", False, "0 1 2 3 4 5 6 7 t", [(2, 2)], 2, []),
        ("latest", False, "0 .1 t", [(0, 0)], 0, [2, 2]),
        ("latest", True, "0 t 1 4 5 t", [(0, 0), (5, 4)], 4, []),
    ],
)
def test_what_is_handed_out_missed_and_confirmed(delivery, latest, text, taken, missed, counts):
    side = End(latest)
    assert (side.play(text, delivery), side.inbox.missed, side.counts) == (taken, missed, counts)


def test_a_newer_frame_keeps_its_streams_place_in_line():
    side = End(latest=True)
    for topic, seq in [(b"a/", 0), (b"b/", 0), (b"a/", 1)]:
        side.receive(message(seq), topic)
    found = [side.inbox.hand_out() for _ in range(2)]
    assert [(each.run.topic, each.header.seq) for each in found] == [("a", 1), ("b", 0)]


@pytest.mark.parametrize(
    ("delivery", "text", "max_bytes", "is_full"),
    [
        ("lossless", "0 1 2 3 4 5", 100, False),
        ("lossless", "0 1 2 3 4 5 6", 100, True),
        ("lossless", "0 1 2 3 4 5 6 t", 100, False),
        ("latest", "0 1 2 3 4 5 6", 100, False),
        ("latest", "0 1", 1, True),
    ],
)
def test_when_an_endpoint_is_no_longer_read(delivery, text, max_bytes, is_full):
    (side := End(max_bytes=max_bytes)).play(text, delivery)
    assert (side.inbox.is_full(ENDPOINT), side.inbox.is_full("ipc://other")) == (is_full, False)


@pytest.mark.parametrize(
    ("topics", "ends", "has_ended"),
    [
        (None, {}, False),
        (None, {b"a/": 1}, False),
        (None, {b"a/": 0}, False),
        (None, {b"a/": 1, b"b/": 0}, True),
        (None, {b"a/": 2, b"b/": 1}, False),
        (["a"], {b"a/": 5}, True),
        (["a", "c"], {b"a/": 0}, False),
    ],
)
def test_when_the_streams_have_ended(topics, ends, has_ended):
    side = End(topics=topics)
    for topic in (b"a/", b"b/"):
        side.receive(message(0), topic)
    for topic, remaining in ends.items():
        side.receive(message(0, b"", type="end", frames=1, remaining=remaining), topic)
    assert bool(side.inbox.endings([ENDPOINT], topics)) == has_ended
    assert side.inbox.endings([ENDPOINT, "ipc://other"], topics) is None


@pytest.mark.parametrize(
    ("interest", "disconnects", "changes", "is_cut_short"),
    [
        ({}, 1, {}, True),
        ({}, 0, {}, False),
        ({}, 1, {"endless": True}, False),
        ({"follow": True}, 1, {}, False),
        ({"binds": True}, 1, {}, True),
    ],
)
def test_a_new_run_on_a_new_connection_cuts_a_job_short(
    interest, disconnects, changes, is_cut_short
):
    side = End(**interest)
    side.receive(message(0, delivery="lossless", **changes))
    (first,), side.disconnects = side.inbox.runs.values(), disconnects
    side.receive(message(0, delivery="lossless", run="1" * 16))
    assert (first.end is not None and not first.end.complete) == is_cut_short


@pytest.mark.parametrize("follow", [False, True])
def test_it_unsubscribes_once_it_has_confirmed_the_end_unless_it_follows(follow):
    side = End(topics=["main"], follow=follow)
    assert side.subscription.subscribe() == [b"\1main/", b"\1\xffhere me main/"]
    side.play("0 .1", "lossless")
    assert len(side.sent) == 1
    side.play("t", "lossless")
    assert side.sent[2:] == ([] if follow else [b"\0main/", b"\0\xffhere me main/"])


def test_an_inner_topic_is_confirmed_and_discarded():
    side = End(topics=["a"])
    assert side.receive(message(4), b"a/b/") == b"\2taken me 0000000000000000 5"
    assert side.receive(end(5), b"a/b/") == b"\2taken me 0000000000000000 6"
    assert not side.inbox


def test_only_a_latest_stream_is_ever_overdue_and_each_reconnect_doubles_the_wait():
    side = End()
    side.receive(message(0))
    overdue = side.subscription.overdue
    assert [overdue(n * SECOND) for n in (3, 4)] == [None, IDLE_SECONDS]
    assert [overdue(n * SECOND, least=60) for n in (60, 61)] == [None, IDLE_SECONDS]
    side.subscription.note_reconnect(4 * SECOND)
    assert [overdue(n * SECOND) for n in (10, 11)] == [None, 2 * IDLE_SECONDS]
    side.receive(message(1, delivery="lossless"))
    assert overdue(1000 * SECOND) is None
