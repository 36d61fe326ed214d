"""Lays a plan out as the C kernels read it; see kernels/stage.h."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from scaler import _native, stages
from scaler.arithmetic import SampleType, Weights
from scaler.backend.schedule import schedule
from scaler.backend.windows import (
    LANE_BYTES,
    MAX_VECTOR_BYTES,
    padded,
    permuted_sum,
    shuffle_windows,
)
from scaler.stages import Stage, Write
from scaler.tables import Integers

VECTOR_BYTES = _native.backends()

Fields = dict[str, Any]

_TYPES = {name: number for number, name in enumerate(get_args(SampleType))}


class Op(IntEnum):
    READ = 0
    GATHER = 1
    PICK = 2
    LERP_ACROSS = 3
    LERP_DOWN = 4
    SUM_ACROSS = 5
    SUM_DOWN = 6
    MIX = 7
    INTERLEAVE = 8
    SHIFT = 9
    MULTIPLY = 10
    DIVIDE = 11
    LERP_BOTH = 12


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
            known[key] = _operation(stage, vector_bytes)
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


def _operation(stage: Stage, vector_bytes: int) -> Fields:
    match stage:
        case stages.Read(plane=plane, x=x, y=y):
            return {"op": Op.READ, "plane": plane, "x": x, "y": y}
        case stages.Gather(index=index):
            each_byte = _bytes_of(index, stage)
            tables = _windows(stage, [each_byte], vector_bytes) or {"index": each_byte}
            return {"op": Op.GATHER, **tables}
        case stages.Pick(first=first):
            return {"op": Op.PICK, "taps": 1, "index": first.astype(np.int32)}
        case stages.Across(weights=Weights(kind="lerp")):
            return {"op": Op.LERP_ACROSS, **_lerp_across(stage, vector_bytes)}
        case stages.Across():
            return {"op": Op.SUM_ACROSS, **_sum_across(stage, vector_bytes)}
        case stages.Down(first=first, weights=Weights(kind="lerp", values=values, shift=shift)):
            fields = {"taps": 2, "weights": (-values[1]).astype(np.int16), "shift": shift - 15}
            return {"op": Op.LERP_DOWN, "index": first.astype(np.int32), **fields}
        case stages.Down(first=first, weights=weights):
            fields = _sum(weights)
            if stage.inputs[0].precision.type == "u1" and not stage.precision.overshoots:
                fields |= _unclamped(weights)
            return {"op": Op.SUM_DOWN, "index": first.astype(np.int32), **fields}
        case stages.Mix(weights=weights):
            return {"op": Op.MIX, **_sum(weights)}
        case stages.Interleave():
            return {"op": Op.INTERLEAVE}
        case stages.Shift(bits=bits):
            return {"op": Op.SHIFT, "shift": bits}
        case stages.Multiply():
            return {"op": Op.MULTIPLY}
        case stages.Divide(transparent=transparent):
            return {"op": Op.DIVIDE, "bias": transparent}
    raise TypeError(f"no kernel for {type(stage).__name__}")


def _sum(weights: Weights, repeat: int = 1) -> Fields:
    taps, outputs = weights.values.shape
    wide = weights.kind == "wide"
    table = np.zeros((outputs, taps if wide else taps + taps % 2), np.int32 if wide else np.int16)
    table[:, :taps] = weights.values.T
    fields = {"taps": taps, "wide": wide, "bias": weights.bias, "shift": weights.shift}
    return {"weights": table.repeat(repeat, axis=0), **fields}


def _unclamped(weights: Weights) -> Fields:
    """A mean of bytes cannot leave their range, so the kernel need not check."""
    is_mean = weights.kind == "narrow" and weights.values.min() >= 0
    return {"low": -(1 << 15), "high": (1 << 15) - 1} if is_mean else {}


def _sum_across(stage: stages.Across, vector_bytes: int) -> Fields:
    source, weights = stage.inputs[0], stage.weights
    is_scratch_of_words = source.precision.type == "i2" and not isinstance(source, stages.Read)
    may_permute = vector_bytes == MAX_VECTOR_BYTES and stage.step == 1 and weights.kind == "narrow"
    if (
        may_permute
        and is_scratch_of_words
        and (tables := permuted_sum(stage.first, weights.values))
    ):
        return {"bias": weights.bias, "shift": weights.shift, **tables}
    fields = _sum(weights, repeat=stage.width // weights.values.shape[1])
    return {"index": stage.first.astype(np.int32), "step": stage.step, **fields}


def _lerp_across(stage: stages.Across, vector_bytes: int) -> Fields:
    left, right = stage.weights.values
    channels = stage.width // len(left)
    if stage.inputs[0].precision.type != "u1":
        start, end, weights = stage.first, stage.first + stage.step, -right
        tables = _windows(stage, [_bytes_of(start, stage), _bytes_of(end, stage)], vector_bytes)
    else:  # each sample starts from its nearer source and moves at most halfway to the other
        lesser, leans = np.minimum(left, right), right > left
        start = stage.first + (leans * stage.step).repeat(channels)
        end = stage.first + ((leans ^ (lesser > 0)) * stage.step).repeat(channels)
        weights, tables = -2 * lesser, _windows(stage, [_interleaved(start, end)], vector_bytes)
        if tables and not (lesser & 0xFF).any():  # as at 2x, 1/2 and 2/3
            short = np.where(lesser, lesser >> 8, 64)  # 128 is no signed byte, but start is end
            weights, tables["short_weights"] = (128 - short) | short << 8, True
    tables = tables or {"index": _interleaved(start, end)}
    return {"weights": padded(weights.astype(np.int16).repeat(channels)), **tables}


def _windows(stage: Stage, indexes: list[NDArray[np.int32]], vector_bytes: int) -> Fields:
    """Nothing where the plain loop has to do."""
    source = stage.inputs[0]
    row_bytes = source.width * np.dtype(source.precision.type).itemsize
    if not vector_bytes or row_bytes < LANE_BYTES:
        return {}
    return shuffle_windows(indexes, row_bytes, vector_bytes)


def _bytes_of(samples: Integers, stage: Stage) -> NDArray[np.int32]:
    size = np.dtype(stage.precision.type).itemsize
    return _interleaved(*(samples * size + byte for byte in range(size)))


def _interleaved(*columns: Integers) -> NDArray[np.int32]:
    return np.stack(columns, axis=1, dtype=np.int32, casting="unsafe").ravel()
