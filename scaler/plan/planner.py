"""Composes the stages that lead from the source's planes to the output's."""

import numpy as np

from scaler.color import Color, conversion, zero_and_span
from scaler.plan.arithmetic import Precision, extended, stored, working
from scaler.plan.channels import Channels, cast, dense, interleaved, mixed, packed
from scaler.plan.kind import Kind, Side, Tensor
from scaler.plan.lattices import OUTPUT, OUTPUT_PAIRS, SOURCE, Grid
from scaler.plan.memo import remembered
from scaler.plan.resampling import Moves, Resampler
from scaler.plan.stages import (
    Divide,
    LookUp,
    Multiply,
    Pick,
    Read,
    Shift,
    Stage,
    ToneMap,
    Write,
    in_order,
)
from scaler.plan.tone import SDR, SDR_WITH_ALPHA, inputs_of, tone_tables


def plan(kind: Kind, growth: int, moves: Moves) -> tuple[Write, ...]:
    """`growth` is the sign of the change in the number of pixels. `moves` tells the rest."""
    source, output, rows = kind.source, kind.output, None
    # Pillow clips R, G and B, which clipping Y, U and V would not reproduce.
    as_pillow = bool(kind.tensor and kind.tensor.has_pillow_passes) and not source.format.has_chroma
    resampler = Resampler(kind.sampling.filter, moves, as_pillow)
    if kind.maps_light:  # on the side with fewer pixels
        keeps_alpha = source.format.has_alpha and output.format.has_alpha
        source = Side(
            SDR_WITH_ALPHA if keeps_alpha else SDR,
            Color(range="full"),
            OUTPUT if growth < 0 else SOURCE,
        )
        rows = _tone_mapped(kind.source, source, resampler, kind.peak_nits)
    planner = _Planner(source, output, resampler, kind.premultiply, growth > 0, rows)
    stages = [planner.plane(run) for run in output.format.planes]
    corners = [
        (output.grid(run[0]), output.format.components[run[0]].step) for run in output.format.planes
    ]
    if kind.tensor:
        stages = _as_tensor(stages[0], kind.tensor)
        corners = [(output.pixel_grid, stage.channels) for stage in stages]
    writes = []
    read = {source for stage in in_order(*stages) for source in stage.inputs}
    for plane, (stage, corner) in enumerate(zip(stages, corners, strict=True)):
        if isinstance(stage, Read) or stage in read or stages.count(stage) > 1:
            stage = Pick((stage,), stage.grid, stage.channels, stage.precision, stage.grid.y)
        writes.append(Write(stage, plane, *corner))
    return tuple(writes)


def _tone_mapped(source: Side, sdr: Side, resampler: Resampler, peak_nits: float | None) -> Stage:
    hdr, precision = _Planner(source, sdr, resampler), resampler.working(source.format.depth)
    names, grid = inputs_of(source.format), sdr.pixel_grid
    inputs = tuple(hdr.moved(name, grid, precision).stage for name in names)
    tables = tone_tables(source.format, source.color, precision.fraction, peak_nits)
    colors = ToneMap(inputs, grid, 3, stored(SDR.depth), tables)
    if not sdr.format.has_alpha:
        return colors
    parts = [Channels(colors, grid, (channel,), 3) for channel in range(3)]
    return packed([*parts, hdr.converted("A", grid, colors.precision)]).stage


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


class _Planner:
    """It remembers its stages, so one that several components need is made once."""

    def __init__(
        self,
        source: Side,
        output: Side,
        resampler: Resampler,
        premultiply: bool = False,
        enlarges: bool = False,
        rows: Stage | None = None,
    ) -> None:
        """`rows` stand in for the source's only plane."""
        self._source, self._output, self._given_rows = source, output, rows
        self._formulas = conversion(source.format, source.color, output.format, output.color)
        self._resampler = resampler
        self._premultiply = premultiply and source.format.has_alpha
        self._stored = stored(output.format.depth)
        # Converting and packing happen on the side with fewer pixels.
        self._early = enlarges and not self._premultiply

    def plane(self, run: str) -> Stage:
        is_422 = run.count("Y") == 2
        stage = self._packed_422(run) if is_422 else dense(self._components(run)).stage
        if bits := self._output.format.padding_bits:
            return Shift((stage,), stage.grid, stage.channels, stored(16), -bits)
        return stage

    def _packed_422(self, run: str) -> Stage:
        luma, chroma = self._components("Y"), dense(self._components(run.replace("Y", "")))
        pairs = Grid(OUTPUT_PAIRS, luma.grid.y)  # a row ends on a whole pair
        luma = self._resampler.resample(luma, pairs)
        halves = [dense(luma).stage, chroma.stage]
        return interleaved(halves if run[0] == "Y" else halves[::-1])

    def _components(self, names: str) -> Channels:
        """Output components that share a grid, finished and packed together."""
        grid = self._output.grid(names[0])
        formulas = [self._formulas[name] for name in names]
        copies = all(formula.is_copy for formula in formulas) and self._same_depth
        if copies and not self._premultiply:
            parts = [self._read(next(iter(formula.factors))) for formula in formulas]
            if len({part.stage for part in parts}) == 1 or (
                self._early and len({part.grid for part in parts}) == 1
            ):
                return self._resampler.resample(packed(parts), grid, self._stored)
        elif self._early and any(formula.factors for formula in formulas):
            near = self._finest(self._source, names)
            depth = self._stored.depth
            blends = self._resampler.blends(near, grid)
            precision = self._resampler.working(depth).legal() if blends else self._stored
            parts = [self.converted(name, near, precision) for name in names]
            return self._resampler.resample(packed(parts), grid, self._stored)
        return packed([self._converted_late(name, grid) for name in names])

    @property
    def _same_depth(self) -> bool:
        return self._source.format.depth == self._output.format.depth

    def _finest(self, side: Side, names: str) -> Grid:
        """The grid on which these output components' inputs lose nothing."""
        inputs = {source for name in names for source in self._formulas[name].factors}
        if inputs <= {"U", "V"} and side.format.has_chroma:
            return side.grid("U")
        return side.pixel_grid

    def _converted_late(self, name: str, grid: Grid) -> Channels:
        near = self._finest(self._output, name) if name in "UV" else grid
        if not self._resampler.blends(near, grid):
            return self.converted(name, grid, self._stored)
        # Chroma from RGB: the three channels are scaled once, for luma and chroma alike.
        precision = self._resampler.working(self._stored.depth).legal()
        return self._resampler.resample(self.converted(name, near, precision), grid, self._stored)

    def converted(self, name: str, grid: Grid, precision: Precision) -> Channels:
        factors, constant = formula = self._formulas[name]
        if formula.is_copy and self._same_depth:
            return self.moved(next(iter(factors)), grid, precision)
        inputs = [self.moved(source, grid, None) for source in factors]
        if len({part.precision.type for part in inputs}) > 1:
            common = working(self._source.format.depth, overshoot=False)
            inputs = [s if s.precision.fraction else self._cast(s, common) for s in inputs]
        return mixed(inputs, list(factors.values()), constant, grid, precision)

    @remembered
    def moved(self, name: str, grid: Grid, precision: Precision | None) -> Channels:
        """A source component on another grid."""
        channels = self._read(name)
        if self._premultiply and name != "A" and self._resampler.blends(channels.grid, grid):
            channels = self._weighed_by_alpha(name, grid)
            return cast(channels, precision or self._resampler.working(channels.precision.depth))
        return dense(self._resampler.resample(channels, grid, precision))

    @remembered
    def _cast(self, channels: Channels, precision: Precision) -> Channels:
        return cast(channels, precision)

    def _weighed_by_alpha(self, name: str, grid: Grid) -> Channels:
        """Scales colour times alpha, then divides by the scaled alpha."""
        fine = extended(self._source.format.depth)
        near = self._source.grid(name)
        color, alpha = self.moved(name, near, fine), self.moved("A", near, fine)
        product = Multiply((color.stage, alpha.stage), near, 1, fine)
        inputs = tuple(
            self._resampler.resample(part, grid).stage for part in (Channels(product, near), alpha)
        )
        black = zero_and_span(name, self._source.format, self._source.color)[0] << fine.fraction
        return Channels(Divide(inputs, grid, 1, fine.legal(), black), grid)

    def _read(self, name: str) -> Channels:
        plane, offset, step, _ = self._source.format.components[name]
        grid = self._source.grid(name)
        return Channels(self._given_rows or self._rows(plane, grid, step), grid, (offset,), step)

    @remembered
    def _rows(self, plane: int, grid: Grid, step: int) -> Stage:
        format = self._source.format
        read = Read((), grid, step, stored(format.depth + format.padding_bits), plane, grid.y)
        if format.padding_bits:
            return Shift((read,), grid, step, stored(format.depth), format.padding_bits)
        return read
