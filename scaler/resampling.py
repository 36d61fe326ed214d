"""Moves strands from one grid to another: a pass across and a pass down, in the cheaper order."""

import numpy as np

from scaler.arithmetic import (
    Precision,
    Weights,
    can_lerp,
    filter_weights,
    lerp_weights,
    working,
)
from scaler.filters import OVERSHOOTING
from scaler.memo import remembered
from scaler.stages import Across, Down
from scaler.strands import Grid, Strand, cast, dense, gathered, picked
from scaler.tables import Lattice, Sampling, Table, make_table

# The horizontal kernels turn rows on their side and back. Each turn costs a sample this many taps.
_TURN_COST = 3


class Resampler:
    """It remembers its tables and weights, which components share."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling, self._overshoot = sampling, sampling.filter in OVERSHOOTING

    def working(self, depth: int) -> Precision:
        return working(depth, self._overshoot)

    def blends(self, source: Grid, output: Grid) -> bool:
        """Whether any output is more than a copy of one source sample."""
        return any(self._table(*axis).taps > 1 for axis in zip(source, output, strict=True))

    def resample(self, strand: Strand, grid: Grid, precision: Precision | None = None) -> Strand:
        """Without `precision`, the result has one that loses nothing of note."""
        source = strand.grid
        across, down = self._table(source.x, grid.x), self._table(source.y, grid.y)
        between = strand.precision
        if between.type != "i4":
            between = self.working(between.depth)
        last = precision or between
        if self._across_first(strand, grid, across, down):
            strand = self._across(strand, grid.x, across, between if down.taps > 1 else last)
            strand = self._down(strand, grid.y, down, last)
        else:
            strand = self._down(strand, grid.y, down, between if across.taps > 1 else last)
            strand = self._across(strand, grid.x, across, last)
        return cast(strand, precision) if precision else strand

    @remembered
    def _table(self, source: Lattice, output: Lattice) -> Table:
        return make_table(source, output, self._sampling)

    @remembered
    def _filter_weights(self, table: Table, source: Precision, output: Precision) -> Weights:
        return filter_weights(table.shares, source, output, self._overshoot)

    @remembered
    def _lerp_weights(self, table: Table, source: Precision, output: Precision) -> Weights:
        return lerp_weights(table.shares, source, output)

    def _across_first(self, strand: Strand, output: Grid, across: Table, down: Table) -> bool:
        """The order decides the bytes, so it depends on neither the CPU nor the channel count."""
        (_, in_width, *_), (_, in_height, *_) = strand.grid
        width, height = output.x.length, output.y.length
        if down.taps == 1:
            return height >= in_height
        if across.taps == 1:
            return width <= in_width
        if down.taps == 2 and self._lerps_across(strand, across):
            return True
        row_cost = _TURN_COST * (in_width + width) + across.taps * width
        column_cost = down.taps * height
        return (
            in_height * row_cost + width * column_cost <= height * row_cost + in_width * column_cost
        )

    def _lerps_across(self, strand: Strand, table: Table) -> bool:
        return table.taps == 2 and strand.precision.type in ("u1", "i2") and not self._overshoot

    def _across(
        self, strand: Strand, lattice: Lattice, table: Table, precision: Precision
    ) -> Strand:
        if table.taps == 1:
            if _is_identity(table, strand.grid.x):
                return strand._replace(grid=Grid(lattice, strand.grid.y))
            return gathered(strand, table.first, lattice)
        if self._lerps_across(strand, table):
            precision = self.working(strand.precision.depth)
            if strand.precision.type != "u1":  # which also clamps any junk above the depth
                strand = cast(strand, precision)
            weights: Weights = self._lerp_weights(table, strand.precision, precision)
        else:
            weights = self._filter_weights(table, strand.precision, precision)
        first, source = strand.samples_of(table.first), strand.stage
        stage = Across((source,), len(first), source.height, precision, first, strand.step, weights)
        return Strand.filling(stage, Grid(lattice, strand.grid.y))

    def _down(self, strand: Strand, lattice: Lattice, table: Table, precision: Precision) -> Strand:
        grid = Grid(strand.grid.x, lattice)
        if table.taps == 1:
            if _is_identity(table, strand.grid.y):
                return strand._replace(grid=grid)
            return picked(strand, table.first, lattice)
        source = dense(strand).stage
        lerps = table.taps == 2 and not self._overshoot and can_lerp(source.precision, precision)
        weigh = self._lerp_weights if lerps else self._filter_weights
        weights = weigh(table, source.precision, precision)
        stage = Down((source,), source.width, lattice.length, precision, table.first, weights)
        return Strand.filling(stage, grid)


def _is_identity(table: Table, source: Lattice) -> bool:
    return np.array_equal(table.first, np.arange(source.length))
