"""Who takes a picture, and what a constant rate makes of that."""

import math
import random
from fractions import Fraction

import pytest

from pipeline.core.info import SourceInfo
from pipeline.core.picture import Delivery, Picture
from pipeline.core.plan import Demand, Rate
from pipeline.steps.repeat import Repeater
from pipeline.steps.select import Selector

ALL, NONE, INFO = Rate("all"), Rate("none"), SourceInfo(rate=Fraction(10))


def chosen(times, *rates, selector=None, **demand):
    selector = selector or Selector(Demand(**demand), dict(enumerate(rates)))
    pictures = [Picture(INFO, time) for time in times]
    for picture in pictures:
        selector.choose(picture)
    return pictures


def takers(pictures):
    return [picture.choice.takers for picture in pictures]


def test_the_times_survive_any_stamps():
    stamps = [7, 7.5, 7.5, math.nan, 3, 3.2, 1e12, math.nan, 4]
    times = [picture.time - 7 for picture in chosen(stamps, ALL)]
    assert times == pytest.approx([0, 0.5, 0.6, 0.7, 0.8, 1, 1.1, 1.2, 1.3])


def test_repeated_and_misplaced_stamps_do_not_lengthen_a_clip():
    stamps = [0, 1, 1, 3, 5, 4, 6, 7, 8, 9, 10, 11, 12]
    times = [picture.time for picture in chosen([n / 10 for n in stamps], ALL)]
    assert times == sorted(set(times))
    assert times[-1] == pytest.approx(1.2)


def test_sound_times_pass_to_the_last_bit():
    dice, times = random.Random(1), [0.0]
    for _ in range(5000):
        times.append(times[-1] + dice.uniform(0.001, 3))
    assert [picture.time for picture in chosen(times, ALL)] == times


def test_a_reading_may_follow_after_any_time_but_never_before_the_last():
    selector = Selector(Demand(), {0: ALL})
    found = chosen([0, 0.1], selector=selector)
    for stamps in ([9000, 9000.1], [5, 5.1]):
        selector.restart(0)
        found += chosen(stamps, selector=selector)
    assert [p.time for p in found] == pytest.approx([0, 0.1, 9000, 9000.1, 9000.2, 9000.3])


@pytest.mark.parametrize(
    ("demand", "inside", "last"),
    [
        ({}, [0, 1, 2, 3, 4, 5], None),
        ({"start": 0.2}, [2, 3, 4, 5], None),
        ({"start": 0.15, "end": 0.4}, [2, 3], 4),
        ({"start": 0.1, "frames": 2}, [1, 2], 2),
        ({"start": 9}, [], None),
    ],
)
def test_the_window_and_the_limit(demand, inside, last):
    found = chosen([n / 10 for n in range(6)], ALL, NONE, **demand)
    assert [n for n, p in enumerate(found) if p.choice.takers] == inside
    assert list(filter(None, takers(found))) == [{0: seq} for seq in range(len(inside))]
    assert next((n for n, p in enumerate(found) if p.choice.is_last), None) == last


def test_a_limit_takes_the_first_picture_of_each_slot_counted_from_the_first_inside():
    found = chosen([n / 10 for n in range(10)], Rate("at most", Fraction(4)), start=0.3)
    assert [n for n, each in enumerate(takers(found)) if each] == [3, 6, 8]


def uneven_times(dice):
    steps = [
        dice.choice([0.1, 0.1, 0.1, dice.uniform(0.001, 0.2), dice.uniform(0, 3)])
        for _ in range(60)
    ]
    return [sum(steps[:n]) for n in range(60)]


def at_rate(pictures, selector, fps, longest_fill=math.inf):
    """For each tick, its time and the number of its picture, as the engine would deliver them."""
    repeater, taken = Repeater(fps, longest_fill), []
    for number, picture in enumerate(pictures):
        if picture.choice.late_takers:
            taken.append((number - 1, picture.choice.late_takers[0]))
        if picture.choice.takers:
            taken.append((number, picture.choice.takers[0]))
    if late := selector.finish():
        taken.append((len(pictures) - 1, late[0]))
    deliveries = (Delivery(tick, None, pictures[n], n, None, None, 1, 0) for n, tick in taken)
    frames = [frame for each in deliveries for frame in repeater.push(each)]
    frames += repeater.finish(pictures[-1].time + 0.1, 0)
    assert [frame.seq for frame in frames] == list(range(len(frames)))
    assert len(frames) == len(taken) + repeater.repeats
    return [(frame.time, frame.frame) for frame in frames]


@pytest.mark.parametrize("seed", range(200))
def test_each_tick_gets_the_picture_on_show_and_only_those_pictures_are_wanted(seed):
    dice = random.Random(seed)
    times, fps = uneven_times(dice), Fraction(dice.randint(1, 400), 10)
    selector = Selector(Demand(), {0: Rate("constant", fps)})
    pictures = [Picture(INFO, time) for time in times]
    nexts = [*times[1:], times[-1] + 0.1]
    wanted = {n for n, picture in enumerate(pictures) if selector.wants(picture, nexts[n])}
    ticks, margin = at_rate(pictures, selector, fps), min(0.1, 1 / fps) / 2
    assert [time for time, _ in ticks] == pytest.approx([n / fps for n in range(len(ticks))])
    assert len(ticks) / fps == pytest.approx(times[-1] + 0.1, abs=float(1 / fps))
    for time, number in ticks:
        assert times[number] <= time + margin
        assert number == 59 or times[number + 1] > time - margin
    shown = {number for _, number in ticks}
    assert shown <= wanted
    assert all(nexts[n] - times[n] < 0.1 for n in wanted - shown)  # its duration outlasts it


def test_an_outage_stays_a_gap():
    selector = Selector(Demand(), {0: Rate("constant", Fraction(5), 2.0)})
    pictures = chosen([0, 0.1, 1, 10, 10.2], selector=selector)
    ticks = [(round(time, 6), n) for time, n in at_rate(pictures, selector, Fraction(5), 2.0)]
    assert ticks == [(0, 0), (0.2, 1), (0.4, 1), (0.6, 1), (0.8, 1), (1, 2), (10, 3), (10.2, 4)]


@pytest.mark.parametrize("seed", range(20))
def test_a_rewind_takes_back_everything(seed):
    dice = random.Random(seed)
    times, place = uneven_times(dice), dice.randrange(60)
    rates = ALL, Rate("at most", Fraction(3)), Rate("constant", Fraction(2))
    demand = {"start": dice.uniform(0, 3), "frames": 40}
    selector = Selector(Demand(**demand), dict(enumerate(rates)))
    found, mark = chosen(times[:place], selector=selector), selector.mark()
    chosen([time / 2 for time in times[place:]], selector=selector)
    selector.rewind(mark)
    found += chosen(times[place:], selector=selector)
    expected = chosen(times, *rates, **demand)
    assert [(p.time, p.choice) for p in found] == [(p.time, p.choice) for p in expected]
