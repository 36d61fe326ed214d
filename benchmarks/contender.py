"""One library's way of doing a job, and the parts that such ways are built from."""

from collections.abc import Callable, Sequence
from ctypes import c_void_p
from dataclasses import dataclass
from itertools import pairwise

from benchmarks.timing import Call
from scaler import Frame
from scaler.color import Siting
from scaler.formats import Size
from scaler.frame import Plane

# Given a source and an output, builds every argument, so that the call itself does nothing else.
Bind = Callable[[Frame, Frame], Call]


@dataclass(frozen=True, eq=False)
class Contender:
    library: str
    variant: str
    bind: Bind
    siting: Siting | None = None  # None scales each plane as a picture of its own
    is_comparable: bool = True  # False if it aims at another picture than the oracle does

    @property
    def name(self) -> str:
        return f"{self.library} {self.variant}".strip()


def in_sequence(calls: Sequence[Call]) -> Call:
    def call_each() -> None:
        for call in calls:
            call()

    return calls[0] if len(calls) == 1 else call_each


def plane_by_plane(bind_plane: Callable[[Plane, Plane], Call]) -> Bind:
    def bind(source: Frame, output: Frame) -> Call:
        pairs = zip(source.planes, output.planes, strict=True)
        return in_sequence([bind_plane(*pair) for pair in pairs])

    return bind


def chain(steps: Sequence[Bind], between: Sequence[Frame]) -> Bind:
    """Steps that hand over through the frames `between` them, which every call reuses."""

    def bind(source: Frame, output: Frame) -> Call:
        pairs = pairwise([source, *between, output])
        call = in_sequence([step(*pair) for step, pair in zip(steps, pairs, strict=True)])
        vars(call)["between"] = between  # of which the steps have only the addresses
        return call

    return bind


def address(plane: Plane) -> c_void_p:
    return c_void_p(plane.ctypes.data)


def plane_size(plane: Plane) -> Size:
    return plane.shape[1], plane.shape[0]
