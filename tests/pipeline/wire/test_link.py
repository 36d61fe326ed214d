"""A link of any speed, in simulated time."""

import random
from collections import Counter, deque

import pytest

from pipeline.wire.publish.link import Link


def carry(topics, size, rate_at, seconds=20):
    """Return when each frame that got through was offered, its topic and its age on arrival."""
    link, queue, acked, arrived = Link(), deque(), 0, []
    for tick in range(1000 * seconds):
        now, room = 1 + tick / 1000, round(rate_at(tick / 1000) / 1000)
        for topic, period in topics.items():
            unacked = min(sum(frame[0] for frame in queue), 40_000)
            if tick % period == 0 and link.admits(topic, size, now, unacked, acked):
                queue.append([size, now, topic])
        while queue and room:
            sent = min(room, queue[0][0])
            room, acked, queue[0][0] = room - sent, acked + sent, queue[0][0] - sent
            if not queue[0][0]:
                _, offered, topic = queue.popleft()
                arrived.append((offered - 1, topic, now - offered))
    return arrived


@pytest.mark.parametrize("seed", range(8))
def test_a_slow_link_is_kept_busy_with_fresh_frames_of_every_topic(seed):
    chance = random.Random(seed)
    topics = {bytes([n]): chance.choice([33, 40, 100]) for n in range(chance.randint(2, 8))}
    size, each_second = chance.choice([20_000, 100_000, 3_000_000]), chance.uniform(4, 15)
    settled = [f for f in carry(topics, size, lambda _: size * each_second) if f[0] > 10]
    assert max(age for *_, age in settled) < 0.8
    assert len(settled) > 8 * each_second
    shares = Counter(topic for _, topic, _ in settled)
    assert min(shares[topic] for topic in topics) >= max(shares.values()) / 3


def test_a_link_that_recovers_carries_every_frame_again():
    topics = {bytes([n]): 40 for n in range(4)}
    arrived = carry(topics, 100_000, lambda now: 5e5 if now < 5 else 12e6)
    assert sum(10 <= offered + 1e-6 < 19 for offered, *_ in arrived) == 4 * 25 * 9
