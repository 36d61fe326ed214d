"""Each stage in NumPy, a whole plane at a time. This is the specification of the C kernels."""

from collections.abc import Iterable, Sequence

import numpy as np

from scaler.frame import Plane, Planes
from scaler.plan import stages
from scaler.plan.arithmetic import Weights
from scaler.plan.stages import Stage, Write
from scaler.plan.tone import SIGNAL_STEPS, ToneTables, light_index


class ReferenceProgram:
    def __init__(self, writes: Sequence[Write]) -> None:
        self._writes = writes
        self._stages = stages.in_order(*(write.stage for write in writes))

    def run(
        self,
        source: Planes,
        output: Planes,
        known_apart: bool = False,
        band: int = 0,
        bands: int = 1,
        /,
    ) -> bool:
        if not known_apart:
            return False
        if band == 0:  # whole planes do not divide, so the first band does all the work
            rows: dict[Stage, Plane] = {}
            for stage in self._stages:
                result = evaluate(stage, [rows[other] for other in stage.inputs], source)
                rows[stage] = result.astype(stage.precision.type, copy=False)
            for stage, plane, x, y in self._writes:
                _samples(output[plane])[y : y + stage.height, x : x + stage.width] = rows[stage]
        return True


def evaluate(stage: Stage, inputs: Sequence[Plane], source: Planes) -> Plane:
    match stage:
        case stages.Read(plane=plane, x=x, rows=rows):
            return _samples(source[plane])[rows, x : x + stage.width]
        case stages.Gather(index=index):
            return inputs[0][:, index]
        case stages.Pick(first=first):
            return inputs[0][first]
        case stages.Across(first=first, step=step, weights=weights):
            values = weights.values.repeat(stage.width // weights.values.shape[1], axis=1)
            terms = (inputs[0][:, first + k * step] * row for k, row in enumerate(values))
            return _weighted_sum(stage, weights, terms)
        case stages.Down(first=first, weights=weights):
            terms = (inputs[0][first + k] * row[:, None] for k, row in enumerate(weights.values))
            return _weighted_sum(stage, weights, terms)
        case stages.Mix(weights=weights):
            return _weighted_sum(stage, weights, map(np.multiply, inputs, weights.values))
        case stages.Interleave():
            return np.stack(inputs, axis=-1).reshape(stage.height, stage.width)
        case stages.Shift(bits=bits):
            words = inputs[0].astype(np.uint16)
            return words >> bits if bits > 0 else words << -bits
        case stages.Multiply():
            product: Plane = (inputs[0].astype(np.int64) * inputs[1] + (1 << 23)) >> 24
            return product
        case stages.Divide(transparent=transparent):
            color, alpha, faintest = inputs[0].astype(np.int64), inputs[1], 1 << 15
            quotient = ((color << 24) // np.maximum(alpha, faintest)).clip(0, stage.precision.high)
            return np.where(alpha < faintest, transparent, quotient)
        case stages.ToneMap(tables=tables):
            return _tone_mapped(inputs, tables).reshape(stage.height, stage.width)
    raise TypeError(f"no reference for {type(stage).__name__}")


def _weighted_sum(stage: Stage, weights: Weights, terms: Iterable[Plane]) -> Plane:
    total: Plane = np.full((stage.height, stage.width), weights.bias, np.int64)
    for term in terms:
        total += term
    if weights.kind != "wide":
        total = total.astype(np.int32)
    total >>= weights.shift
    np.clip(total, stage.precision.low, stage.precision.high, out=total)
    return total


def _tone_mapped(inputs: Sequence[Plane], tone: ToneTables) -> Plane:
    """In single precision, and in this very order."""
    a, b, c = (
        rows.astype(np.float32) - zero for rows, zero in zip(inputs, tone.zeros, strict=True)
    )
    signal = np.stack([m[0] * a + m[1] * b + m[2] * c for m in tone.to_signal]).clip(
        0, SIGNAL_STEPS
    )
    step = signal.astype(np.int32)
    low, high = tone.light[step], tone.light[step + 1]
    light = low + (signal - step.astype(np.float32)) * (high - low)
    if len(tone.display_gain):
        red, green, blue = tone.luminance[:, None, None] * light
        light *= tone.display_gain[light_index(red + green + blue)]
    (red, green, blue), gain = light, tone.curve_gain[light_index(light.max(axis=0))]
    mixed = [(green + m[0] * (red - green) + m[1] * (blue - green)) * gain for m in tone.to_709]
    return tone.levels[light_index(np.stack(mixed, axis=-1))]


def _samples(plane: Plane) -> Plane:
    # Rows are packed, so this reshape is a view.
    return plane.reshape(len(plane), -1)
