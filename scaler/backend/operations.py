"""Each stage's operation and tables, as kernels/stage.h has them."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scaler import stages
from scaler.arithmetic import Weights
from scaler.backend.windows import (
    LANE_BYTES,
    MAX_VECTOR_BYTES,
    padded,
    permuted_sum,
    shuffle_windows,
)
from scaler.stages import Stage
from scaler.tables import Integers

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
    LERP_BOTH = 12


def operation(stage: Stage, vector_bytes: int) -> Fields:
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
    tables = may_permute and is_scratch_of_words and permuted_sum(stage.first, weights.values)
    if tables:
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
