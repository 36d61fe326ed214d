"""Moves channels from one grid to another: a pass across and a pass down, in the cheaper order."""

from collections.abc import Callable
from typing import NamedTuple

from scaler.plan.arithmetic import (
    Precision,
    can_lerp,
    extended,
    filter_quantization,
    lerp_quantization,
    working,
)
from scaler.plan.channels import Channels, cast, dense, gathered, picked
from scaler.plan.filters import Filter
from scaler.plan.lattices import ACROSS, DOWN, Grid, Lattices
from scaler.plan.stages import Across, Down

# The horizontal kernels turn rows on their side and back. Each turn costs a sample this many taps.
_TURN_COST = 3
_MANY = 3


class Move(NamedTuple):
    """All that a plan may depend on, of the way from one grid to another."""

    across: int  # taps: 0 if nothing moves, 1, 2 or many
    down: int
    is_across_cheaper: bool  # as the first pass
    is_sparse: bool  # across, most samples are not used


Moves = Callable[[Grid, Grid], Move]


def find_move(
    taps: Callable[[int, int, int], int], lattices: Lattices, source: Grid, output: Grid
) -> Move:
    """The order decides the bytes, so it depends on neither the CPU nor the channel count."""
    across, down = taps(ACROSS, source.x, output.x), taps(DOWN, source.y, output.y)
    columns, rows = lattices
    in_width, width = columns[source.x].length, columns[output.x].length
    in_height, height = rows[source.y].length, rows[output.y].length
    if down <= 1:
        is_cheaper = height >= in_height
    elif across <= 1:
        is_cheaper = width <= in_width
    else:
        row, column = _TURN_COST * (in_width + width) + across * width, down * height
        is_cheaper = in_height * row + width * column <= height * row + in_width * column
    return Move(min(across, _MANY), min(down, _MANY), is_cheaper, in_width > 2 * across * width > 0)


class Resampler:
    def __init__(self, filter: Filter, moves: Moves, has_pillow_passes: bool) -> None:
        self._filter, self.move, self._overshoot = filter, moves, filter.overshoots
        self._clips_between = has_pillow_passes and self._overshoot

    def working(self, depth: int) -> Precision:
        return working(depth, self._overshoot)

    def blends(self, source: Grid, output: Grid) -> bool:
        """Whether any output is more than a copy of one source sample."""
        across, down, *_ = self.move(source, output)
        return max(across, down) > 1

    def resample(
        self, channels: Channels, grid: Grid, precision: Precision | None = None
    ) -> Channels:
        """Without `precision`, the result has one that loses nothing of note."""
        across, down, is_across_first, is_sparse = self.move(channels.grid, grid)
        between = channels.precision
        if between.type == "u2":
            between = extended(between.depth)
        elif between.type != "i4" and not between.is_float:
            between = self.working(between.depth)
        last = precision or between
        if self._clips_between and channels.precision.type == "u1":
            is_across_first, between = True, channels.precision
        has_pairs = self._lerps_across(channels, across) or (
            across == 2 and is_sparse and between.type == "f4"
        )
        if is_across_first or (down == 2 and has_pairs):
            channels = self._across(channels, grid.x, across, between if down > 1 else last)
            channels = self._down(channels, grid.y, down, last)
        else:
            channels = self._down(channels, grid.y, down, between if across > 1 else last)
            channels = self._across(channels, grid.x, across, last)
        return cast(channels, precision) if precision else channels

    def _lerps_across(self, channels: Channels, taps: int) -> bool:
        return taps == 2 and channels.precision.type in ("u1", "i2") and not self._overshoot

    def _across(
        self, channels: Channels, lattice: int, taps: int, precision: Precision
    ) -> Channels:
        grid = Grid(lattice, channels.grid.y)
        if taps <= 1:
            return gathered(channels, lattice) if taps else channels._replace(grid=grid)
        if precision.is_float:
            channels, quantization = dense(channels), None
        elif self._lerps_across(channels, taps):
            precision = self.working(channels.precision.depth)
            if channels.precision.type != "u1":  # which also clamps any junk above the depth
                channels = cast(channels, precision)
            quantization = lerp_quantization(channels.precision, precision)
        else:
            quantization = filter_quantization(channels.precision, precision, self._filter)
        source, (x, _), offsets, step = channels
        stage = Across((source,), grid, len(offsets), precision, x, offsets, step, quantization)
        return Channels.filling(stage, grid)

    def _down(self, channels: Channels, lattice: int, taps: int, precision: Precision) -> Channels:
        grid = Grid(channels.grid.x, lattice)
        if taps <= 1:
            return picked(channels, lattice) if taps else channels._replace(grid=grid)
        source = dense(channels).stage
        if precision.is_float:
            quantization = None
        elif taps == 2 and not self._overshoot and can_lerp(source.precision, precision):
            quantization = lerp_quantization(source.precision, precision)
        else:
            quantization = filter_quantization(source.precision, precision, self._filter)
        stage = Down((source,), grid, source.channels, precision, channels.grid.y, quantization)
        return Channels.filling(stage, grid)
