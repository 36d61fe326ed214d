"""The resampling filters, each a row of data that kernels/bind/tables.c is given too.

They use only operations that IEEE 754 rounds alike on every CPU.
"""

import math
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Shape = Literal["nearest", "area", "polynomial", "sinc"]
FilterSpec = str | tuple[str, float, float]  # a name in FILTERS, or ("cubic", b, c)
# For distances x from n to n + 1: an origin, and the coefficients of x − origin, the cube's first.
Piece = tuple[float, float, float, float, float]

MOST_SUPPORT = 3  # as in kernels/bind/tables.h


class Filter(NamedTuple):
    shape: Shape
    support: int = 1  # the distance from which it is zero. A polynomial has so many pieces
    # A bound on the sum of its absolute weights: by so much can one pass grow another's error.
    gain: float = 1
    pieces: tuple[Piece, ...] = ()

    @property
    def overshoots(self) -> bool:
        """Whether negative lobes may take results outside the range of their inputs."""
        return self.gain > 1

    def weigh(self, x: Floats) -> Floats:
        """Return the weights at these distances, for a polynomial or a sinc."""
        if self.shape == "sinc":
            lobes = self.support * _sin_pi(x) * _sin_pi(x / self.support)
            lobes /= np.maximum(math.pi * math.pi * x * x, 1e-300)
            return np.where(x == 0, 1, np.where(x < self.support, lobes, 0))
        weights = np.zeros_like(x)
        for n, (origin, a, b, c, d) in reversed(list(enumerate(self.pieces))):
            t = x - origin
            weights = np.where(x < n + 1, ((a * t + b) * t + c) * t + d, weights)
        return weights


def _polynomial(gain: float, *pieces: Piece) -> Filter:
    return Filter("polynomial", len(pieces), gain, pieces)


@lru_cache(maxsize=16)
def _cubic(b: float, c: float) -> Filter:
    """Mitchell and Netravali's family."""
    inner = 0, 2 - 1.5 * b - c, 2 * b + c - 3, 0, 1 - b / 3
    outer = 1, -b / 6 - c, b / 2 + 2 * c, -b / 2 - c, b / 6
    return _polynomial(1.6, inner, outer)


FILTERS = {
    "bilinear": _polynomial(1, (0, 0, 0, -1, 1)),
    "nearest": Filter("nearest"),
    "area": Filter("area"),
    "bicubic": _polynomial(1.6, (0, 1.5, -2.5, 0, 1), (0, -0.5, 2.5, -4, 2)),
    "lanczos": Filter("sinc", 3, 1.6),
    "mitchell": _cubic(1 / 3, 1 / 3),
    "spline36": _polynomial(
        1.6,
        (0, 13 / 11, -453 / 209, -3 / 209, 1),
        (1, -6 / 11, 270 / 209, -156 / 209, 0),
        (2, 1 / 11, -45 / 209, 26 / 209, 0),
    ),
}


def find_filter(spec: Any) -> Filter:
    """Raises ValueError for anything but a `FilterSpec`."""
    match spec:
        case str() if spec in FILTERS:
            return FILTERS[spec]
        case ("cubic", Real() as b, Real() as c) if 0 <= float(b) <= 1 and 0 <= float(c) <= 1:
            shape = float(b), float(c)
            return FILTERS["bicubic"] if shape == (0, 0.5) else _cubic(*shape)
    cubic = "('cubic', b, c) with b and c from 0 to 1"
    raise ValueError(f"filter must be one of {', '.join(FILTERS)}, or {cubic}, not {spec!r}")


def coverage(x: Floats, footprint: Fraction) -> Floats:
    """Weigh each source pixel by how much of it lies under an output pixel of this width."""
    return np.clip(float((footprint + 1) / 2) - x, 0, min(float(footprint), 1))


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
