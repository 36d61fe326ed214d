"""The queue between two threads, and the backlog of a live source's decoder."""

import random
import threading

import pytest

from pipeline.core.errors import Stopped
from pipeline.core.info import UNKNOWN
from pipeline.core.packet import Packet
from pipeline.core.plan import QueuePlan
from pipeline.engine.backlog import MOST_BYTES, Backlog, Skipped
from pipeline.engine.queue import PACKET, BoundedQueue


def test_a_queue_that_drops_gives_up_its_oldest_by_weight():
    queue, plan = BoundedQueue(threading.Event()), QueuePlan(2, drops=True)
    assert [queue.put(n, plan) for n in "abc"] == [[], [], ["a"]]
    assert [item for n in range(65) for item in queue.put(n, plan, PACKET)] == ["b", "c"]
    queue.close()
    assert list(queue) == list(range(65))


def test_a_queue_that_waits_loses_nothing_and_hears_a_stop():
    stop, plan = threading.Event(), QueuePlan(1, drops=False)
    queue = BoundedQueue(stop)
    producer = threading.Thread(target=lambda: [queue.put(n, plan) for n in range(100)])
    producer.start()
    items = iter(queue)
    assert [next(items) for _ in range(99)] == list(range(99))
    producer.join()
    assert not queue.is_idle
    stop.set()
    with pytest.raises(Stopped):
        queue.put(100, plan)
    queue.close()
    assert list(items) == [99]


def packet(number, group=5, size=1):
    """Ten come in each second."""
    is_key = number % group == 0
    return Packet(
        number, 0, UNKNOWN, 0.1, number / 10, 0, None, None, number * 10**8, is_key, size=size
    )


def drained(backlog):
    backlog.close()
    return [
        ("skipped", item.packets) if isinstance(item, Skipped) else getattr(item, "data", item)
        for item in backlog
    ]


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        ([packet(n) for n in range(15)], list(range(15))),
        ([packet(n) for n in range(16)], [("skipped", 5), *range(5, 16)]),
        ([packet(n) for n in range(10_001)], [("skipped", 9990), *range(9990, 10_001)]),
        ([packet(n, 100) for n in range(99)], list(range(99))),  # it has nowhere to skip to
        ([packet(0), "end", "start", packet(20)], [("skipped", 1), "end", "start", 20]),
        ([packet(n, size=MOST_BYTES // 3) for n in range(7)], [("skipped", 5), 5, 6]),
        ([packet(n, size=2 * MOST_BYTES) for n in (0, 5)], [("skipped", 1), 5]),
    ],
)
def test_what_a_decoder_finds_after_a_stall(items, expected):
    backlog = Backlog(1.0)
    for item in items:
        backlog.put(item)
    assert drained(backlog) == expected


@pytest.mark.parametrize("seed", range(100))
def test_every_packet_is_given_or_counted_and_none_without_what_it_refers_to(seed):
    dice, backlog, given = random.Random(seed), Backlog(1.0), []
    group, speed, items = dice.choice([1, 3, 10, 50]), dice.random(), iter(backlog)
    accounted = 0
    for number in range(300):
        backlog.put(packet(number, group, dice.choice([1000, 1000, MOST_BYTES // 9])))
        if dice.random() < speed and accounted <= number:
            given.append(item := next(items))
            accounted += getattr(item, "packets", 1)
    backlog.close()
    expected, is_whole = 0, True
    for item in (*given, *items):
        if isinstance(item, Skipped):
            assert (item.first, item.last) == (expected / 10, (expected + item.packets - 1) / 10)
            expected, is_whole = expected + item.packets, False
        else:
            assert item.data == expected
            assert is_whole or item.is_keyframe
            expected, is_whole = expected + 1, True
    assert expected == 300
