"""`Scaler`, and `resize` for one-off calls."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, overload

import numpy as np

from scaler import checks
from scaler.backend import Program, choose_backend
from scaler.backend.threads import MAX_THREADS, Bands
from scaler.color import (
    Background,
    Color,
    Matrix,
    Primaries,
    Range,
    Siting,
    levels_of,
    parse_background,
)
from scaler.formats import PixelFormat, Size
from scaler.frame import (
    UNTAGGED,
    Frame,
    Plane,
    Planes,
    aligned_array,
    as_array,
    check_planes,
    check_writable,
    checked_image,
)
from scaler.geometry import Align, Factor, Fit, Number, plan_geometry
from scaler.plan.filters import FilterName
from scaler.plan.lattices import extents_of
from scaler.plan.padding import Padding
from scaler.plan.tables import Rounding, Sampling
from scaler.recipe import recipe_for

if TYPE_CHECKING:
    from typing_extensions import Buffer

Image = TypeVar("Image", Frame, Plane)

_MAX_PLANS = 8


class _Plan(NamedTuple):
    program: Program
    color: Color
    padding: Padding | None
    is_all: bool  # one run of the program does the whole job


class Scaler:
    """Scales frames of one size and format. It may be called from several threads at once.

    Sizes are (width, height). docs/library.md describes the options.
    """

    def __init__(
        self,
        source_size: Size,
        size: Size | None = None,
        format: str = "rgb24",
        *,
        width: int | None = None,
        height: int | None = None,
        factor: Factor | None = None,
        filter: FilterName = "bilinear",
        antialias: bool = True,
        align: Align = "center",
        rounding: Rounding = "half_up",
        crop: Sequence[int] | None = None,
        fit: Fit = "stretch",
        background: Background = "black",
        premultiply: bool = False,
        pixel_aspect: Number = 1,
        matrix: Matrix | None = None,
        range: Range | None = None,
        siting: Siting | None = None,
        out_format: str | None = None,
        out_matrix: Matrix | None = None,
        out_range: Range | None = None,
        out_siting: Siting | None = None,
        out_primaries: Primaries | None = None,
        tone_map: bool = False,
        peak_nits: float = 1000,
        threads: int = 1,
        backend: str | None = None,
    ) -> None:
        self.threads = checks.integer("threads", threads, 1, MAX_THREADS)
        self.backend = choose_backend(backend)
        self._recipe = recipe_for(
            format,
            out_format,
            self.backend,
            Sampling(filter, antialias, align, rounding),
            Color(matrix, range, siting),
            Color(out_matrix, out_range, out_siting),
            premultiply,
            tone_map,
            peak_nits,
            None,
            out_primaries,
        )
        self._source, self._output = self._recipe.source, self._recipe.output
        self._background = parse_background(background)
        self.geometry = plan_geometry(
            source_size,
            size,
            width=width,
            height=height,
            factor=factor,
            crop=crop,
            fit=fit,
            align=align,
            pixel_aspect=pixel_aspect,
            subsampling=self._output.subsampling,
        )
        self.source_size, self.size = self.geometry.source_size, self.geometry.size
        self.format, self.out_format = self._source.name, self._output.name
        self._source_shape = self._source.shapes(self.source_size)
        self._output_shape = self._output.shapes(self.size)
        self._kinds = self.source_size, self.format, self.size, self.out_format
        self._array_kinds = (
            *self._source_shape,
            self._source.dtype,
            *self._output_shape,
            self._output.dtype,
        )
        self._bands = Bands(self.threads) if self.threads > 1 else None
        self._plans: dict[Color, _Plan] = {}
        self._untagged = self._plan_for(UNTAGGED)

    @overload
    def scale(self, source: Frame, out: Frame | None = None) -> Frame: ...
    @overload
    def scale(self, source: "Frame | Plane | Buffer", out: Image) -> Image: ...
    @overload
    def scale(self, source: Plane, out: None = None) -> Plane: ...
    @overload
    def scale(self, source: "Buffer", out: "Buffer | None" = None) -> Any: ...
    def scale(self, source: Any, out: Any = None) -> Any:
        """Scale a Frame or an array into `out`, or into a new one of the same kind.

        An array has one plane, so an array scaled to a format with several gives a Frame.
        """
        # The usual calls in a loop, spared every step that they do not need.
        if type(source) is type(out) is Frame:
            plan = self._plans.get(source.color)
            is_usual = (source.size, source.format, out.size, out.format) == self._kinds
            if is_usual and plan and plan.is_all and plan.program.run(source.planes, out.planes):
                out.color = plan.color
                return out
        elif type(source) is type(out) is np.ndarray:
            plan, kinds = self._untagged, (source.shape, source.dtype, out.shape, out.dtype)
            if plan.is_all and kinds == self._array_kinds and plan.program.run((source,), (out,)):
                return out
        is_frame = isinstance(source, Frame)
        planes = _planes("the input", source, self.source_size, self._source, self._source_shape)
        tags = source.color if is_frame else UNTAGGED
        program, color, padding, _ = self._plans.get(tags) or self._plan_for(tags)
        if out is None and (is_frame or len(self._output_shape) > 1):
            out = Frame.empty(self.size, self.out_format)
        elif out is None:
            shape = self._output_shape[0]
            keeps_axis = len(shape) == 2 and as_array(source).shape[2:] == (1,)
            out = aligned_array((*shape, 1) if keeps_axis else shape, self._output.dtype)
        targets = _planes("the output", out, self.size, self._output, self._output_shape)

        # A program declines planes that it is unsure of. Only then are they looked at closely.
        if self._bands or not program.run(planes, targets):
            check_planes("the input", planes, self.source_size, self._source)
            check_planes("the output", targets, self.size, self._output)
            check_writable(targets, planes)
            if self._bands:
                self._bands.run(program, planes, targets)
            else:
                program.run(planes, targets, True)
        if padding:
            padding.paint(targets)
        if isinstance(out, Frame):
            out.color = color
        return out

    def out_color(self, tags: Color = UNTAGGED) -> Color:
        """The tags that the output gets when the source has these."""
        return self._recipe.colors(tags, self.source_size, self.size)[1]

    def _plan_for(self, tags: Color) -> _Plan:
        geometry, plans = self.geometry, self._recipe.plans(tags, self.source_size, self.size)
        source, output = plans.kind.source.color, plans.kind.output.color
        program = plans.program(
            extents_of(geometry.crop),
            extents_of(geometry.content),
            self._source.row_layout(self.source_size),
            self._output.row_layout(self.size),
        )
        padding = None
        if geometry.content[2:] != self.size:
            levels = levels_of(self._background, self._output, output)
            padding = Padding(geometry, self._output, levels)
        if len(self._plans) >= _MAX_PLANS:
            self._plans.clear()
        made = self._plans[tags] = self._plans[source] = _Plan(
            program, output, padding, not padding and not self._bands
        )
        return made

    def __repr__(self) -> str:
        source, output = ("{}x{}".format(*size) for size in (self.source_size, self.size))
        how = f"{self._recipe.options.sampling.filter}, {self.backend}"
        return f"<Scaler {source} {self.format} to {output} {self.out_format}, {how}>"


def _planes(
    what: str, image: Any, size: Size, format: PixelFormat, shapes: tuple[tuple[int, ...], ...]
) -> Planes:
    if isinstance(image, Frame):
        if (image.size, image.format) != (size, format.name):
            raise ValueError(f"{what} is {image!r}, not {size[0]}x{size[1]} {format.name}")
        return image.planes
    if len(shapes) > 1:
        raise TypeError(
            f"{what} must be a Frame, since {format.name} has {len(shapes)} planes; "
            "Frame.from_buffer views its bytes"
        )
    array = as_array(image)
    if array.shape == shapes[0] and array.dtype is format.dtype:
        return (array,)
    if array.shape[2:] == (1,):
        array = array[..., 0]
    if array.shape != shapes[0] or array.dtype != format.dtype:
        check_planes(what, (array,), size, format)
    return (array,)


def resize(
    image: Image,
    size: Size | None = None,
    *,
    format: str | None = None,
    out: Image | None = None,
    **options: Any,
) -> Image:
    """Scale one Frame or array with any of `Scaler`'s options. The latest plans are kept.

    Without `format`, an array is gray, RGB or RGBA by its shape.
    """
    source: Any = image
    if isinstance(source, Frame):
        source_size, format = source.size, format or source.format
    else:
        source, source_size, format = checked_image(source, format)
    for name, value in options.items():
        options[name] = _hashable(value)
    options["backend"] = choose_backend(options.get("backend"))
    result: Image = _cached_scaler(source_size, _hashable(size), format, **options).scale(
        source, out
    )
    return result


_cached_scaler = lru_cache(maxsize=16, typed=True)(Scaler)


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, (list, np.ndarray)) else value
