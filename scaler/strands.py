"""Strands, and the operations on them that never mix neighbouring pixels."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from scaler.arithmetic import Precision, mix_weights
from scaler.stages import Gather, Interleave, Mix, Pick, Read, Shift, Stage
from scaler.tables import Integers, Lattice


class Grid(NamedTuple):
    x: Lattice
    y: Lattice


class Strand(NamedTuple):
    """Some components on one grid, in a stage's rows: at these offsets in every `step` samples."""

    stage: Stage
    grid: Grid
    offsets: tuple[int, ...] = (0,)
    step: int = 1

    @classmethod
    def filling(cls, stage: Stage, grid: Grid) -> "Strand":
        channels = stage.width // grid.x.length
        return cls(stage, grid, tuple(range(channels)), channels)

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


def gathered(strand: Strand, pixels: Integers, lattice: Lattice) -> Strand:
    index, source = strand.samples_of(pixels), strand.stage
    stage = Gather((source,), len(index), source.height, source.precision, index)
    return Strand.filling(stage, Grid(lattice, strand.grid.y))


def picked(strand: Strand, rows: Integers, lattice: Lattice) -> Strand:
    grid, source = Grid(strand.grid.x, lattice), strand.stage
    if isinstance(source, Read):  # a plane's rows are taken where they lie
        read = replace(source, height=len(rows), rows=source.rows[rows])
        return strand._replace(stage=read, grid=grid)
    source = dense(strand).stage
    return Strand.filling(Pick((source,), source.width, len(rows), source.precision, rows), grid)


def dense(strand: Strand) -> Strand:
    """The strand in rows that hold nothing else."""
    if strand.is_dense:
        return strand
    return gathered(strand, np.arange(strand.grid.x.length), strand.grid.x)


def interleaved(stages: Sequence[Stage]) -> Stage:
    first = stages[0]
    return Interleave(tuple(stages), first.width * len(stages), first.height, first.precision)


def packed(strands: Sequence[Strand]) -> Strand:
    """One strand of all these components, which costs nothing if they share their rows."""
    first = strands[0]
    if all(strand.stage is first.stage for strand in strands):
        return first._replace(offsets=tuple(strand.offsets[0] for strand in strands))
    return Strand.filling(interleaved([dense(strand).stage for strand in strands]), first.grid)


def mixed(
    strands: Sequence[Strand],
    factors: Sequence[Fraction],
    constant: Fraction,
    grid: Grid,
    precision: Precision,
) -> Strand:
    """constant + Σ factor·strand. The strands must have one sample type."""
    inputs = tuple(dense(strand).stage for strand in strands)
    weights = mix_weights(tuple(factors), constant, tuple(s.precision for s in inputs), precision)
    width = inputs[0].width if inputs else grid.x.length
    return Strand.filling(Mix(inputs, width, grid.y.length, precision, weights), grid)


def cast(strand: Strand, precision: Precision) -> Strand:
    """The same levels in another precision."""
    if strand.precision == precision:
        return strand
    if (strand.precision.type, precision.type) == ("u1", "i2"):
        source = dense(strand).stage
        words = Shift((source,), source.width, source.height, precision, -precision.fraction)
        return Strand.filling(words, strand.grid)
    return mixed([strand], [Fraction(1)], Fraction(0), strand.grid, precision)
