"""A source that is played at its own speed, on a virtual clock."""

import threading
from random import Random

import numpy as np
import pytest

from pipeline.core.context import Context
from pipeline.core.logs import Log
from pipeline.engine.pacer import Pacer
from tests.pipeline.sweep.virtual_time import VirtualTime


@pytest.mark.parametrize("catches_up", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_however_long_the_outputs_take_to_open_no_burst_follows(seed, catches_up):
    dice, times = Random(seed), []
    period, opening = 1 / dice.choice([10, 30, 60, 120]), dice.uniform(0, 0.4)
    with VirtualTime().governing() as clock:
        pacer = Pacer(Context("gate", Log(), threading.Event()), catches_up)
        for number in range(200):
            pacer.wait_for(number * period, period)
            times.append(clock.now)
            clock.sleep(0 if number else opening)
    steps = np.diff(times)
    assert steps[0] == pytest.approx(max(opening, period))
    assert steps[1:].min() > (0.74 if catches_up else 0.99) * period
    assert times[-1] == pytest.approx(199 * period + (steps[0] - period) * (not catches_up))
