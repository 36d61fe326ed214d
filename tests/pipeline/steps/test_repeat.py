"""However late frames come, each tick has one frame and each frame is accounted for."""

import random
from fractions import Fraction

import pytest

from pipeline.core.info import UNKNOWN
from pipeline.core.picture import Delivery, Picture
from pipeline.steps.repeat import Repeater


@pytest.mark.parametrize("seed", range(30))
def test_repeats_on_time_leave_no_tick_out_and_none_twice(seed):
    chance, repeater, made, tick, now = random.Random(seed), Repeater(Fraction(10), 5), [], 0, 1.0
    for _ in range(50):
        now = max(now, 1 + tick / 10 + chance.choice([0, 0, 0.05, 0.9]))
        while (due := repeater.due) and due < now:
            made += repeater.repeat(0)
        frame = Delivery(tick, None, Picture(UNKNOWN, tick / 10, tick), None, None, None, 1, 0)
        made += repeater.push(frame, now)
        tick += chance.choice([1, 1, 2, 12])
    made += repeater.finish(tick / 10, 0)
    assert [round(each.time * 10) for each in made] == [each.seq for each in made]
    assert [each.seq for each in made] == list(range(len(made)))
    assert all(each.source.pts <= each.seq for each in made)
    assert len({each.source.pts for each in made}) == 50 - repeater.overtaken
    assert len(made) == 50 - repeater.overtaken + repeater.repeats
