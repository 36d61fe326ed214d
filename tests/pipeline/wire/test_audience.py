import pytest

from pipeline.wire.publish import audience as module
from pipeline.wire.publish.audience import Audience, Confirmed, Left, Subscribed

JOINS, LEAVES = [b"\1a/", b"\1\xffhere x a/"], [b"\0a/", b"\0\xffhere x a/"]


def after(messages):
    audience = Audience()
    return audience, [audience.receive(message) for message in messages]


@pytest.mark.parametrize(
    ("messages", "last"),
    [
        ([b"\1"], Subscribed(b"")),
        ([b"\1a/", b"\0a/"], Left(b"a/")),
        (JOINS, Subscribed(b"a/", b"x")),
        ([b"\1\xffhere x "], Subscribed(b"", b"x")),
        ([b"\1\xffhere x a b/"], Subscribed(b"a b/", b"x")),
        (JOINS + LEAVES, Left(b"a/", b"x")),
        (JOINS * 2, Subscribed(b"a/", b"x")),
        (JOINS * 2 + LEAVES, Left(b"a/")),  # only its old connection
        (JOINS * 2 + LEAVES * 2, Left(b"a/", b"x")),
        (LEAVES, None),
        ([b"\2taken x run 7"], Confirmed(b"x", "run", 7)),
        ([b"\2taken x \xff 7"], Confirmed(b"x", "\xff", 7)),
        ([b"\2taken x run"], None),
        ([b"\2taken x run -1"], None),
        ([b"\2taken x run 1 2"], None),
        ([b"\2taken x run " + b"9" * 20], None),
        ([b"\3"], None),
        ([b""], None),
    ],
)
def test_each_message_becomes_an_event(messages, last):
    assert after(messages)[1][-1] == last


@pytest.mark.parametrize(
    ("messages", "count", "has_plain", "any_plain"),
    [
        ([], 0, False, False),
        ([b"\1", b"\1a", b"\1a/", b"\1a/"], 4, True, True),
        ([b"\1a/b/", b"\1b/"], 0, False, True),
        ([b"\0a/", b"\1a/"], 1, True, True),
        (JOINS, 1, False, False),
        (JOINS[:1], 1, True, True),
        (JOINS * 2, 2, False, False),
        ([*JOINS, b"\1a/"], 2, True, True),
        (JOINS + LEAVES[:1], 0, False, False),
    ],
)
def test_the_subscribers_of_a_topic_are_counted_by_prefix(messages, count, has_plain, any_plain):
    audience, _ = after(messages)
    found = audience.count(b"a/"), audience.has_plain(b"a/"), audience.has_plain()
    assert found == (count, has_plain, any_plain)


def test_unsubscribing_all_leaves_nobody():
    audience, _ = after([*JOINS, *JOINS, b"\1", b"\1"])
    events = [audience.receive(message) for message in audience.unsubscribe_all()]
    assert events[-1] == Left(b"a/", b"x")
    assert (audience.count(b"a/"), audience.unsubscribe_all()) == (0, [])


def test_only_so_many_ids_are_kept(monkeypatch):
    monkeypatch.setattr(module, "MOST_CONFIRMING", 1)
    _, events = after([b"\1\xffhere x ", b"\1\xffhere y ", b"\1\xffhere x "])
    assert events == [Subscribed(b"", b"x"), None, Subscribed(b"", b"x")]
