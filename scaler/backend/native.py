"""Makes a plan into a program for the C kernels."""

from collections.abc import Sequence
from typing import get_args

from scaler import _native
from scaler.backend.operations import Fields, operation, table_key
from scaler.backend.schedule import schedule
from scaler.backend.shortcuts import with_shortcuts
from scaler.plan import stages
from scaler.plan.arithmetic import SampleType
from scaler.plan.stages import Stage, Write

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
    if vector_bytes:
        writes = with_shortcuts(writes, vector_bytes)
    order = stages.in_order(*(write.stage for write in writes))
    operations: dict[Stage, Fields] = {}
    known: dict[object, Fields] = {}
    for stage in order:  # U and V have the same tables
        if (key := table_key(stage)) not in known:
            known[key] = operation(stage, vector_bytes)
        operations[stage] = known[key]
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
