"""Describes a plan to the C kernels, as the steps of kernels/bind/bind.h."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, get_args

import numpy as np

from scaler import _native
from scaler.backend.pixels import PixelMix, with_pixel_mixes
from scaler.geometry import Align
from scaler.plan import stages
from scaler.plan.arithmetic import SampleType
from scaler.plan.filters import FilterName
from scaler.plan.stages import Stage, Write
from scaler.plan.tables import Rounding, Sampling

Fields = dict[str, Any]

VECTOR_BYTES = _native.backends()


class Op(IntEnum):
    """As in kernels/stage.h. Binding chooses those from LERP_BOTH to SUM_HALVED."""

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
    LOOK_UP = 13
    LERP_BOTH = 14
    LERP_STRIPS = 15
    HALVE = 16
    SUM_FOLDED = 17
    SUM_HALVED = 18
    MIX_PIXELS = 19


def sampling_codes(sampling: Sampling) -> tuple[int, ...]:
    """As kernels/bind/tables.h numbers them."""
    kinds = FilterName, Align, Rounding
    names = sampling.filter, sampling.align, sampling.rounding
    return *(
        get_args(kind).index(name) for kind, name in zip(kinds, names, strict=True)
    ), sampling.antialias


def describe(writes: Sequence[Write], has_vectors: bool) -> tuple[Fields, ...]:
    if has_vectors:
        writes = with_pixel_mixes(writes)
    outputs = [write.stage for write in writes]
    numbers = {stage: number for number, stage in enumerate(stages.in_order(*outputs))}
    places = {
        stage: {"plane": plane, "place": (*grid, step)} for stage, plane, grid, step in writes
    }
    groups = _groups(outputs)
    return tuple(
        {
            "type": get_args(SampleType).index(stage.precision.type),
            "grid": stage.grid,
            "channels": stage.channels,
            "inputs": tuple(numbers[other] for other in stage.inputs),
            "low": stage.precision.low,
            "high": stage.precision.high,
            "group": groups.get(stage, 0),
            **places.get(stage, {}),
            **_operation(stage),
        }
        for stage in numbers
    )


def _operation(stage: Stage) -> Fields:
    match stage:
        case stages.Read(plane=plane, source=source):
            place = stage.grid.x, source, stage.channels
            return {"op": Op.READ, "plane": plane, "source": source, "place": place}
        case stages.Gather(source=source, offsets=offsets, step=step):
            fields: Fields = {"op": Op.GATHER, "source": source, "offsets": offsets, "step": step}
            if isinstance(stage, stages.Across):
                fields["op"] = Op.LERP_ACROSS if stage.quantization.is_lerp else Op.SUM_ACROSS
                fields["quantization"] = stage.quantization[:4]
            return fields
        case stages.Down(source=source, quantization=quantization):
            op = Op.LERP_DOWN if quantization.is_lerp else Op.SUM_DOWN
            return {"op": op, "source": source, "quantization": quantization[:4]}
        case stages.Pick(source=source):
            return {"op": Op.PICK, "source": source}
        case stages.Mix(weights=weights):
            taps, wide = len(weights.values), weights.kind == "wide"
            table = np.zeros(taps if wide else taps + taps % 2, np.int32 if wide else np.int16)
            table[:taps] = weights.values[:, 0]
            fields = {"taps": taps, "wide": wide, "bias": weights.bias, "shift": weights.shift}
            return {"op": Op.MIX, "weights": table, **fields}
        case PixelMix(weights=table, roundings=roundings):
            return {
                "op": Op.MIX_PIXELS,
                "step": stage.channels,
                "weights": table,
                "roundings": roundings,
            }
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
            tables = {
                "weights": np.frombuffer(fixed, np.uint8),
                "index": tone.display_gain.view(np.uint8),
            }
            return {"op": Op.TONE_MAP, **tables}
        case stages.LookUp(offset=offset, tables=table):
            fields = {"step": stage.inputs[0].channels, "taps": stage.channels, "shift": offset}
            if not isinstance(stage.inputs[0], stages.Read):  # see vector/normalize.h
                fields["index"] = stage.formula
            return {"op": Op.LOOK_UP, "weights": table, **fields}
    raise TypeError(f"no kernel for {type(stage).__name__}")


def _groups(outputs: Sequence[Stage]) -> dict[Stage, int]:
    """Numbers the computed stages so that any two which are connected have the same number."""
    groups: dict[Stage, int] = {}
    for number, output in enumerate(outputs):
        computed = [s for s in stages.in_order(output) if not isinstance(s, stages.Read)]
        joined = {groups[stage] for stage in computed if stage in groups}
        groups |= {stage: number for stage, group in groups.items() if group in joined}
        groups |= dict.fromkeys(computed, number)
    return groups
