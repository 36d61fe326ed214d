"""The resampling filters. They use only operations that IEEE 754 rounds alike on every CPU."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
FilterName = Literal["bilinear", "nearest", "area", "bicubic", "lanczos"]


class Filter(NamedTuple):
    """`weigh` takes distances over `stretch`, and is zero from `reach` on."""

    weigh: Callable[[Floats], Floats]
    reach: Fraction
    stretch: Fraction = Fraction(1)


def triangle(x: Floats) -> Floats:
    return np.maximum(1 - x, 0)


def catmull_rom(x: Floats) -> Floats:
    inner = (1.5 * x - 2.5) * x * x + 1
    outer = ((-0.5 * x + 2.5) * x - 4) * x + 2
    return np.where(x < 1, inner, np.where(x < 2, outer, 0))


def lanczos3(x: Floats) -> Floats:
    lobes = 3 * _sin_pi(x) * _sin_pi(x / 3) / np.maximum(math.pi * math.pi * x * x, 1e-300)
    return np.where(x == 0, 1, np.where(x < 3, lobes, 0))


def _sin_pi(x: Floats) -> Floats:
    """sin(πx) by its series, since maths libraries differ in the last bit."""
    turns = np.rint(x)
    angle = (x - turns) * math.pi
    square = angle * angle
    series = np.ones_like(x)
    for n in range(16, 0, -2):
        series = 1 - square * series / (n * (n + 1))
    sine: Floats = series * angle * (1 - 2 * (turns.astype(np.int64) & 1))
    return sine


def coverage(footprint: Fraction) -> Filter:
    """Weighs each source pixel by how much of it lies under an output pixel of this width."""
    reach = (footprint + 1) / 2
    most = min(float(footprint), 1)
    return Filter(lambda x: np.clip(float(reach) - x, 0, most), reach)


_SHAPES = {
    "bilinear": Filter(triangle, Fraction(1)),
    "bicubic": Filter(catmull_rom, Fraction(2)),
    "lanczos": Filter(lanczos3, Fraction(3)),
}

# These have negative lobes, so results can lie outside the range of their inputs.
OVERSHOOTING = frozenset({"bicubic", "lanczos"})


def make_filter(name: FilterName, ratio: Fraction, antialias: bool) -> Filter:
    """The filter for an axis with `ratio` source samples to each output sample."""
    if name == "area":
        return coverage(ratio)
    return _SHAPES[name]._replace(stretch=ratio) if antialias and ratio > 1 else _SHAPES[name]
