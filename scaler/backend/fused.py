"""Finds in a plan the stages that a vector kernel does as one, whatever the sizes."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from scaler.frame import Plane
from scaler.plan.arithmetic import mix_weights, stored, working
from scaler.plan.lattices import OUTPUT, OUTPUT_CHROMA
from scaler.plan.stages import (
    Across,
    Dither,
    Down,
    Gather,
    Interleave,
    Mix,
    Pick,
    Shift,
    Stage,
    Write,
    in_order,
)
from scaler.plan.tables import Integers


@dataclass(eq=False)
class PixelMix(Stage):
    """Packed RGB from luma and the two chromas, or from luma and one stage that has both."""

    weights: Plane
    roundings: Plane
    dither: Dither | None = None


@dataclass(eq=False)
class DitheredDown(Down):
    """A vertical lerp, with the dither to bytes that follows it."""

    dither: Dither


@dataclass(eq=False)
class OpaqueGather(Gather):
    """Three bytes of each pixel, and a full alpha as its channel `alpha`."""

    alpha: int


@dataclass(eq=False)
class PackedMix(Mix):
    """A weighted sum of the three or four bytes of each pixel."""


@dataclass(eq=False)
class CastingLerp(Across):
    """A lerp straight from a plane's words, each taken as clamp(word >> right, 0, high) << left."""

    right: int
    high: int
    left: int


_Picker = Callable[[Stage, int, int], Stage]


def with_fused_stages(writes: Sequence[Write]) -> list[Write]:
    made: dict[Stage, Stage] = {}
    pick = cache(_picked_pixels)  # so that mixes share them
    for stage in in_order(*(write.stage for write in writes)):
        own = replace(stage, inputs=tuple(made[other] for other in stage.inputs))
        made[stage] = _packed_mix(own, pick) or _casting_lerp(own) or _fused(own)
    return [write._replace(stage=made[write.stage]) for write in writes]


def _fused(stage: Stage) -> Stage:
    if stage.precision.type != "u1":
        return stage
    if opaque := _opaque_gather(stage):
        return opaque
    dither = stage if isinstance(stage, Dither) else None
    last = dither.inputs[0] if dither else stage
    if dither and (dither.bits, last.precision) != (7, working(8, overshoot=False)):
        return stage
    if mixes := _rgb_from_yuv(last):
        return replace(_pixel_mix(stage, mixes), dither=dither)
    if dither and isinstance(last, Down) and last.quantization and last.quantization.is_lerp:
        shape = last.inputs, last.grid, last.channels, stage.precision
        return DitheredDown(*shape, last.source, last.quantization, dither)
    return stage


def _packed_mix(stage: Stage, pick: _Picker) -> PackedMix | None:
    if type(stage) is Gather and isinstance(mix := stage.inputs[0], PackedMix):
        if (stage.source, stage.grid.x) != (OUTPUT, OUTPUT_CHROMA):
            return None
        # Only the pixels that chroma keeps are mixed.
        return _mix_of(pick(mix.inputs[0], OUTPUT, OUTPUT_CHROMA), mix, mix.weights.values[:, 0])
    if not isinstance(stage, Mix) or stage.weights.kind != "narrow":
        return None
    parts = [part for part in stage.inputs if type(part) is Gather]
    if (len(parts), len(stage.inputs), stage.channels) != (3, 3, 1):
        return None
    first, pixels = parts[0], parts[0].inputs[0]
    if len({(part.inputs, part.source, part.step) for part in parts}) > 1:
        return None
    if pixels.precision.type != "u1" or first.step != pixels.channels or first.step not in (3, 4):
        return None
    values = np.zeros(first.step, np.int64)
    np.add.at(values, [part.offsets[0] for part in parts], stage.weights.values[:, 0])
    return _mix_of(pick(pixels, first.source, first.grid.x), stage, values)


def _picked_pixels(pixels: Stage, source: int, lattice: int) -> Stage:
    """Whole pixels. Those that have to move get four bytes, which are the quicker to mix."""
    if source == lattice:
        return pixels
    offsets = (0, 1, 2, pixels.channels - 1)
    grid = pixels.grid._replace(x=lattice)
    return Gather((pixels,), grid, 4, pixels.precision, source, offsets, pixels.channels)


def _mix_of(pixels: Stage, mix: Mix, values: Integers) -> PackedMix:
    column = np.pad(values, (0, pixels.channels - len(values))).reshape(-1, 1)
    return PackedMix((pixels,), pixels.grid, 1, mix.precision, replace(mix.weights, values=column))


def _casting_lerp(stage: Stage) -> CastingLerp | None:
    if not (isinstance(stage, Across) and stage.quantization and stage.quantization.is_lerp):
        return None
    (cast,), offsets, step = stage.inputs, stage.offsets, stage.step
    if type(cast) is not Mix or len(cast.inputs) != 1:
        return None
    words, levels = cast.inputs[0], stored(cast.precision.depth)
    if words.precision != levels or levels.type != "i2" or not _keeps_levels(cast):
        return None
    if type(words) is Gather and words.source == words.grid.x:
        offsets, step = tuple(words.offsets[offset] for offset in offsets), words.step
        words = words.inputs[0]
    right = 0
    if isinstance(words, Shift) and words.bits > 0:
        right, words = words.bits, words.inputs[0]
    shape = (words,), stage.grid, stage.channels, stage.precision
    how = stage.source, offsets, step, stage.quantization
    return CastingLerp(*shape, *how, right, levels.high, cast.precision.fraction)


def _keeps_levels(mix: Mix) -> bool:
    same = mix_weights((Fraction(1),), Fraction(0), (mix.inputs[0].precision,), mix.precision)
    return mix.precision == working(mix.precision.depth, overshoot=False) and all(
        np.array_equal(*pair) for pair in zip(astuple(mix.weights), astuple(same), strict=True)
    )


def _opaque_gather(stage: Stage) -> OpaqueGather | None:
    if not isinstance(stage, Interleave) or stage.channels != 4:
        return None
    colors = [part for part in stage.inputs if type(part) is Gather]
    alphas = [index for index, part in enumerate(stage.inputs) if _is_opaque(part)]
    if (len(colors), len(alphas)) != (3, 1):
        return None
    if len({(color.inputs, color.source, color.step) for color in colors}) > 1:
        return None
    first, offsets = colors[0], [color.offsets[0] for color in colors]
    offsets.insert(alphas[0], offsets[0])  # any byte will do
    shape = first.inputs, stage.grid, 4, stage.precision
    return OpaqueGather(*shape, first.source, tuple(offsets), first.step, alphas[0])


def _is_opaque(stage: Stage) -> bool:
    if not isinstance(stage, Mix) or stage.inputs:
        return False
    return stage.weights.bias >> stage.weights.shift == 255


def _rgb_from_yuv(stage: Stage) -> list[Mix] | None:
    """The mixes of RGB or BGR, perhaps with a constant alpha after them."""
    if not isinstance(stage, Interleave):
        return None
    mixes = [m for m in stage.inputs if isinstance(m, Mix) and m.weights.kind == "narrow"]
    taps = [len(mix.inputs) for mix in mixes]
    if len(mixes) != len(stage.inputs) or taps not in ([2, 3, 2], [2, 3, 2, 0]):
        return None
    luma, one, other = mixes[1].inputs
    is_yuv = {mixes[0].inputs, mixes[2].inputs} == {(luma, one), (luma, other)}
    return mixes if is_yuv and luma.precision.type == "i2" else None


def _pixel_mix(stage: Stage, mixes: list[Mix]) -> PixelMix:
    first, green, last = (
        dict(zip(m.inputs, m.weights.values[:, 0], strict=True)) for m in mixes[:3]
    )
    luma, near, far = (*mixes[0].inputs, mixes[2].inputs[1])
    pairs = [*first.values(), green[luma], green[near], 0, green[far], *last.values()]
    roundings = np.array([(mix.weights.bias, mix.weights.shift) for mix in mixes]).astype(np.int32)
    joined = _joined(near, far)
    inputs = (luma, joined) if joined else (luma, near, far)
    return PixelMix(
        inputs, stage.grid, stage.channels, stage.precision, np.array(pairs, np.int16), roundings
    )


def _joined(one: Stage, other: Stage) -> Stage | None:
    """Chromas that share their source's rows, as in nv12, are scaled sooner side by side."""
    if isinstance(one, Gather) and isinstance(other, Gather) and one.inputs == other.inputs:
        return replace(one, channels=2, offsets=one.offsets + other.offsets)
    is_alike = type(one) is type(other) and isinstance(one, (Gather, Pick, Shift))
    if not is_alike or not (both := _joined(one.inputs[0], other.inputs[0])):
        return None
    one = replace(one, inputs=(both,), channels=2)
    return replace(one, offsets=(0, 1), step=2) if isinstance(one, Gather) else one
