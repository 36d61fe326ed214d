"""Lays a plan out as the C kernels read it; see kernels/stage.h."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, get_args

import numpy as np

from scaler import _native, stages
from scaler.arithmetic import SampleType, Weights
from scaler.backend.schedule import schedule
from scaler.backend.windows import LANE_BYTES, padded, shuffle_windows
from scaler.stages import Stage, Write
from scaler.tables import Integers

VECTOR_BYTES = _native.backends()

Fields = dict[str, Any]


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


def compile_plan(
    backend: str,
    writes: Sequence[Write],
    source: tuple[tuple[int, int], ...],
    output: tuple[tuple[int, int], ...],
) -> _native.Program:
    return _native.Program(backend, source, output, describe(writes, VECTOR_BYTES[backend]))


def describe(writes: Sequence[Write], vector_bytes: int) -> tuple[Fields, ...]:
    slots = schedule(writes, vector_bytes)
    numbers = {stage: number for number, stage in enumerate(slots)}
    places = {stage: {"plane": plane, "x": x, "y": y} for stage, plane, x, y in writes}
    return tuple(
        {
            "type": get_args(SampleType).index(stage.precision.type),
            "width": stage.width,
            "height": stage.height,
            "inputs": tuple(numbers[other] for other in stage.inputs),
            "low": stage.precision.low,
            "high": stage.precision.high,
            **slot._asdict(),
            **places.get(stage, {}),
            **_operation(stage, vector_bytes > 0),
        }
        for stage, slot in slots.items()
    )


def _operation(stage: Stage, vector: bool) -> Fields:
    match stage:
        case stages.Read(plane=plane, x=x, y=y):
            return {"op": Op.READ, "plane": plane, "x": x, "y": y}
        case stages.Gather(index=index):
            size = np.dtype(stage.precision.type).itemsize
            each_byte = _interleaved(*(index * size + byte for byte in range(size)))
            return {"op": Op.GATHER, **_gather(stage, each_byte, vector)}
        case stages.Pick(first=first):
            return {"op": Op.PICK, "taps": 1, "index": first.astype(np.int32)}
        case stages.Across(weights=Weights(kind="lerp")):
            return {"op": Op.LERP_ACROSS, **_lerp_across(stage, vector)}
        case stages.Across(first=first, step=step, weights=weights):
            fields = _sum(weights, repeat=stage.width // weights.values.shape[1])
            return {"op": Op.SUM_ACROSS, "index": first.astype(np.int32), "step": step, **fields}
        case stages.Down(first=first, weights=Weights(kind="lerp", values=values)):
            fields = {"taps": 2, "weights": (-values[1]).astype(np.int16)}
            return {"op": Op.LERP_DOWN, "index": first.astype(np.int32), **fields}
        case stages.Down(first=first, weights=weights):
            return {"op": Op.SUM_DOWN, "index": first.astype(np.int32), **_sum(weights)}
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


def _lerp_across(stage: stages.Across, vector: bool) -> Fields:
    """Each sample starts from its nearer source and moves at most halfway to the farther one."""
    left, right = stage.weights.values
    channels = stage.width // len(left)
    toward = ((right > left) * stage.step).repeat(channels)
    pairs = _interleaved(stage.first + toward, stage.first + stage.step - toward)
    weights = (-2 * np.minimum(left, right)).astype(np.int16).repeat(channels)
    return {"weights": padded(weights), **_gather(stage, pairs, vector)}


def _gather(stage: Stage, index: np.typing.NDArray[np.int32], vector: bool) -> Fields:
    source = stage.inputs[0]
    row_bytes = source.width * np.dtype(source.precision.type).itemsize
    if not vector or row_bytes < LANE_BYTES:
        return {"index": index}
    offsets, shuffles = shuffle_windows(index, row_bytes)
    return {"windows": len(offsets), "offsets": offsets, "shuffles": shuffles}


def _interleaved(*columns: Integers) -> np.typing.NDArray[np.int32]:
    return np.stack(columns, axis=1, dtype=np.int32, casting="unsafe").ravel()
