"""Scales and converts a picture's components in fixed point, on the side with fewer pixels."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from scaler.color import Formula, conversion, zero_and_span
from scaler.plan.arithmetic import PRODUCT_OF_BYTES, Precision, extended, stored, working
from scaler.plan.channels import Channels, cast, dense, dithered, interleaved, mixed, packed
from scaler.plan.kind import Side
from scaler.plan.lattices import OUTPUT_PAIRS, Grid
from scaler.plan.memo import remembered
from scaler.plan.resampling import Resampler
from scaler.plan.stages import Divide, Multiply, Read, Shift, Stage


class Picture(NamedTuple):
    """The source, or what an earlier phase of a plan has made of it."""

    side: Side
    made: Mapping[str, Channels] | None = None  # its components, unless they lie in planes


class Converter:
    """Leads from one picture to the components of another. It makes each stage only once."""

    def __init__(
        self,
        picture: Picture,
        output: Side,
        resampler: Resampler,
        premultiply: bool = False,
        enlarges: bool = False,
        dithers: bool = False,
    ) -> None:
        source, depth = picture.side, output.format.depth
        self._source, self._output, self._made = source, output, picture.made
        self._formulas = conversion(source.format, source.color, output.format, output.color)
        self._resampler, self._dithers = resampler, dithers
        self._premultiply = premultiply and source.format.has_alpha
        # The precisions of output components: before they are scaled, and when they are finished.
        self._unscaled, self._finished = resampler.working(depth).legal(), stored(depth)
        if dithers and depth > 10:  # 15 bits would leave it too few fractions
            self._unscaled = self._finished = extended(depth).legal()
        elif dithers:
            self._finished = working(depth, overshoot=False)
        # Converting and packing happen on the side with fewer pixels.
        self._early = enlarges and not self._premultiply

    def plane(self, run: str) -> Stage:
        is_422 = run.count("Y") == 2
        stage = self._packed_422(run) if is_422 else self._levels(run).stage
        if bits := self._output.format.padding_bits:
            return Shift((stage,), stage.grid, stage.channels, stored(16), -bits)
        return stage

    def _packed_422(self, run: str) -> Stage:
        luma, chroma = self._levels("Y"), self._levels(run.replace("Y", ""))
        pairs = Grid(OUTPUT_PAIRS, luma.grid.y)  # a row ends on a whole pair
        luma = self._resampler.resample(luma, pairs)
        halves = [dense(luma).stage, chroma.stage]
        return interleaved(halves if run[0] == "Y" else halves[::-1])

    def _levels(self, names: str) -> Channels:
        if not self._dithers:
            return dense(self._components(names))
        depth, grid = self._output.format.depth, self._output.grid(names[0])
        share = Fraction(1 << depth, 1 << self._source.format.depth)
        only_drops_bits = all(self._formulas[name] == Formula({name: share}) for name in names)
        if only_drops_bits and not (self._early or self._premultiply):
            return dithered(packed([self.moved(name, grid, None) for name in names]), depth)
        return dithered(self._components(names), depth)

    def _components(self, names: str) -> Channels:
        """Output components that share a grid, finished and packed together."""
        grid = self._output.grid(names[0])
        formulas = [self._formulas[name] for name in names]
        copies = all(formula.is_copy for formula in formulas) and self._same_depth
        if copies and not self._premultiply:
            parts = [self.read(next(iter(formula.factors))) for formula in formulas]
            if len({part.stage for part in parts}) == 1 or (
                self._early and len({part.grid for part in parts}) == 1
            ):
                return self._resampler.resample(packed(parts), grid, self._finished)
        elif self._early and any(formula.factors for formula in formulas):
            near = self._finest(self._source, names)
            precision = self._unscaled if self._resampler.blends(near, grid) else self._finished
            parts = [self.converted(name, near, precision) for name in names]
            return self._resampler.resample(packed(parts), grid, self._finished)
        elif self._only_adds_alpha(names):
            colors = self._components(others := names.replace("A", ""))
            found = {name: colors.only(index) for index, name in enumerate(others)}
            return packed([found.get(name) or self._converted_late(name, grid) for name in names])
        return packed([self._converted_late(name, grid) for name in names])

    def _only_adds_alpha(self, names: str) -> bool:
        """Such colours are scaled together, which is quicker than one by one."""
        is_opaque = self._is_packed_rgb and not self._source.format.has_alpha
        return is_opaque and self._same_depth and set(names) == set("RGBA")

    @property
    def _is_packed_rgb(self) -> bool:
        return self._source.format.is_rgb and len(self._source.format.planes) == 1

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
            return self.converted(name, grid, self._finished)
        # Chroma from RGB: the three channels are scaled once, for luma and chroma alike.
        unscaled = self.converted(name, near, self._unscaled)
        return self._resampler.resample(unscaled, grid, self._finished)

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
        channels = self.read(name)
        if self._premultiply and name != "A" and self._resampler.blends(channels.grid, grid):
            channels = self._weighed_by_alpha(name, grid)
            return cast(channels, precision or self._resampler.working(channels.precision.depth))
        if name != "A" and self._moves_colors_together(channels.grid, grid):
            return dense(self._moved_colors(grid, precision)[name])
        return dense(self._resampler.resample(channels, grid, precision))

    def _moves_colors_together(self, source: Grid, output: Grid) -> bool:
        """Parting them afterwards costs more, so that must have spared a pass over the source."""
        if not self._is_packed_rgb or self._made or self._premultiply or source == output:
            return False
        move = self._resampler.move(source, output)
        if (taps := max(move.across, move.down)) > 2:
            return not self._source.format.has_alpha  # one byte in four is cheap to take out
        return taps < 2 or move.is_sparse

    @remembered
    def _moved_colors(self, grid: Grid, precision: Precision | None) -> dict[str, Channels]:
        names = self._source.format.planes[0].replace("A", "")
        colors = self._resampler.resample(packed(list(map(self.read, names))), grid, precision)
        return {name: colors.only(index) for index, name in enumerate(names)}

    @remembered
    def _cast(self, channels: Channels, precision: Precision) -> Channels:
        return cast(channels, precision)

    def _weighed_by_alpha(self, name: str, grid: Grid) -> Channels:
        """Scales colour times alpha, then divides by the scaled alpha."""
        fine = extended(self._source.format.depth)
        near = self._source.grid(name)
        are_bytes = all(self.moved(n, near, None).precision.type == "u1" for n in (name, "A"))
        given, product = (None, PRODUCT_OF_BYTES) if are_bytes else (fine, fine)
        factors = tuple(self.moved(n, near, given).stage for n in (name, "A"))
        weighed = Channels(Multiply(factors, near, 1, product), near)
        inputs = (
            self._resampler.resample(weighed, grid).stage,
            self._fine_alpha(near, grid, product),
        )
        black = zero_and_span(name, self._source.format, self._source.color)[0] << fine.fraction
        return Channels(Divide(inputs, grid, 1, fine.legal(), black), grid)

    @remembered
    def _fine_alpha(self, near: Grid, grid: Grid, precision: Precision) -> Stage:
        """Scaled in the same way as the colours that it weighs."""
        alpha = self.moved("A", near, None if precision == PRODUCT_OF_BYTES else precision)
        return self._resampler.resample(cast(alpha, precision), grid).stage

    def read(self, name: str) -> Channels:
        """A source component, where it lies."""
        if self._made:
            return self._made[name]
        plane, offset, step, _ = self._source.format.components[name]
        grid = self._source.grid(name)
        return Channels(self._rows(plane, grid, step), grid, (offset,), step)

    @remembered
    def _rows(self, plane: int, grid: Grid, step: int) -> Stage:
        format = self._source.format
        read = Read((), grid, step, stored(format.depth + format.padding_bits), plane, grid.y)
        if format.padding_bits:
            return Shift((read,), grid, step, stored(format.depth), format.padding_bits)
        return read
