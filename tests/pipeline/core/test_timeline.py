import math
from fractions import Fraction

import pytest

from pipeline.core.picture import Picture
from pipeline.core.timeline import Timeline


def test_the_timeline_survives_any_pts():
    timeline, stamps = Timeline(is_live=False), [7, 7.5, 7.5, None, 3, 3.2, 1e12, math.nan, 4]
    times = [timeline.advance(Picture(None, pts, Fraction(10)), 0) for pts in stamps]
    assert times == pytest.approx([0, 0.5, 0.6, 0.7, 0.8, 1, 1.1, 1.2, 1.3])


def test_repeated_and_misplaced_timestamps_do_not_lengthen_a_clip():
    timeline, stamps = Timeline(is_live=False), [0, 1, 1, 3, 5, 4, 6, 7, 8, 9, 10, 11, 12]
    times = [timeline.advance(Picture(None, pts / 10, Fraction(10)), 0) for pts in stamps]
    assert times == sorted(set(times))
    assert times[-1] == pytest.approx(1.2)
