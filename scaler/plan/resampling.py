"""Moves channels from one grid to another: a pass across and a pass down, in the cheaper order."""

import numpy as np

from scaler.plan.arithmetic import (
    Precision,
    Weights,
    can_lerp,
    filter_weights,
    lerp_weights,
    working,
)
from scaler.plan.channels import Channels, Grid, cast, dense, gathered, picked
from scaler.plan.filters import OVERSHOOTING
from scaler.plan.memo import remembered
from scaler.plan.stages import Across, Down
from scaler.plan.tables import Lattice, Sampling, Table, make_table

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

    def resample(
        self, channels: Channels, grid: Grid, precision: Precision | None = None
    ) -> Channels:
        """Without `precision`, the result has one that loses nothing of note."""
        source = channels.grid
        across, down = self._table(source.x, grid.x), self._table(source.y, grid.y)
        between = channels.precision
        if between.type != "i4":
            between = self.working(between.depth)
        last = precision or between
        if self._across_first(channels, grid, across, down):
            channels = self._across(channels, grid.x, across, between if down.taps > 1 else last)
            channels = self._down(channels, grid.y, down, last)
        else:
            channels = self._down(channels, grid.y, down, between if across.taps > 1 else last)
            channels = self._across(channels, grid.x, across, last)
        return cast(channels, precision) if precision else channels

    @remembered
    def _table(self, source: Lattice, output: Lattice) -> Table:
        return make_table(source, output, self._sampling)

    @remembered
    def _filter_weights(self, table: Table, source: Precision, output: Precision) -> Weights:
        return filter_weights(table.shares, source, output, self._overshoot)

    @remembered
    def _lerp_weights(self, table: Table, source: Precision, output: Precision) -> Weights:
        return lerp_weights(table.shares, source, output)

    def _across_first(self, channels: Channels, output: Grid, across: Table, down: Table) -> bool:
        """The order decides the bytes, so it depends on neither the CPU nor the channel count."""
        (_, in_width, *_), (_, in_height, *_) = channels.grid
        width, height = output.x.length, output.y.length
        if down.taps == 1:
            return height >= in_height
        if across.taps == 1:
            return width <= in_width
        if down.taps == 2 and self._lerps_across(channels, across):
            return True
        row_cost = _TURN_COST * (in_width + width) + across.taps * width
        column_cost = down.taps * height
        return (
            in_height * row_cost + width * column_cost <= height * row_cost + in_width * column_cost
        )

    def _lerps_across(self, channels: Channels, table: Table) -> bool:
        return table.taps == 2 and channels.precision.type in ("u1", "i2") and not self._overshoot

    def _across(
        self, channels: Channels, lattice: Lattice, table: Table, precision: Precision
    ) -> Channels:
        if table.taps == 1:
            if _is_identity(table, channels.grid.x):
                return channels._replace(grid=Grid(lattice, channels.grid.y))
            return gathered(channels, table.first, lattice)
        if self._lerps_across(channels, table):
            precision = self.working(channels.precision.depth)
            if channels.precision.type != "u1":  # which also clamps any junk above the depth
                channels = cast(channels, precision)
            weights: Weights = self._lerp_weights(table, channels.precision, precision)
        else:
            weights = self._filter_weights(table, channels.precision, precision)
        first, source = channels.samples_of(table.first), channels.stage
        stage = Across(
            (source,), len(first), source.height, precision, first, channels.step, weights
        )
        return Channels.filling(stage, Grid(lattice, channels.grid.y))

    def _down(
        self, channels: Channels, lattice: Lattice, table: Table, precision: Precision
    ) -> Channels:
        grid = Grid(channels.grid.x, lattice)
        if table.taps == 1:
            if _is_identity(table, channels.grid.y):
                return channels._replace(grid=grid)
            return picked(channels, table.first, lattice)
        source = dense(channels).stage
        lerps = table.taps == 2 and not self._overshoot and can_lerp(source.precision, precision)
        weigh = self._lerp_weights if lerps else self._filter_weights
        weights = weigh(table, source.precision, precision)
        stage = Down((source,), source.width, lattice.length, precision, table.first, weights)
        return Channels.filling(stage, grid)


def _is_identity(table: Table, source: Lattice) -> bool:
    return np.array_equal(table.first, np.arange(source.length))
