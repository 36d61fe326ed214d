"""Composes the stages that lead from the source's planes to the output's."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scaler.color import Color, conversion, zero_and_span
from scaler.formats import PixelFormat
from scaler.geometry import Rect
from scaler.plan.arithmetic import Precision, extended, stored, working
from scaler.plan.channels import Channels, Grid, cast, dense, gathered, interleaved, mixed, packed
from scaler.plan.memo import remembered
from scaler.plan.resampling import Resampler
from scaler.plan.stages import Divide, Multiply, Pick, Read, Shift, Stage, ToneMap, Write, in_order
from scaler.plan.tables import Lattice, Sampling
from scaler.plan.tone import SDR, inputs_of, tone_tables


class Side(NamedTuple):
    """The source or the output, and the rectangle of it that takes part."""

    format: PixelFormat
    color: Color
    rect: Rect

    def grid(self, component: str) -> Grid:
        across, down = self.format.components[component].subsampling
        x, y, width, height = self.rect
        return Grid(
            Lattice.of(x, width, across, centered=self.color.siting == "center"),
            Lattice.of(y, height, down, centered=self.color.siting != "topleft"),
        )

    def pixel_grid(self) -> Grid:
        return self.grid("G" if self.format.is_rgb else "Y")

    def corner(self, component: str) -> tuple[int, int]:
        """The sample and row of the component's plane at which the rectangle starts."""
        _, _, step, (across, down) = self.format.components[component]
        return self.rect.x // across * step, self.rect.y // down


@lru_cache(maxsize=4)  # cameras of one kind share a plan
def plan(
    source: Side,
    output: Side,
    sampling: Sampling,
    premultiply: bool,
    peak_nits: float | None = None,
) -> tuple[Write, ...]:
    """With `peak_nits`, the source is HDR and is to be tone-mapped."""
    if peak_nits:
        sdr, rows = _tone_mapped(source, output, sampling, peak_nits)
        planner = _Planner(sdr, output, sampling, False, rows)
    else:
        planner = _Planner(source, output, sampling, premultiply)
    stages = [planner.plane(run) for run in output.format.planes]
    writes = []
    read = {source for stage in in_order(*stages) for source in stage.inputs}
    for plane, (stage, run) in enumerate(zip(stages, output.format.planes, strict=True)):
        if isinstance(stage, Read) or stage in read or stages.count(stage) > 1:
            stage = Pick(
                (stage,), stage.width, stage.height, stage.precision, np.arange(stage.height)
            )
        writes.append(Write(stage, plane, *output.corner(run[0])))
    return tuple(writes)


def _tone_mapped(
    source: Side, output: Side, sampling: Sampling, peak_nits: float
) -> tuple[Side, Stage]:
    """A source of SDR, of the size that has fewer pixels, and the stage that holds its rows."""
    width, height = min(source.rect[2:], output.rect[2:], key=math.prod)
    sdr = Side(SDR, Color(range="full"), Rect(0, 0, width, height))
    hdr, precision = (
        _Planner(source, sdr, sampling, False),
        Resampler(sampling).working(source.format.depth),
    )
    inputs = tuple(
        hdr.moved(name, sdr.pixel_grid(), precision).stage for name in inputs_of(source.format)
    )
    tables = tone_tables(source.format, source.color, precision.fraction, peak_nits)
    return sdr, ToneMap(inputs, 3 * width, height, stored(SDR.depth), tables)


class _Planner:
    """It remembers its stages, so one that several components need is made once."""

    def __init__(
        self,
        source: Side,
        output: Side,
        sampling: Sampling,
        premultiply: bool,
        rows: Stage | None = None,
    ) -> None:
        """`rows` stand in for the source's only plane."""
        self._source, self._output, self._given_rows = source, output, rows
        self._formulas = conversion(source.format, source.color, output.format, output.color)
        self._resampler = Resampler(sampling)
        self._premultiply = premultiply and source.format.has_alpha
        self._stored = stored(output.format.depth)
        # Converting and packing happen on the side with fewer pixels.
        growth = output.rect.width * output.rect.height - source.rect.width * source.rect.height
        self._early = growth > 0 and not self._premultiply

    def plane(self, run: str) -> Stage:
        is_422 = run.count("Y") == 2
        stage = self._packed_422(run) if is_422 else dense(self._components(run)).stage
        if bits := self._output.format.padding_bits:
            return Shift((stage,), stage.width, stage.height, stored(16), -bits)
        return stage

    def _packed_422(self, run: str) -> Stage:
        luma, chroma = self._components("Y"), dense(self._components(run.replace("Y", "")))
        width = luma.grid.x.length
        if width % 2:  # the row ends on a whole pair, so its last pixel stands twice
            pixels = np.minimum(np.arange(width + 1), width - 1)
            luma = gathered(luma, pixels, Lattice(width + 1, width + 1))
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
            parts = [self._converted(name, near, precision) for name in names]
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
        return side.pixel_grid()

    def _converted_late(self, name: str, grid: Grid) -> Channels:
        near = self._finest(self._output, name) if name in "UV" else grid
        if not self._resampler.blends(near, grid):
            return self._converted(name, grid, self._stored)
        # Chroma from RGB: the three channels are scaled once, for luma and chroma alike.
        precision = self._resampler.working(self._stored.depth).legal()
        return self._resampler.resample(self._converted(name, near, precision), grid, self._stored)

    def _converted(self, name: str, grid: Grid, precision: Precision) -> Channels:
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
        product = Multiply((color.stage, alpha.stage), near.x.length, near.y.length, fine)
        inputs = tuple(
            self._resampler.resample(part, grid).stage for part in (Channels(product, near), alpha)
        )
        black = zero_and_span(name, self._source.format, self._source.color)[0] << fine.fraction
        return Channels(Divide(inputs, grid.x.length, grid.y.length, fine.legal(), black), grid)

    def _read(self, name: str) -> Channels:
        plane, offset, step, _ = self._source.format.components[name]
        grid = self._source.grid(name)
        rows = self._given_rows or self._rows(
            plane, *self._source.corner(name), grid.x.length * step, grid.y.length
        )
        return Channels(rows, grid, (offset,), step)

    @remembered
    def _rows(self, plane: int, x: int, y: int, width: int, height: int) -> Stage:
        format = self._source.format
        precision = stored(format.depth + format.padding_bits)
        read = Read((), width, height, precision, plane, x, np.arange(y, y + height))
        if format.padding_bits:
            return Shift((read,), width, height, stored(format.depth), format.padding_bits)
        return read
