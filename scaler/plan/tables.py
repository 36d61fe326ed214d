"""For one axis: which source samples make each output sample, and in what shares.

This is the specification of kernels/bind/tables.c.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaler.geometry import Align, pixel_map
from scaler.plan.filters import Filter, FilterSpec, Floats, coverage, find_filter
from scaler.plan.lattices import Lattice, Lattices
from scaler.plan.memo import remembered

Integers = NDArray[np.int64]
Rounding = Literal["half_up", "half_down", "floor"]
Edge = Literal["drop", "repeat"]


class Sampling(NamedTuple):
    filter: FilterSpec = "bilinear"
    antialias: bool = True
    align: Align = "center"
    rounding: Rounding = "half_up"
    edge: Edge = "drop"
    # For each axis, whether its source and output are both stored from their far ends.
    mirrored: tuple[bool, bool] = (False, False)

    @property
    def row(self) -> Filter:
        return find_filter(self.filter)


@dataclass(frozen=True, eq=False)
class Table:
    """Output i is the sum over k of shares[k, i] times source sample first[i] + k."""

    first: Integers
    shares: Floats

    @property
    def taps(self) -> int:
        return len(self.shares)


class Tables:
    """Those of one geometry, each made when it is first needed."""

    def __init__(self, lattices: Lattices, sampling: Sampling) -> None:
        self.lattices, self._sampling = lattices, sampling

    @remembered
    def table(self, axis: int, source: int, output: int) -> Table:
        lattices = self.lattices[axis]
        table = _make_table(lattices[source], lattices[output], self._sampling)
        if not self._sampling.mirrored[axis]:
            return table
        last = lattices[source].length - table.taps
        return Table(last - table.first[::-1], table.shares[::-1, ::-1])

    def taps(self, axis: int, source: int, output: int, /) -> int:
        """0 if each sample stays where it is."""
        table, length = self.table(axis, source, output), self.lattices[axis][source].length
        return (
            0 if table.taps == 1 and np.array_equal(table.first, np.arange(length)) else table.taps
        )


def _make_table(source: Lattice, output: Lattice, sampling: Sampling) -> Table:
    if (source.span, source.pitch, source.phase) == (output.span, output.pitch, output.phase):
        return _picking(np.minimum(np.arange(output.length), source.length - 1))
    if sampling.filter == "nearest":
        return _picking(_nearest(source, output, sampling))
    ratio = Fraction(source.span * output.pitch, output.span * source.pitch)
    return _filtered(*_positions(source, output, sampling.align), source.length, ratio, sampling)


def _positions(source: Lattice, output: Lattice, align: Align) -> tuple[Integers, int]:
    """Each output sample's exact place among the source's: numerators over an even denominator."""
    slope, start = pixel_map(align, source.span, output.span)
    common = math.lcm(slope.denominator, start.denominator)
    rise, lead = (term.numerator * (common // term.denominator) for term in (slope, start))
    step = 2 * rise * output.pitch
    origin, unit = rise * output.phase + 2 * lead - source.phase * common, 2 * source.pitch * common
    positions = np.arange(output.length, dtype=np.int64) * step + origin
    return _clipped(positions, -unit // 2, source.length * unit - unit // 2), unit


def _nearest(source: Lattice, output: Lattice, sampling: Sampling) -> Integers:
    if (source.pitch, output.pitch) == (2, 1):
        # A pixel takes the chroma that covers it. By distance, every other pixel would be a tie.
        pixels = _nearest(Lattice(source.span, source.span), output, sampling)
        return _clipped((pixels - (source.phase >> 1)) >> 1, 0, source.length - 1)
    positions, unit = _positions(source, output, sampling.align)
    nudge = {"half_up": unit // 2, "half_down": unit // 2 - 1, "floor": 0}[sampling.rounding]
    return _clipped((positions + nudge) // unit, 0, source.length - 1)


def _picking(index: Integers) -> Table:
    return Table(index, np.ones((1, len(index))))


def _filtered(
    positions: Integers, unit: int, length: int, ratio: Fraction, sampling: Sampling
) -> Table:
    """`ratio` is the number of source samples to each output sample."""
    filter, is_area = sampling.row, sampling.row.shape == "area"
    stretch = ratio if sampling.antialias and ratio > 1 and not is_area else Fraction(1)
    radius = (ratio + 1) / 2 if is_area else filter.support * stretch
    reached, lowest = math.ceil(2 * radius), (positions - math.ceil(radius * unit)) // unit + 1
    taps = min(reached, length)
    # Sliding the window inside the picture drops the taps outside it.
    first = _clipped(lowest, 0, length - taps)
    start, count = (lowest, reached) if sampling.edge == "repeat" else (first, taps)
    samples = start + np.arange(count)[:, None]
    distances = np.abs(samples * unit - positions) * stretch.denominator
    x = distances / (unit * stretch.numerator)
    weights = coverage(x, ratio) if is_area else filter.weigh(x)
    if sampling.edge == "repeat":  # the outermost samples take the weights of those beyond
        outside, weights = weights, np.zeros((taps, len(first)))
        for places, row in zip(_clipped(samples, 0, length - 1) - first, outside, strict=True):
            weights[places, np.arange(len(first))] += row
    # A running sum adds in one order on every CPU, which np.sum does not promise.
    totals = weights[0] + weights[1] if taps == 2 else np.cumsum(weights, axis=0)[-1]
    return _trimmed(Table(first, weights / totals))


def _trimmed(table: Table) -> Table:
    """The same table without the taps that no output needs, as at whole-number ratios."""
    used = table.shares != 0
    if (used[0] & used[-1]).any():
        return table
    lead, trail = used.argmax(axis=0), used[::-1].argmax(axis=0)
    taps = table.taps - int((lead + trail).min())
    lead = np.minimum(lead, table.taps - taps)
    shares = np.take_along_axis(table.shares, lead + np.arange(taps)[:, None], axis=0)
    return Table(table.first + lead, shares)


def _clipped(values: Integers, low: int, high: int) -> Integers:
    return np.minimum(np.maximum(values, low), high)
