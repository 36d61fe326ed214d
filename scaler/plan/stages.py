"""The row stages that a plan is made of. backend/reference.py says exactly what each computes.

A stage names lattices and has no size, so one plan serves many geometries.
"""

from dataclasses import dataclass
from typing import NamedTuple

from scaler.frame import Plane
from scaler.plan.arithmetic import Precision, Quantization, Weights
from scaler.plan.lattices import Grid
from scaler.plan.tone import ToneTables


@dataclass(eq=False, repr=False)
class Stage:
    inputs: tuple["Stage", ...]
    grid: Grid
    channels: int  # samples at each point of the grid
    precision: Precision


@dataclass(eq=False, repr=False)
class Read(Stage):
    """A source plane, whose rows are those of the lattice `source`. It may pick among them."""

    plane: int
    source: int


@dataclass(eq=False, repr=False)
class Gather(Stage):
    """Picks pixels, by the table from `source`: the samples at these offsets in every `step`."""

    source: int
    offsets: tuple[int, ...]
    step: int


@dataclass(eq=False, repr=False)
class Across(Gather):
    """Likewise, but each sample is a weighted sum of neighbouring pixels'."""

    quantization: Quantization | None  # floats have none


@dataclass(eq=False, repr=False)
class Pick(Stage):
    """Picks rows, by the table from `source`."""

    source: int


@dataclass(eq=False, repr=False)
class Down(Pick):
    """Likewise, but each row is a weighted sum of neighbouring rows."""

    quantization: Quantization | None


@dataclass(eq=False, repr=False)
class Mix(Stage):
    """A weighted sum of the inputs: a row of a colour matrix, a change of depth, or a constant."""

    weights: Weights


@dataclass(eq=False, repr=False)
class Interleave(Stage):
    """A sample of each input in turn."""


@dataclass(eq=False, repr=False)
class Shift(Stage):
    """Makes words: drops each sample's low bits, or appends zeros if `bits` is negative."""

    bits: int


@dataclass(eq=False, repr=False)
class Multiply(Stage):
    """Colour times alpha."""


@dataclass(eq=False, repr=False)
class Divide(Stage):
    """Colour over alpha; `transparent` where alpha is below half a level, or is 0 in floats."""

    transparent: int


@dataclass(eq=False, repr=False)
class ToneMap(Stage):
    """From three components of HDR to packed R'G'B' of SDR."""

    tables: ToneTables


@dataclass(eq=False, repr=False)
class LookUp(Stage):
    """Replaces bytes by a table for each channel. Its first channel is the input's `offset`th."""

    offset: int
    tables: Plane
    formula: Plane  # as a Tensor's, for a kernel that would rather compute; it may be empty


@dataclass(eq=False, repr=False)
class Transfer(Stage):
    """Takes levels or floats along a curve, to floats or levels. White is 1 in floats."""

    curve: Plane  # see plan/transfers.py; if it is empty, only the scale changes


@dataclass(eq=False, repr=False)
class Dither(Stage):
    """Drops the low `bits`, once a threshold is added that depends on the pixel's place."""

    bits: int
    thresholds: Plane  # a square, which repeats


class Write(NamedTuple):
    """A stage's rows go to an output plane. No other stage reads them."""

    stage: Stage
    plane: int
    grid: Grid  # they start where these lattices do
    step: int  # samples from one point of that grid to the next


def in_order(*last: Stage) -> list[Stage]:
    """These stages and all that they draw on, each after its inputs."""
    seen: dict[Stage, None] = {}
    _visit(last, seen)
    return list(seen)


def _visit(stages: tuple[Stage, ...], seen: dict[Stage, None]) -> None:
    for stage in stages:
        if stage not in seen:
            _visit(stage.inputs, seen)
            seen[stage] = None
