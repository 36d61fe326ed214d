"""Makes a plan into a program for the C kernels, fusing stages where that gives the same bytes."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from scaler import _native, stages
from scaler.arithmetic import SampleType
from scaler.backend.operations import Fields, Op, operation
from scaler.backend.schedule import schedule
from scaler.backend.windows import (
    MAX_VECTOR_BYTES,
)
from scaler.stages import Stage, Write

VECTOR_BYTES = _native.backends()

_TYPES = {name: number for number, name in enumerate(get_args(SampleType))}


def compile_plan(
    backend: str,
    writes: Sequence[Write],
    source: tuple[tuple[int, int], ...],
    output: tuple[tuple[int, int], ...],
) -> _native.Program:
    return _native.Program(backend, source, output, describe(writes, VECTOR_BYTES[backend]))


def describe(writes: Sequence[Write], vector_bytes: int) -> tuple[Fields, ...]:
    order = stages.in_order(*(write.stage for write in writes))
    operations: dict[Stage, Fields] = {}
    known: dict[object, Fields] = {}
    for stage in order:  # U and V have the same tables
        if (key := _sameness(stage)) not in known:
            known[key] = operation(stage, vector_bytes)
        operations[stage] = known[key]
        if _takes_both_lerps(stage, operations):
            operations[stage] |= {"op": Op.LERP_BOTH, "batch": 1}
            if "short_weights" in operations[stage.inputs[0]] and _halves(stage.inputs[0]):
                operations[stage]["step"] = 2
    permuted = {stage for stage, fields in operations.items() if "spreads" in fields}
    slots = schedule(writes, vector_bytes, permuted)
    numbers = {stage: number for number, stage in enumerate(slots)}
    places = {stage: {"plane": plane, "x": x, "y": y} for stage, plane, x, y in writes}
    return tuple(
        {
            "type": _TYPES[stage.precision.type],
            "width": stage.width,
            "height": stage.height,
            "inputs": tuple(numbers[other] for other in stage.inputs),
            "low": stage.precision.low,
            "high": stage.precision.high,
            **slot._asdict(),
            **places.get(stage, {}),
            **operations[stage],
        }
        for stage, slot in slots.items()
    )


def _takes_both_lerps(stage: Stage, operations: dict[Stage, Fields]) -> bool:
    if operations[stage]["op"] != Op.LERP_DOWN or stage.precision.type != "u1":
        return False
    across = stage.inputs[0]
    if operations[across]["op"] != Op.LERP_ACROSS or "windows" not in operations[across]:
        return False
    # Straight from a plane, whose rows need no room in a ring.
    source = across.inputs[0]
    is_plane = isinstance(source, stages.Read) and source.precision.type == "u1"
    return is_plane and across.height >= 2 * stage.height


def _halves(across: Stage) -> bool:
    """Whether each lane of outputs comes from the next lane of inputs, in the same way."""
    assert isinstance(across, stages.Across)
    pixel, channel = np.divmod(np.arange(across.width), across.step)
    return bool(
        across.width >= MAX_VECTOR_BYTES
        and across.inputs[0].width == 2 * across.width
        and across.step in (1, 2, 4)
        and np.array_equal(across.first, 2 * pixel * across.step + channel)
        and (across.weights.values == across.weights.values[:, :1]).all()
    )


def _sameness(stage: Stage) -> object:
    if not isinstance(stage, stages.Across):
        return stage
    source = stage.inputs[0]
    return stage.weights, stage.step, stage.first.tobytes(), source.width, type(source)
