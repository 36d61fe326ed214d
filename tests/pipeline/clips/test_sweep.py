"""A slice of the sweep, which has each flaw once."""

from functools import cache
from random import Random

import pytest

from tests.pipeline.clips import flaws
from tests.pipeline.clips.trial import draw_input, try_seed


@cache
def first_seed_of_each_flaw():
    found = {}
    for seed in range(3000):
        found.setdefault(draw_input(Random(f"{seed} "))[1], seed)
    return [pytest.param(seed, id=flaw.__name__) for flaw, seed in found.items()]


@pytest.mark.parametrize("seed", first_seed_of_each_flaw())
def test_the_rules(seed):
    about, faults = try_seed(seed)
    assert faults == [], f"python -m tests.pipeline.clips {seed} 1\n{about}"


@pytest.mark.parametrize("seed", [41066, 41182], ids=["unprobed VP9", "a held frame's sound"])
def test_seeds_that_have_found_faults(seed):
    assert try_seed(seed)[1] == []


def test_whole_leading_frames_after_a_cut_count_as_shown():
    assert try_seed(50658)[1] == []


def test_every_flaw_is_drawn():
    clip, _ = draw_input(Random(0))
    assert len(first_seed_of_each_flaw()) == len([flaws.none, *flaws.fits_of(clip)])


@pytest.mark.parametrize(
    "seed", [70355, 70580, 71433], ids=["bent timestamps", "MPEG-2 grows", "a second header"]
)
def test_seeds_that_have_misled_the_reader(seed):
    assert try_seed(seed, None, True, False)[1] == []
