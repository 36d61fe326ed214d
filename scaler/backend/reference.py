"""Each stage in NumPy, a whole plane at a time. This is the specification of the C kernels."""

from collections.abc import Iterable, Sequence

import numpy as np

from scaler.formats import RowLayout
from scaler.frame import Plane, Planes
from scaler.plan import stages
from scaler.plan.arithmetic import Weights, quantize
from scaler.plan.lattices import ACROSS, DOWN
from scaler.plan.memo import remembered
from scaler.plan.stages import Stage, Write
from scaler.plan.tables import Integers, Table, Tables
from scaler.plan.tone import SIGNAL_STEPS, ToneTables, light_index
from scaler.plan.transfers import follow


class ReferencePlan:
    def __init__(self, writes: Sequence[Write]) -> None:
        self._writes = writes

    def bind(self, tables: Tables, source: RowLayout, output: RowLayout, /) -> "ReferenceProgram":
        return ReferenceProgram(self._writes, tables)


class ReferenceProgram:
    def __init__(self, writes: Sequence[Write], tables: Tables) -> None:
        self._writes, self._tables = writes, tables
        self._columns, self._rows = tables.lattices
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
            made: dict[Stage, Plane] = {}
            for stage in self._stages:
                with np.errstate(all="ignore"):  # floats may hold anything
                    result = self._evaluate(stage, [made[other] for other in stage.inputs], source)
                made[stage] = result.astype(stage.precision.type, copy=False)
            for stage, plane, grid, step in self._writes:
                x, y = self._columns[grid.x].start * step, self._rows[grid.y].start
                (height, width), target = made[stage].shape, _samples(output[plane])
                target.view(stage.precision.type)[y : y + height, x : x + width] = made[stage]
        return True

    def _evaluate(self, stage: Stage, inputs: Sequence[Plane], source: Planes) -> Plane:
        columns = self._columns[stage.grid.x]
        shape = self._rows[stage.grid.y].length, columns.length * stage.channels
        match stage:
            case stages.Read(plane=plane):
                rows, x = (
                    self._table(stage).first + self._rows[stage.source].start,
                    columns.start * stage.channels,
                )
                return _samples(source[plane])[rows, x : x + shape[1]]
            case stages.Across(step=step, quantization=None):
                first, shares = self._first_samples(stage), self._table(stage).shares
                taps = (inputs[0][:, first + k * step] for k in range(len(shares)))
                return _float_sum(stage, shape, shares.repeat(stage.channels, axis=1), taps)
            case stages.Down(quantization=None):
                first, shares = self._table(stage).first, self._table(stage).shares
                taps = (inputs[0][first + k] for k in range(len(shares)))
                return _float_sum(stage, shape, shares[..., None], taps)
            case stages.Across(step=step):
                first, weights = self._first_samples(stage), self._weights(stage)
                values = weights.values.repeat(stage.channels, axis=1)
                terms = (inputs[0][:, first + k * step] * row for k, row in enumerate(values))
                return _weighted_sum(stage, shape, weights, terms)
            case stages.Gather():
                return inputs[0][:, self._first_samples(stage)]
            case stages.Down():
                first, weights = self._table(stage).first, self._weights(stage)
                terms = (inputs[0][first + k] * w[:, None] for k, w in enumerate(weights.values))
                return _weighted_sum(stage, shape, weights, terms)
            case stages.Pick():
                return inputs[0][self._table(stage).first]
            case stages.Mix(weights=weights):
                return _weighted_sum(
                    stage, shape, weights, map(np.multiply, inputs, weights.values)
                )
        return _pointwise(stage, inputs).reshape(shape)

    def _table(self, stage: stages.Read | stages.Gather | stages.Pick) -> Table:
        axis = ACROSS if isinstance(stage, stages.Gather) else DOWN
        return self._tables.table(axis, stage.source, stage.grid[axis])

    @remembered
    def _weights(self, stage: stages.Across | stages.Down) -> Weights:
        assert stage.quantization
        return quantize(self._table(stage).shares, stage.quantization)

    def _first_samples(self, stage: stages.Gather) -> Integers:
        return (self._table(stage).first[:, None] * stage.step + stage.offsets).ravel()


def _pointwise(stage: Stage, inputs: Sequence[Plane]) -> Plane:
    match stage:
        case stages.Interleave():
            return np.stack(inputs, axis=-1)
        case stages.Shift(bits=bits):
            words = inputs[0].astype(np.uint16)
            return words >> bits if bits > 0 else words << -bits
        case stages.Multiply() if stage.precision.is_float:
            return _with_one_nan(inputs[0] * inputs[1])
        case stages.Divide() if stage.precision.is_float:
            return _with_one_nan(np.where(inputs[1] <= 0, 0, inputs[0] / inputs[1]))
        case stages.Transfer():
            return transfer(stage, inputs[0])
        case stages.Dither(bits=bits, thresholds=square):
            rows, samples = (np.arange(length) for length in inputs[0].shape)
            thresholds = square[np.ix_(rows % len(square), samples // stage.channels % len(square))]
            dithered: Plane = (
                inputs[0].astype(np.int32).clip(0, stage.precision.white << bits) + thresholds
            ) >> bits
            return dithered
        case stages.Multiply():
            bits = 0 if inputs[0].dtype == np.uint8 else 24
            product: Plane = (inputs[0].astype(np.int64) * inputs[1] + (1 << bits >> 1)) >> bits
            return product
        case stages.Divide(transparent=transparent):
            color, alpha, faintest = inputs[0].astype(np.int64), inputs[1], 1 << 15
            quotient = ((color << 24) // np.maximum(alpha, faintest)).clip(0, stage.precision.high)
            return np.where(alpha < faintest, transparent, quotient)
        case stages.ToneMap(tables=tone):
            return _tone_mapped(inputs, tone)
        case stages.LookUp(offset=offset, tables=tables):
            levels = inputs[0].reshape(-1, stage.inputs[0].channels)[:, offset:]
            return np.stack([table[levels[:, c]] for c, table in enumerate(tables)], axis=-1)
    raise TypeError(f"no reference for {type(stage).__name__}")


def _weighted_sum(
    stage: Stage, shape: tuple[int, int], weights: Weights, terms: Iterable[Plane]
) -> Plane:
    total: Plane = np.full(shape, weights.bias, np.int64)
    for term in terms:
        total += term
    if weights.kind != "wide":
        total = total.astype(np.int32)
    total >>= weights.shift
    np.clip(total, stage.precision.low, stage.precision.high, out=total)
    return total


def _float_sum(stage: Stage, shape: tuple[int, int], shares: Plane, taps: Iterable[Plane]) -> Plane:
    """From 0, tap by tap, with each product rounded. A tap without a share is left out."""
    total = np.zeros(shape, stage.precision.type)
    for share, samples in zip(shares.astype(total.dtype), taps, strict=True):
        np.add(total, samples * share, out=total, where=share != 0)
    return _with_one_nan(total)


def _with_one_nan(floats: Plane) -> Plane:
    """CPUs differ in the NaNs that they make, so each becomes the one that has all bits set."""
    floats.view(f"i{floats.itemsize}")[np.isnan(floats)] = -1
    return floats


def transfer(stage: stages.Transfer, samples: Plane) -> Plane:
    """In single precision, and in this very order."""
    values: Plane = samples.astype(np.float32) * np.float32(1 / stage.inputs[0].precision.white)
    values = follow(stage.curve, values) if len(stage.curve) else values
    if stage.precision.is_float:
        return _with_one_nan(values)
    white = np.float32(stage.precision.white)
    levels: Plane = np.fmin(np.where(values > 0, values, 0) * white, white) + np.float32(0.5)
    return levels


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
