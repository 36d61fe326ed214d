"""`Scaler`, and `resize` for one-off calls."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, get_args, overload

import numpy as np

from scaler import checks
from scaler.backend import Program, choose_backend, compile_plan
from scaler.backend.threads import MAX_THREADS, Bands
from scaler.color import (
    Background,
    Color,
    Matrix,
    Range,
    Siting,
    checked_color,
    is_hdr,
    levels_of,
    output_color,
    parse_background,
    tone_mapped,
)
from scaler.formats import PixelFormat, Size, pixel_format
from scaler.frame import (
    UNTAGGED,
    Frame,
    Plane,
    Planes,
    as_array,
    check_planes,
    check_writable,
    has_packed_rows,
)
from scaler.geometry import Align, Factor, Fit, Number, plan_geometry
from scaler.plan.filters import FilterName
from scaler.plan.padding import Padding
from scaler.plan.planner import Side, plan
from scaler.plan.tables import Rounding, Sampling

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
        tone_map: bool = False,
        peak_nits: float = 1000,
        threads: int = 1,
        backend: str | None = None,
    ) -> None:
        checks.one_of("filter", filter, get_args(FilterName))
        checks.one_of("rounding", rounding, get_args(Rounding))
        checks.flag("antialias", antialias)
        checks.flag("premultiply", premultiply)
        self.threads = checks.integer("threads", threads, 1, MAX_THREADS)
        self._source = pixel_format(format)
        self._output = self._source if out_format is None else pixel_format(out_format)
        self._stated = checked_color(Color(matrix, range, siting), self._source)
        self._wanted = checked_color(Color(out_matrix, out_range, out_siting), self._output, "out_")
        checks.flag("tone_map", tone_map)
        if not 0 < peak_nits <= 10_000:
            raise ValueError(f"peak_nits must be above 0 and at most 10000, not {peak_nits}")
        self._peak_nits = float(peak_nits) if tone_map else None
        self._background = parse_background(background)
        self._sampling = Sampling(filter, antialias, align, rounding)
        self._premultiply = premultiply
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
        self.backend = choose_backend(backend)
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
        if out is None:
            check_planes("the input", planes, self.source_size, self._source)
            out = Frame.empty(self.size, self.out_format)
            if not is_frame and len(out.planes) == 1:
                keeps_axis = out.planes[0].ndim == 2 and as_array(source).shape[2:] == (1,)
                out = out.planes[0][..., None] if keeps_axis else out.planes[0]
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
        return self._colors(tags)[1]

    def _colors(self, tags: Color) -> tuple[Color, Color]:
        tags.check()
        source = self._stated.over(tags).completed(self._source, self.source_size)
        shown = tone_mapped(source) if self._peak_nits and is_hdr(source) else source
        return source, output_color(shown, self._source, self._wanted, self._output, self.size)

    def _plan_for(self, tags: Color) -> _Plan:
        source, output = self._colors(tags)
        geometry, peak_nits = self.geometry, self._peak_nits if is_hdr(source) else None
        if peak_nits and self._source.has_alpha and self._output.has_alpha:
            raise ValueError(f"tone_map cannot keep alpha, which {self.out_format} has")
        writes = plan(
            Side(self._source, source, geometry.crop),
            Side(self._output, output, geometry.content),
            self._sampling,
            self._premultiply,
            peak_nits,
        )
        program = compile_plan(
            self.backend,
            writes,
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
        how = f"{self._sampling.filter}, {self.backend}"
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


_ARRAY_FORMATS = {
    ("uint8", 1): "gray",
    ("uint8", 3): "rgb24",
    ("uint8", 4): "rgba",
    ("uint16", 1): "gray16le",
    ("uint16", 3): "rgb48le",
    ("uint16", 4): "rgba64le",
}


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
        source = as_array(source)
        if source.ndim not in (2, 3):
            raise ValueError(f"an image has shape (H, W) or (H, W, C), not {source.shape}")
        source_size, format = (source.shape[1], source.shape[0]), format or _format_of(source)
        if source.size and not has_packed_rows(source):
            source = np.ascontiguousarray(source)
    options = {name: _hashable(value) for name, value in sorted(options.items())}
    backend = choose_backend(options.pop("backend", None))
    scaler = _cached_scaler(source_size, _hashable(size), format, backend=backend, **options)
    result: Image = scaler.scale(source, out)
    return result


_cached_scaler = lru_cache(maxsize=16, typed=True)(Scaler)


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | np.ndarray) else value


def _format_of(array: Plane) -> str:
    channels = array.shape[2] if array.ndim == 3 else 1
    if array.dtype.name not in ("uint8", "uint16"):
        raise TypeError(f"an image's dtype must be uint8 or uint16, not {array.dtype}")
    if (format := _ARRAY_FORMATS.get((array.dtype.name, channels))) is None:
        raise ValueError(f"{channels} channels of {array.dtype} are not gray or RGB; give format=")
    return format
