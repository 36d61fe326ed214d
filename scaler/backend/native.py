"""Describes a plan to the C kernels, as the steps of kernels/bind/bind.h."""

from collections.abc import Sequence
from enum import IntEnum, auto
from typing import Any, get_args

import numpy as np

from scaler import _native
from scaler.backend.fused import (
    CastingLerp,
    DitheredDown,
    OpaqueGather,
    PackedMix,
    PixelMix,
    with_fused_stages,
)
from scaler.backend.reference import transfer
from scaler.geometry import Align
from scaler.plan import stages
from scaler.plan.arithmetic import SampleType
from scaler.plan.filters import Shape
from scaler.plan.stages import Stage, Write
from scaler.plan.tables import Rounding, Sampling

Fields = dict[str, Any]

_MOST_OFFSETS = 4  # a pixel with more channels is always taken whole
# As in kernels/stage.h.
_DITHER_PERIOD, _DITHER_SLACK, _TABLED_LEVELS = 192, 64, 4096

VECTOR_BYTES = _native.backends()


class Op(IntEnum):
    """As in kernels/stage.h."""

    READ = 0
    GATHER = auto()
    PICK = auto()
    LERP_ACROSS = auto()
    LERP_DOWN = auto()
    SUM_ACROSS = auto()
    SUM_DOWN = auto()
    FLOAT_ACROSS = auto()
    FLOAT_DOWN = auto()
    MIX = auto()
    INTERLEAVE = auto()
    SHIFT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    TONE_MAP = auto()
    LOOK_UP = auto()
    TRANSFER = auto()
    DITHER = auto()
    LERP_BOTH = auto()
    LERP_STRIPS = auto()
    HALVE = auto()
    SUM_FOLDED = auto()
    SUM_HALVED = auto()
    FLOAT_PAIRS = auto()
    MIX_PIXELS = auto()
    MIX_PACKED = auto()
    SWIZZLE = auto()
    COPY = auto()


def sampling_codes(sampling: Sampling) -> tuple[object, ...]:
    """As kernels/bind/tables.h has them."""
    filter = sampling.row
    return (
        (get_args(Shape).index(filter.shape), filter.support, filter.pieces),
        get_args(Align).index(sampling.align),
        get_args(Rounding).index(sampling.rounding),
        sampling.antialias,
        sampling.edge == "repeat",
        sampling.mirrored,
    )


def describe(writes: Sequence[Write], has_vectors: bool) -> tuple[Fields, ...]:
    if has_vectors:
        writes = with_fused_stages(writes)
    outputs = [write.stage for write in writes]
    numbers = {stage: number for number, stage in enumerate(stages.in_order(*outputs))}
    places = {stage: _place(plane, grid, step) for stage, plane, grid, step in writes}
    groups = _groups(outputs)
    return tuple(
        {
            "stage.type": get_args(SampleType).index(stage.precision.type),
            "stage.inputs": tuple(numbers[other] for other in stage.inputs),
            "stage.input_count": len(stage.inputs),
            "stage.group": groups.get(stage, 0),
            "grid": stage.grid,
            "channels": stage.channels,
            **places.get(stage, {}),
            **_operation(stage),
        }
        for stage in numbers
    )


def _place(plane: int, grid: tuple[int, int], step: int) -> Fields:
    return {"stage.plane": plane, "place.grid": grid, "place.step": step}


def _own(op: Op, member: str, **fields: Any) -> Fields:
    """An operation, with the fields that it has in this member of a stage's union."""
    return {"stage.op": op} | {f"stage.{member}.{name}": value for name, value in fields.items()}


def _pass(stage: stages.Across | stages.Down, lerp: Op, sum: Op, of_floats: Op) -> Fields:
    if not stage.quantization:
        return {"stage.op": of_floats}
    return {
        "stage.op": lerp if stage.quantization.is_lerp else sum,
        "quantization": stage.quantization[:4],
        "low": stage.precision.low,
        "high": stage.precision.high,
    }


def _operation(stage: Stage) -> Fields:
    match stage:
        case stages.Read(plane=plane, source=source):
            place = _place(plane, (stage.grid.x, source), stage.channels)
            return {"stage.op": Op.READ, "source": source, **place}
        case stages.Gather(source=source, offsets=offsets, step=step):
            fields: Fields = {"source": source, "stage.step": step}
            if len(offsets) <= _MOST_OFFSETS:
                fields["offsets"] = offsets
            if isinstance(stage, CastingLerp):
                cast = {"right": stage.right, "high": stage.high, "left": stage.left}
                fields |= _own(Op.LERP_ACROSS, "lerp.cast", **cast)
            if isinstance(stage, stages.Across):
                return fields | _pass(stage, Op.LERP_ACROSS, Op.SUM_ACROSS, Op.FLOAT_ACROSS)
            if isinstance(stage, OpaqueGather):
                bits = np.int32(0xFF) << 8 * stage.alpha
                return fields | _own(Op.GATHER, "gather", opaque=int(bits))
            return fields | {"stage.op": Op.GATHER}
        case DitheredDown(source=source, dither=dither):
            return (
                {"source": source}
                | _pass(stage, Op.LERP_DOWN, Op.SUM_DOWN, Op.FLOAT_DOWN)
                | _dither(dither)
            )
        case stages.Down(source=source):
            return {"source": source} | _pass(stage, Op.LERP_DOWN, Op.SUM_DOWN, Op.FLOAT_DOWN)
        case stages.Pick(source=source):
            return {"stage.op": Op.PICK, "source": source}
        case stages.Mix():
            return _mix(stage)
        case PixelMix(weights=table, roundings=roundings, dither=dither):
            fields = {"channels": stage.channels, "weights": table, "roundings": roundings}
            return _own(Op.MIX_PIXELS, "pixels", **fields) | (_dither(dither, 1) if dither else {})
        case stages.Interleave():
            return {"stage.op": Op.INTERLEAVE}
        case stages.Shift(bits=bits):
            return _own(Op.SHIFT, "shift", bits=bits)
        case stages.Multiply():
            return {"stage.op": Op.MULTIPLY}
        case stages.Divide(transparent=transparent):
            return _own(Op.DIVIDE, "divide", transparent=transparent, high=stage.precision.high)
        case stages.ToneMap(tables=tone):
            fixed = b"".join(table.tobytes() for table in tone if table is not tone.display_gain)
            tables, gain = np.frombuffer(fixed, np.uint8), tone.display_gain.view(np.uint8)
            return _own(Op.TONE_MAP, "tone", tables=tables, display_gain=gain)
        case stages.LookUp(offset=offset, tables=table, inputs=(rows,)):
            fields = {"offset": offset, "channels": stage.channels, "step": rows.channels}
            if not isinstance(rows, stages.Read):  # see vector/normalize.h
                fields["formula"] = stage.formula
            return _own(Op.LOOK_UP, "look_up", values=table, **fields)
        case stages.Transfer(curve=curve, inputs=(rows,)):
            fields = {"input_white": rows.precision.white, "white": stage.precision.white}
            # A plane's words may have junk above their depth.
            is_clean = rows.precision.type == "u1" or isinstance(rows, stages.Mix | stages.ToneMap)
            if is_clean and rows.precision.white < _TABLED_LEVELS:
                fields["of_levels"] = transfer(stage, np.arange(_TABLED_LEVELS)).view(np.int32)
            return _own(Op.TRANSFER, "transfer", curve=curve.view(np.int32), **fields)
        case stages.Dither():
            return {"stage.op": Op.DITHER, **_dither(stage)}
    raise TypeError(f"no kernel for {type(stage).__name__}")


def _dither(stage: stages.Dither, channels: int | None = None) -> Fields:
    places = np.arange(_DITHER_PERIOD + _DITHER_SLACK) // (channels or stage.channels)
    return {
        "stage.dither.bits": stage.bits,
        "stage.dither.high": stage.precision.white << stage.bits,
        "stage.dither.thresholds": stage.thresholds.take(places, axis=1, mode="wrap"),
    }


def _mix(stage: stages.Mix) -> Fields:
    weights, limits = stage.weights, {"low": stage.precision.low, "high": stage.precision.high}
    taps, wide = len(weights.values), weights.kind == "wide"
    table = np.zeros(taps if wide else taps + taps % 2, np.int32 if wide else np.int16)
    table[:taps] = weights.values[:, 0]
    rounding = {"wide": wide, "bias": weights.bias, "shift": weights.shift}
    op = Op.MIX_PACKED if isinstance(stage, PackedMix) else Op.MIX
    return {"stage.taps": taps} | _own(op, "sum", weights=table, **rounding, **limits)


def _groups(outputs: Sequence[Stage]) -> dict[Stage, int]:
    """Numbers the stages so that any two which share a stage, or a plane, have the same number."""
    groups: dict[Stage | int, int] = {}
    for number, output in enumerate(outputs):
        parts = [s.plane if isinstance(s, stages.Read) else s for s in stages.in_order(output)]
        joined = {groups[part] for part in parts if part in groups}
        groups |= {part: number for part, group in groups.items() if group in joined}
        groups |= dict.fromkeys(parts, number)
    return {part: group for part, group in groups.items() if isinstance(part, Stage)}
