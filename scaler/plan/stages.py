"""The row stages that a plan is made of. backend/reference.py says exactly what each computes."""

from dataclasses import dataclass
from typing import NamedTuple

from scaler.plan.arithmetic import Precision, Weights
from scaler.plan.tables import Integers
from scaler.plan.tone import ToneTables


@dataclass(eq=False, repr=False)
class Stage:
    inputs: tuple["Stage", ...]
    width: int  # in samples: a packed pixel has several
    height: int
    precision: Precision


@dataclass(eq=False, repr=False)
class Read(Stage):
    """These rows of a source plane, from sample x on."""

    plane: int
    x: int
    rows: Integers


@dataclass(eq=False, repr=False)
class Gather(Stage):
    """Sample i of a row is sample index[i] of the input's."""

    index: Integers


@dataclass(eq=False, repr=False)
class Pick(Stage):
    """Row i is row first[i] of the input."""

    first: Integers


@dataclass(eq=False, repr=False)
class Across(Stage):
    """Sample i is a weighted sum of the input's samples first[i], first[i] + step and so on.

    Each column of the weights serves a pixel: as many neighbouring samples as it has channels.
    """

    first: Integers
    step: int
    weights: Weights


@dataclass(eq=False, repr=False)
class Down(Stage):
    """Row i is a weighted sum of the input's rows from first[i] on."""

    first: Integers
    weights: Weights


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
    """Colour over alpha; `transparent` where alpha is below half a level."""

    transparent: int


@dataclass(eq=False, repr=False)
class ToneMap(Stage):
    """From three components of HDR to packed R'G'B' of SDR."""

    tables: ToneTables


class Write(NamedTuple):
    """A stage's rows go to an output plane, from sample x of row y. No other stage reads them."""

    stage: Stage
    plane: int
    x: int
    y: int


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
