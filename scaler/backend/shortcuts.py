"""Replaces stages with vector kernels for special cases, which give the same bytes sooner."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scaler.backend.operations import (
    Fields,
    Op,
    Shortcut,
    byte_lerp,
    has_windows,
    lerp_down,
    operation,
    table_key,
)
from scaler.backend.windows import (
    MAX_VECTOR_BYTES,
    padded,
    shuffle_windows,
    strip_windows,
)
from scaler.plan import stages
from scaler.plan.stages import Across, Down, Mix, Stage, Write

_BAND_ROWS = 32
_SHRINKING_ROWS = 8
_FOLDED_ROWS = 4
_FOLDED_TAPS = range(7, 65)  # fewer stay in registers anyway

Found = tuple[Fields, int]  # and the rows that a call makes


def with_shortcuts(writes: Sequence[Write], vector_bytes: int) -> list[Write]:
    outputs = [write.stage for write in writes]
    made: dict[Stage, Stage] = {}
    known: dict[object, Found | None] = {}  # U and V have the same tables
    for stage in stages.in_order(*outputs):
        inputs, found = stage.inputs, None
        if lerps := _both_lerps(stage, vector_bytes):
            if (key := (*map(table_key, lerps), stage in outputs)) not in known:
                known[key] = _two_tap(*lerps, stage in outputs, vector_bytes)
            if found := known[key]:
                inputs = lerps[0].inputs
        elif _folds(stage):
            found = operation(stage, vector_bytes) | {"op": Op.SUM_FOLDED}, _FOLDED_ROWS
        elif mixes := _rgb_from_yuv(stage):
            inputs, fields = _pixel_mix(mixes)
            found = fields, 1
        inputs = tuple(made[other] for other in inputs)
        if found:
            made[stage] = Shortcut(inputs, stage.width, stage.height, stage.precision, *found)
        else:
            made[stage] = stage if inputs == stage.inputs else replace(stage, inputs=inputs)
    return [write._replace(stage=made[write.stage]) for write in writes]


def _both_lerps(down: Stage, vector_bytes: int) -> tuple[Across, Down] | None:
    """From bytes to bytes, and straight from a plane, whose rows need no room in a ring."""
    match down:
        case Down(inputs=(Across(inputs=(stages.Read() as read,)) as across,)) if (
            down.weights.kind == across.weights.kind == "lerp"
            and down.precision.type == read.precision.type == "u1"
            and has_windows(read, vector_bytes)
        ):
            return across, down
    return None


def _two_tap(across: Across, down: Down, is_output: bool, vector_bytes: int) -> Found | None:
    skips_rows = across.height >= 2 * down.height
    steps = np.diff(down.first)
    if not skips_rows and not (is_output and ((steps == 0) | (steps == 1)).all()):
        return None
    pairs, weights, is_short = byte_lerp(across, may_be_short=True)
    row_bytes = across.inputs[0].width
    if skips_rows:
        op = Op.HALVE if is_short and _halves(across, down) else Op.LERP_BOTH
        tables = shuffle_windows([pairs], row_bytes, vector_bytes)
        tables |= {"op": op, "across_weights": padded(weights)}
        batch = _SHRINKING_ROWS if is_output else 1
    elif strips := strip_windows(pairs, weights, row_bytes, vector_bytes):
        tables, batch = strips | {"op": Op.LERP_STRIPS}, _BAND_ROWS
    else:
        return None
    return lerp_down(down) | tables | {"short_weights": is_short}, batch


def _halves(across: Across, down: Down) -> bool:
    """Whether each pixel comes from the next two by two, in the same way."""
    if across.inputs[0].width != 2 * across.width or across.width < MAX_VECTOR_BYTES:
        return False
    pixel, channel = np.divmod(np.arange(across.width), across.step)
    weights = across.weights.values
    return bool(
        across.step in (1, 2, 4)
        and np.array_equal(across.first, 2 * pixel * across.step + channel)
        and (weights == weights[:, :1]).all()
        and not (weights & 0x1FF).any()  # the kernel halves them
        and (down.weights.values == 1 << 14).all()
    )


def _folds(stage: Stage) -> bool:
    """Whether it shrinks a plane to words by a whole number, going by its middle rows."""
    if not isinstance(stage, Down) or stage.weights.kind != "narrow":
        return False
    source, middle = stage.inputs[0], stage.weights.values[:, stage.height // 2 :][:, :2]
    return bool(
        isinstance(source, stages.Read)
        and stage.precision.type == "i2"
        and stage.width >= MAX_VECTOR_BYTES
        and source.height >= 2 * stage.height
        and len(middle) in _FOLDED_TAPS
        and (middle == middle[::-1, :1]).all()
    )


def _rgb_from_yuv(stage: Stage) -> list[Mix] | None:
    """The mixes of RGB or BGR bytes, perhaps with a constant alpha after them."""
    if not isinstance(stage, stages.Interleave) or stage.precision.type != "u1":
        return None
    mixes = [m for m in stage.inputs if isinstance(m, Mix) and m.weights.kind == "narrow"]
    taps = [len(mix.inputs) for mix in mixes]
    if len(mixes) != len(stage.inputs) or taps not in ([2, 3, 2], [2, 3, 2, 0]):
        return None
    luma, one, other = mixes[1].inputs
    is_yuv = {mixes[0].inputs, mixes[2].inputs} == {(luma, one), (luma, other)}
    fills_a_vector = luma.precision.type == "i2" and 2 * luma.width >= MAX_VECTOR_BYTES
    return mixes if is_yuv and fills_a_vector else None


def _pixel_mix(mixes: list[Mix]) -> tuple[tuple[Stage, ...], Fields]:
    """The inputs and tables of kernels/vector/pixels.h."""
    first, green, last = (
        dict(zip(m.inputs, m.weights.values[:, 0], strict=True)) for m in mixes[:3]
    )
    inputs = luma, near, far = (*mixes[0].inputs, mixes[2].inputs[1])
    pairs = [*first.values(), green[luma], green[near], 0, green[far], *last.values()]
    roundings = np.array([(mix.weights.bias, mix.weights.shift) for mix in mixes]).astype(np.int32)
    tables = {"weights": np.array(pairs, np.int16), "roundings": roundings}
    return inputs, {"op": Op.MIX_PIXELS, "step": len(mixes), **tables}
