"""Composes the stages that lead from the source's planes to the output's."""

import numpy as np

from scaler.arrays import ArrayFormat
from scaler.plan.arithmetic import extended, stored
from scaler.plan.channels import Channels, dense
from scaler.plan.converter import Converter, Picture
from scaler.plan.kind import Kind, Tensor
from scaler.plan.lattices import OUTPUT, SOURCE
from scaler.plan.light import scaled_array, scaled_in_light, tone_mapped
from scaler.plan.resampling import Moves, Resampler
from scaler.plan.stages import LookUp, Pick, Read, Stage, Write, in_order


def plan(kind: Kind, growth: int, moves: Moves) -> tuple[Write, ...]:
    """`growth` is the sign of the change in the number of pixels. `moves` tells the rest."""
    source, output = kind.source, kind.output
    # Pillow clips R, G and B, which clipping Y, U and V would not reproduce.
    as_pillow = bool(kind.tensor and kind.tensor.has_pillow_passes) and not source.format.has_chroma
    resampler = Resampler(kind.sampling.row, moves, as_pillow)
    if isinstance(source.format, ArrayFormat):
        stages = [scaled_array(source.format, kind, resampler)]
    else:
        stages = _planes(kind, growth, resampler)
    if kind.tensor:
        stages = _as_tensor(stages[0], kind.tensor)
    if kind.tensor or isinstance(source.format, ArrayFormat):
        corners = [(output.pixel_grid, stage.channels) for stage in stages]
    else:
        firsts = (run[0] for run in output.format.planes)
        corners = [(output.grid(name), output.format.components[name].step) for name in firsts]
    writes = []
    read = {source for stage in in_order(*stages) for source in stage.inputs}
    for plane, (stage, corner) in enumerate(zip(stages, corners, strict=True)):
        if isinstance(stage, Read) or stage in read or stages.count(stage) > 1:
            stage = Pick((stage,), stage.grid, stage.channels, stage.precision, stage.grid.y)
        writes.append(Write(stage, plane, *corner))
    return tuple(writes)


def _planes(kind: Kind, growth: int, resampler: Resampler) -> list[Stage]:
    """Take a frame through its phases. Tones are mapped on the side with fewer pixels."""
    picture, premultiply, enlarges = Picture(kind.source), kind.premultiply, growth > 0
    if kind.maps_light and growth >= 0:
        picture = tone_mapped(picture, kind, resampler, SOURCE)
    if kind.linear and resampler.blends(kind.source.pixel_grid, kind.output.pixel_grid):
        picture, premultiply, enlarges = scaled_in_light(picture, kind, resampler), False, False
    if kind.maps_light and growth < 0:
        picture = tone_mapped(picture, kind, resampler, OUTPUT)
    converter = Converter(picture, kind.output, resampler, premultiply, enlarges, kind.dithers)
    return [converter.plane(run) for run in kind.output.format.planes]


def _as_tensor(pixels: Stage, tensor: Tensor) -> list[Stage]:
    count, grid = pixels.channels, pixels.grid
    if not tensor.values:
        planes = (Channels(pixels, grid, (channel,), count) for channel in range(count))
        return [dense(plane).stage for plane in planes] if tensor.is_planar else [pixels]
    bits = stored(16) if len(tensor.values) == 2 * 256 * count else extended(8)
    tables = np.frombuffer(tensor.values, bits.type).reshape(count, 256)
    formula = np.frombuffer(tensor.formula, np.uint8).reshape(count, -1)
    parts = [slice(c, c + 1) for c in range(count)] if tensor.is_planar else [slice(0, count)]
    return [
        LookUp((pixels,), grid, p.stop - p.start, bits, p.start, tables[p], formula[p])
        for p in parts
    ]
