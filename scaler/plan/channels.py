"""Channels on a grid, and the operations on them that never mix neighbouring pixels."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from scaler.plan.arithmetic import Precision, mix_weights, stored
from scaler.plan.lattices import Grid
from scaler.plan.stages import Dither, Gather, Interleave, Mix, Pick, Read, Shift, Stage, Transfer
from scaler.plan.transfers import Singles

_DITHER_BITS = 4  # the pattern has 2^4 pixels a side, as in kernels/stage.h


class Channels(NamedTuple):
    """Some components on one grid, in a stage's rows: at these offsets in every `step` samples."""

    stage: Stage
    grid: Grid
    offsets: tuple[int, ...] = (0,)
    step: int = 1

    @classmethod
    def filling(cls, stage: Stage, grid: Grid) -> "Channels":
        return cls(stage, grid, tuple(range(stage.channels)), stage.channels)

    def only(self, channel: int) -> "Channels":
        return self._replace(offsets=(self.offsets[channel],))

    @property
    def is_dense(self) -> bool:
        return self.offsets == tuple(range(self.step))

    @property
    def precision(self) -> Precision:
        return self.stage.precision


def gathered(channels: Channels, lattice: int) -> Channels:
    source, (x, y), offsets, step = channels
    grid = Grid(lattice, y)
    return Channels.filling(
        Gather((source,), grid, len(offsets), source.precision, x, offsets, step), grid
    )


def picked(channels: Channels, lattice: int) -> Channels:
    grid, source = Grid(channels.grid.x, lattice), channels.stage
    if (
        isinstance(source, Read) and source.source == channels.grid.y
    ):  # rows are taken where they lie
        return channels._replace(
            stage=replace(source, grid=Grid(source.grid.x, lattice)), grid=grid
        )
    source = dense(channels).stage
    return Channels.filling(
        Pick((source,), grid, source.channels, source.precision, channels.grid.y), grid
    )


def dense(channels: Channels) -> Channels:
    """The channels in rows that hold nothing else."""
    return channels if channels.is_dense else gathered(channels, channels.grid.x)


def interleaved(stages: Sequence[Stage]) -> Stage:
    first = stages[0]
    return Interleave(tuple(stages), first.grid, first.channels * len(stages), first.precision)


def packed(parts: Sequence[Channels]) -> Channels:
    """All these channels as one, which costs nothing if they share their rows."""
    first = parts[0]
    if all(part.stage is first.stage for part in parts):
        return first._replace(offsets=tuple(part.offsets[0] for part in parts))
    return Channels.filling(interleaved([dense(part).stage for part in parts]), first.grid)


def mixed(
    parts: Sequence[Channels],
    factors: Sequence[Fraction],
    constant: Fraction,
    grid: Grid,
    precision: Precision,
) -> Channels:
    """constant + Σ factor·part. The parts must have one sample type."""
    inputs = tuple(dense(part).stage for part in parts)
    weights = mix_weights(tuple(factors), constant, tuple(s.precision for s in inputs), precision)
    count = inputs[0].channels if inputs else 1
    return Channels.filling(Mix(inputs, grid, count, precision, weights), grid)


def cast(channels: Channels, precision: Precision) -> Channels:
    """The same levels in another precision."""
    if channels.precision == precision:
        return channels
    if channels.precision.type == "u1" and precision.type in ("i2", "u2"):
        source = dense(channels).stage
        words = Shift((source,), source.grid, source.channels, precision, -precision.fraction)
        return Channels.filling(words, channels.grid)
    return mixed([channels], [Fraction(1)], Fraction(0), channels.grid, precision)


def transferred(channels: Channels, curve: Singles, precision: Precision) -> Channels:
    if channels.precision == precision and not len(curve):
        return dense(channels)
    source = dense(channels).stage
    stage = Transfer((source,), source.grid, source.channels, precision, curve)
    return Channels.filling(stage, channels.grid)


def dithered(channels: Channels, depth: int) -> Channels:
    """Drop the bits below this depth, by Bayer's pattern. Channels share it, so greys stay grey."""
    source, order = dense(channels).stage, np.zeros((1, 1), np.int64)
    for _ in range(_DITHER_BITS):
        order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
    bits = source.precision.fraction + source.precision.depth - depth
    thresholds = ((order << bits) // order.size).astype(np.int16)
    stage = Dither((source,), source.grid, source.channels, stored(depth), bits, thresholds)
    return Channels.filling(stage, channels.grid)
