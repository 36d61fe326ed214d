"""Channels on a grid, and the operations on them that never mix neighbouring pixels."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from scaler.plan.arithmetic import Precision, mix_weights
from scaler.plan.stages import Gather, Interleave, Mix, Pick, Read, Shift, Stage
from scaler.plan.tables import Integers, Lattice


class Grid(NamedTuple):
    x: Lattice
    y: Lattice


class Channels(NamedTuple):
    """Some components on one grid, in a stage's rows: at these offsets in every `step` samples."""

    stage: Stage
    grid: Grid
    offsets: tuple[int, ...] = (0,)
    step: int = 1

    @classmethod
    def filling(cls, stage: Stage, grid: Grid) -> "Channels":
        count = stage.width // grid.x.length
        return cls(stage, grid, tuple(range(count)), count)

    @property
    def is_dense(self) -> bool:
        return self.offsets == tuple(range(self.step))

    @property
    def precision(self) -> Precision:
        return self.stage.precision

    def samples_of(self, pixels: Integers) -> Integers:
        """The place in the stage's rows of each component of these pixels."""
        samples = np.empty((len(pixels), len(self.offsets)), np.int64)
        for channel, offset in enumerate(self.offsets):
            samples[:, channel] = pixels * self.step + offset
        return samples.ravel()


def gathered(channels: Channels, pixels: Integers, lattice: Lattice) -> Channels:
    index, source = channels.samples_of(pixels), channels.stage
    stage = Gather((source,), len(index), source.height, source.precision, index)
    return Channels.filling(stage, Grid(lattice, channels.grid.y))


def picked(channels: Channels, rows: Integers, lattice: Lattice) -> Channels:
    grid, source = Grid(channels.grid.x, lattice), channels.stage
    if isinstance(source, Read):  # a plane's rows are taken where they lie
        read = replace(source, height=len(rows), rows=source.rows[rows])
        return channels._replace(stage=read, grid=grid)
    source = dense(channels).stage
    return Channels.filling(Pick((source,), source.width, len(rows), source.precision, rows), grid)


def dense(channels: Channels) -> Channels:
    """The channels in rows that hold nothing else."""
    if channels.is_dense:
        return channels
    return gathered(channels, np.arange(channels.grid.x.length), channels.grid.x)


def interleaved(stages: Sequence[Stage]) -> Stage:
    first = stages[0]
    return Interleave(tuple(stages), first.width * len(stages), first.height, first.precision)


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
    width = inputs[0].width if inputs else grid.x.length
    return Channels.filling(Mix(inputs, width, grid.y.length, precision, weights), grid)


def cast(channels: Channels, precision: Precision) -> Channels:
    """The same levels in another precision."""
    if channels.precision == precision:
        return channels
    if (channels.precision.type, precision.type) == ("u1", "i2"):
        source = dense(channels).stage
        words = Shift((source,), source.width, source.height, precision, -precision.fraction)
        return Channels.filling(words, channels.grid)
    return mixed([channels], [Fraction(1)], Fraction(0), channels.grid, precision)
