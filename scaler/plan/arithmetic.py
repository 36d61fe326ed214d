"""Fixed point: how rows hold levels, and how real weights become integers.

Weights take 16 bits where the worst possible picture then stays within the error bound. Otherwise
they are "wide": 32 bits with 64-bit sums, which is slower. kernels/bind/weights.c repeats
`quantize`.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from scaler.plan.filters import Filter, Floats
from scaler.plan.tables import Integers

SampleType = Literal["u1", "i2", "u2", "i4", "f4", "f8"]

# The error that a result may have beyond its own rounding, in levels, by depth.
_BUDGET = {8: 0.1, 10: 0.5, 12: 1.0}
_MIX_BUDGET = 0.1


class Precision(NamedTuple):
    """A row holds level·2^fraction, clamped to low…high. Or it holds floats, as they come."""

    type: SampleType
    depth: int
    fraction: int
    low: int
    high: int

    @property
    def overshoots(self) -> bool:
        return self.low < 0

    @property
    def white(self) -> int:
        return 1 if self.is_float else ((1 << self.depth) - 1) << self.fraction

    @property
    def is_float(self) -> bool:
        return self.type in ("f4", "f8")

    def legal(self) -> "Precision":
        """The same, clamped to the levels that a frame can store."""
        return self._replace(low=0, high=self.white)


SINGLE, DOUBLE = Precision("f4", 0, 0, 0, 0), Precision("f8", 0, 0, 0, 0)
PRODUCT_OF_BYTES = Precision("u2", 8, 8, 0, 0xFFFF)  # exact, and half the size of `extended`


def stored(depth: int) -> Precision:
    """As in a frame. Below 16 bits a word counts as signed, which is how vector units multiply."""
    type: SampleType = "u1" if depth == 8 else "u2" if depth == 16 else "i2"
    return Precision(type, depth, 0, 0, (1 << depth) - 1)


def working(depth: int, overshoot: bool) -> Precision:
    """Between stages: 15 bits, one of which is headroom if the filter overshoots."""
    if depth == 16:
        return extended(depth)
    if overshoot:
        return Precision("i2", depth, 14 - depth, -(1 << 15), (1 << 15) - 1)
    return Precision("i2", depth, 15 - depth, 0, 0).legal()


def extended(depth: int) -> Precision:
    return Precision("i4", depth, 24 - depth, -(1 << 25), 1 << 25)


@dataclass(frozen=True, eq=False)
class Weights:
    """Output i is clamp((Σ values[k, i]·input_k + bias) >> shift).

    A "narrow" sum wraps at 32 bits, which only samples beyond their format's depth can cause.
    A "lerp" is a narrow sum of two taps with weights from 0 to 2^15, which has its own kernels.
    """

    values: Integers
    bias: int
    shift: int
    kind: Literal["lerp", "narrow", "wide"]


def can_lerp(source: Precision, output: Precision) -> bool:
    """Whether the vertical lerp serves: from 15 bits, to the same or to whole levels."""
    is_working = source.depth < 16 and source == working(source.depth, overshoot=False)
    return is_working and output in (source, stored(source.depth))


class Quantization(NamedTuple):
    """How a pass makes integer weights of any table's shares."""

    is_lerp: bool
    dropped: int  # the fraction bits that the output has fewer than the input
    narrow_bits: int = 0  # the most fraction bits that a narrow sum has room for; 0 rules it out
    tolerance: float = 0.0  # the error that narrow weights may cause, as a share of white
    rounds_twice: bool = False  # as lerps do on the way to whole levels: first to 15 bits


def lerp_quantization(source: Precision, output: Precision) -> Quantization:
    return Quantization(True, source.fraction - output.fraction, rounds_twice=not output.fraction)


def filter_quantization(source: Precision, output: Precision, filter: Filter) -> Quantization:
    dropped = source.fraction - output.fraction
    if not _may_be_narrow(source, output):
        return Quantization(False, dropped)
    bits = 31 - (output.depth + output.fraction + filter.overshoots) - dropped
    return Quantization(
        False, dropped, bits, _pass_budget(source.depth, filter) / (1 << source.depth)
    )


def quantize(shares: Floats, quantization: Quantization) -> Weights:
    """Integer weights that sum to exactly one for each output."""
    is_lerp, dropped, narrow_bits, tolerance, rounds_twice = quantization
    if is_lerp:
        bias = _half(15 + dropped) + (rounds_twice << 14)
        return Weights(_apportioned(shares, 15), bias, 15 + dropped, "lerp")
    largest = float(np.abs(shares).max())
    if narrow_bits:
        bits = min(_bits_for(largest, 15), narrow_bits)
        values = _apportioned(shares, bits)
        # Errors sum to zero, so the worst picture is bright under the positive ones only.
        errors = np.abs(np.rint((values - shares * 2.0**bits) * 2**20)).astype(np.int64)
        if int(errors.sum(axis=0).max()) / 2.0 ** (21 + bits) <= tolerance:
            return Weights(values, _half(bits + dropped), bits + dropped, "narrow")
    bits = _bits_for(max(largest, 1), 31)
    return Weights(_apportioned(shares, bits), _half(bits + dropped), bits + dropped, "wide")


@lru_cache(maxsize=64)
def mix_weights(
    factors: tuple[Fraction, ...],
    constant: Fraction,
    sources: tuple[Precision, ...],
    output: Precision,
) -> Weights:
    """Integer weights for constant + Σ factor·level. Mid-level inputs, such as greys, are exact."""
    scaled = [
        factor * Fraction(1 << output.fraction, 1 << source.fraction)
        for factor, source in zip(factors, sources, strict=True)
    ]
    middles = [1 << (source.depth + source.fraction - 1) for source in sources]
    center = constant * (1 << output.fraction) + sum(map(Fraction.__mul__, scaled, middles))
    swing = sum(abs(weight) * middle for weight, middle in zip(scaled, middles, strict=True))
    peak = float(abs(center) + swing * (3 if any(s.overshoots for s in sources) else 1)) + 1
    largest = float(max(map(abs, scaled), default=1))

    def quantized(shift: int, kind: Literal["narrow", "wide"]) -> tuple[Weights, Fraction]:
        values = [round(weight * (1 << shift)) for weight in scaled]
        bias = round(center * (1 << shift)) - sum(map(int.__mul__, values, middles)) + _half(shift)
        error = sum(
            abs(Fraction(value, 1 << shift) - weight) * middle
            for value, weight, middle in zip(values, scaled, middles, strict=True)
        )
        column = np.array(values, np.int64).reshape(-1, 1)
        return Weights(column, bias, shift, kind), Fraction(error, 1 << output.fraction)

    shift = min(_bits_for(largest, 15), _bits_for(peak, 31))
    if shift >= 0 and _may_be_narrow(*sources, output):
        weights, error = quantized(shift, "narrow")
        if error <= _MIX_BUDGET:
            return weights
    return quantized(min(_bits_for(largest, 31), _bits_for(peak, 62)), "wide")[0]


def _may_be_narrow(*precisions: Precision) -> bool:
    return all(precision.type in ("u1", "i2") for precision in precisions)


def _pass_budget(depth: int, filter: Filter) -> float:
    """What is left for each pass's weights once the row between the passes is rounded."""
    rounding = 0.5 / (1 << working(depth, filter.overshoots).fraction)
    return (_BUDGET[depth] / filter.gain - rounding) / 2


def _bits_for(largest: float, width: int) -> int:
    """The most fraction bits with which a value, even rounded up, stays below 2^width."""
    return width - math.frexp(largest * (1 + 2.0**-13))[1]


def _half(shift: int) -> int:
    return (1 << shift) >> 1


def _apportioned(shares: Floats, bits: int) -> Integers:
    """Rounds each output's shares to a sum of 2^bits: the largest remainders round up."""
    exact = shares * 2.0**bits
    if len(shares) == 2:
        second = np.rint(exact[1]).astype(np.int64)
        return np.array([(1 << bits) - second, second])
    floors = np.floor(exact)
    values = floors.astype(np.int64)
    ranks = np.argsort(floors - exact, axis=0, kind="stable").argsort(axis=0, kind="stable")
    values += ranks < (1 << bits) - values.sum(axis=0)
    if len(shares) % 2:  # equal shares stay equal, which halves the work; the middle one gives way
        is_symmetric = (shares == shares[::-1]).all(axis=0)
        values[:, is_symmetric] = np.minimum(values, values[::-1])[:, is_symmetric]
        values[len(shares) // 2] += (1 << bits) - values.sum(axis=0)
    return values
