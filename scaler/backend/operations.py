"""Each stage's operation and tables, as kernels/stage.h has them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scaler.backend.windows import (
    LANE_BYTES,
    MAX_VECTOR_BYTES,
    padded,
    permuted_sum,
    shuffle_windows,
)
from scaler.plan import stages
from scaler.plan.arithmetic import Weights
from scaler.plan.stages import Stage
from scaler.plan.tables import Integers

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
    TONE_MAP = 12
    LERP_BOTH = 13
    LERP_STRIPS = 14
    HALVE = 15
    SUM_FOLDED = 16
    MIX_PIXELS = 17


@dataclass(eq=False)
class Shortcut(Stage):
    """Stands for one stage or several; see shortcuts.py."""

    fields: Fields
    batch: int


def table_key(stage: Stage) -> object:
    """Equal for stages that have the same operation and tables."""
    if not isinstance(stage, stages.Across | stages.Down):
        return stage
    source, step = stage.inputs[0], getattr(stage, "step", None)
    return stage.weights, step, stage.first.tobytes(), source.width, type(source)


def operation(stage: Stage, vector_bytes: int) -> Fields:
    match stage:
        case Shortcut(fields=fields):
            return fields
        case stages.Read(plane=plane, x=x, rows=rows):
            return {"op": Op.READ, "plane": plane, "x": x, "index": rows.astype(np.int32)}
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
        case stages.Down(weights=Weights(kind="lerp")):
            return {"op": Op.LERP_DOWN, **lerp_down(stage)}
        case stages.Down(first=first, weights=weights):
            fields = _sum(weights)
            if stage.inputs[0].precision.type == "u1" and not stage.precision.overshoots:
                fields |= _unclamped(weights)
                fields["short_weights"] = stage.precision.type == "i2" and fields["taps"] <= 4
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
        case stages.ToneMap(tables=tone):
            fixed = b"".join(table.tobytes() for table in tone if table is not tone.display_gain)
            return {
                "op": Op.TONE_MAP,
                "weights": np.frombuffer(fixed, np.uint8),
                "index": tone.display_gain.view(np.uint8),
            }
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


def lerp_down(stage: stages.Down) -> Fields:
    weights, first = (-stage.weights.values[1]).astype(np.int16), stage.first.astype(np.int32)
    return {"taps": 2, "index": first, "weights": weights, "shift": stage.weights.shift - 15}


def byte_lerp(
    stage: stages.Across, may_be_short: bool
) -> tuple[NDArray[np.int32], NDArray[np.int16], bool]:
    """Each sample's two sources and its weight, and whether the weights are short.

    A sample starts from its nearer source and moves at most halfway to the other.
    """
    left, right = stage.weights.values
    channels = stage.width // len(left)
    lesser, leans = np.minimum(left, right), right > left
    near = stage.first + (leans * stage.step).repeat(channels)
    far = stage.first + ((leans ^ (lesser > 0)) * stage.step).repeat(channels)
    weights = -2 * lesser
    if is_short := may_be_short and not (lesser & 0xFF).any():  # as at 2x, 1/2 and 2/3
        short = np.where(lesser, lesser >> 8, 64)  # 128 is no signed byte, but near is far
        weights = (128 - short) | short << 8
    return _interleaved(near, far), weights.astype(np.int16).repeat(channels), is_short


def _lerp_across(stage: stages.Across, vector_bytes: int) -> Fields:
    source = stage.inputs[0]
    if source.precision.type == "u1":
        pairs, weights, is_short = byte_lerp(stage, has_windows(source, vector_bytes))
        tables = _windows(stage, [pairs], vector_bytes) or {"index": pairs}
        return {"weights": padded(weights), "short_weights": is_short, **tables}
    ends, right = (stage.first, stage.first + stage.step), stage.weights.values[1]
    tables = _windows(stage, [_bytes_of(end, stage) for end in ends], vector_bytes)
    weights = (-right).astype(np.int16).repeat(stage.width // len(right))
    return {"weights": padded(weights), **(tables or {"index": _interleaved(*ends)})}


def _windows(stage: Stage, indexes: list[NDArray[np.int32]], vector_bytes: int) -> Fields:
    """Nothing where the plain loop has to do."""
    if not has_windows(source := stage.inputs[0], vector_bytes):
        return {}
    return shuffle_windows(indexes, _row_bytes(source), vector_bytes)


def has_windows(source: Stage, vector_bytes: int) -> bool:
    return vector_bytes > 0 and _row_bytes(source) >= LANE_BYTES


def _row_bytes(stage: Stage) -> int:
    return stage.width * np.dtype(stage.precision.type).itemsize


def _bytes_of(samples: Integers, stage: Stage) -> NDArray[np.int32]:
    size = np.dtype(stage.precision.type).itemsize
    return _interleaved(*(samples * size + byte for byte in range(size)))


def _interleaved(*columns: Integers) -> NDArray[np.int32]:
    return np.stack(columns, axis=1, dtype=np.int32, casting="unsafe").ravel()
