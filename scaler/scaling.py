"""`Scaler`, and `resize` for one-off calls."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, overload

import numpy as np
from numpy.typing import DTypeLike

from scaler import checks
from scaler.arrays import ArrayFormat, format_for, known_format, packed_array
from scaler.backend import Program, choose_backend
from scaler.backend.threads import MAX_THREADS, Bands
from scaler.chain import Chain
from scaler.color import Background, Color, Matrix, Primaries, Range, Siting, is_hdr
from scaler.formats import PixelFormat, Size, pixel_format
from scaler.frame import (
    UNTAGGED,
    Frame,
    Plane,
    Planes,
    aligned_array,
    as_array,
    check_planes,
    check_writable,
    foreign_mode,
)
from scaler.geometry import Align, Geometry, checked_size
from scaler.padding import Padding, background_pixels
from scaler.plan.filters import FilterSpec
from scaler.plan.tables import Edge, Rounding, Sampling
from scaler.recipe import DEFAULT_PEAK_NITS, recipe_for
from scaler.sizing import Factor, Fit, Number, checked_ratio, plan_size
from scaler.turn import UPRIGHT, Flip, Turn

if TYPE_CHECKING:
    from typing_extensions import Buffer

Image = TypeVar("Image", Frame, Plane)

_MAX_PLANS = 8
_UNHASHABLE = list, np.ndarray


class _Default(int):
    """A number that can be told from the same one when a caller has passed it."""


_UNLESS_STATED = _Default(DEFAULT_PEAK_NITS)


class _Plan(NamedTuple):
    program: Program | Chain
    color: Color
    padding: Padding | None
    whole: Program | None  # if one run of it does the whole job
    peak_nits: float | None  # the output's


class Scaler:
    """Scales and converts pictures of one size and format.

    A `Scaler` plans its work once, so make one and call `scale` for each frame. Several threads may
    call it at once. All sizes are (width, height). docs/library.md has the details.

    Args:
        source_size: The size of the pictures that will be passed in.
        size: The output's size, with square pixels. The default is the source's size.
        format: The source's pixel format, such as "yuv420p".
        width: The output's width, in place of `size`. Without `height`, the display aspect is kept.
        height: The output's height, likewise.
        factor: A number or (x, y) by which the sides are multiplied, in place of `size`.
        filter: "nearest", "bilinear", "area", "mitchell", "bicubic", "spline36", "lanczos" or
            ("cubic", b, c).
        antialias: Whether the filter is widened when shrinking.
        align: Where an output pixel samples the source: "center", "origin" or "corners".
        rounding: How "nearest" picks a sample: "half_up", "half_down" or "floor".
        edge: Whether taps outside the picture are left out ("drop") or given to the outermost
            sample ("repeat").
        linear: Whether to scale in linear light.
        rotate: A clockwise rotation of 0, 90, 180 or 270 degrees. Sizes and `crop` refer to the
            rotated picture.
        flip: "horizontal" or "vertical", applied after the rotation.
        crop: The part of the source to scale, as (x, y, width, height). Fractions are allowed.
        fit: How to meet a `size` of another shape: "stretch" distorts, "contain" pads, "cover"
            crops, and "inside" makes the output smaller.
        enlarge: If false, no side of the picture grows.
        background: The padding's colour: a name, "#rrggbb", (r, g, b[, a]) or a sample value.
        premultiply: Whether colours are weighted by alpha, which avoids halos.
        pixel_aspect: A source pixel's width divided by its height.
        matrix: The source's colour matrix, in place of the frame's tag.
        range: The source's range, in place of the frame's tag.
        siting: The source's chroma siting, in place of the frame's tag.
        out_format: The pixel format to convert to.
        out_matrix: The colour matrix to convert to.
        out_range: The range to convert to.
        out_siting: The chroma siting to convert to.
        out_primaries: "bt709" converts SDR frames that are tagged as BT.2020 or P3.
        dither: Whether to dither when the output has fewer bits than the source.
        tone_map: Whether frames that are tagged as PQ or HLG become BT.709 SDR.
        peak_nits: The peak to tone-map from. The default is the frame's own, or else 1000.
        dtype: The type of the arrays that will be passed in, if it is not the format's.
        channels: The number of channels in those arrays, if it is not the format's.
        threads: The number of threads that share the rows of each picture.
        backend: One of `backends()`. The default is $SCALER_BACKEND, or else the fastest.

    Raises:
        ValueError: An option is out of range, or conflicts with another.
        TypeError: An option has the wrong type.

    Example:
        scaler = Scaler((1920, 1080), (640, 360), "yuv420p", out_format="rgb24")
        small = scaler.scale(Frame.empty((1920, 1080), "yuv420p"))
        image = small.planes[0]  # an array of shape (360, 640, 3)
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
        filter: FilterSpec = "bilinear",
        antialias: bool = True,
        align: Align = "center",
        rounding: Rounding = "half_up",
        edge: Edge = "drop",
        linear: bool = False,
        rotate: int = 0,
        flip: Flip | None = None,
        crop: Sequence[float] | None = None,
        fit: Fit = "stretch",
        enlarge: bool = True,
        background: Background | float | Sequence[float] = "black",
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
        dither: bool = False,
        tone_map: bool = False,
        peak_nits: float = _UNLESS_STATED,
        dtype: DTypeLike | None = None,
        channels: int | None = None,
        threads: int = 1,
        backend: str | None = None,
    ) -> None:
        self.threads = checks.integer("threads", threads, 1, MAX_THREADS)
        self.backend = choose_backend(backend)
        if channels not in (None, 3) and format == "rgb24":  # the default gives way
            self._source = format_for(None, "uint8" if dtype is None else dtype, channels)
        else:
            self._source = format_for(format, dtype, channels)
        self._output = self._source if out_format is None else pixel_format(out_format)
        self._recipe = recipe_for(
            self._source,
            self._output,
            self.backend,
            Sampling(
                tuple(filter) if isinstance(filter, _UNHASHABLE) else filter,
                antialias,
                align,
                rounding,
                edge,
            ),
            Color(matrix, range, siting),
            Color(out_matrix, out_range, out_siting),
            premultiply,
            tone_map,
            peak_nits,
            None,
            out_primaries,
            linear,
            dither,
        )
        self._background, self._rotate, self._flip = background, rotate, flip
        self._turn = turn = UPRIGHT if rotate == 0 and flip is None else Turn.of(rotate, flip)
        self.source_size = checked_size("the source size", source_size)
        self.size, self._placement, self._pixel_aspect = plan_size(
            turn.swapped(self.source_size),
            size,
            width=width,
            height=height,
            factor=factor,
            crop=crop,
            fit=fit,
            enlarge=enlarge,
            pixel_aspect=1 / checked_ratio("pixel_aspect", pixel_aspect)
            if turn.transposes
            else pixel_aspect,
            subsampling=self._output.subsampling,
        )
        if align != "center" and self._placement.source[0].unit > 1:
            raise ValueError("a crop with fractions needs align='center'")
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
        self._bands, self._has_own_peak = Bands(self.threads), peak_nits is not _UNLESS_STATED
        self._keeps_alpha = self._output.has_alpha
        self._plans: dict[tuple[Color, float | None], _Plan] = {}
        self._untagged = self._plan_for(UNTAGGED)

    @cached_property
    def geometry(self) -> Geometry:
        """The `Geometry` that maps points and boxes between the output and the source."""
        crop, content = self._placement.crop, self._placement.content
        how = self._recipe.options.sampling.align, self._pixel_aspect, self._rotate, self._flip
        return Geometry(self.source_size, self.size, crop, content, *how)

    @overload
    def scale(self, source: Frame, out: Frame | None = None) -> Frame: ...
    @overload
    def scale(self, source: "Frame | Plane | Buffer", out: Image) -> Image: ...
    @overload
    def scale(self, source: Plane, out: None = None) -> Plane: ...
    @overload
    def scale(self, source: "Buffer", out: "Buffer | None" = None) -> Any: ...
    def scale(self, source: Any, out: Any = None) -> Any:
        """Scale one picture, or a batch of them. The GIL is released meanwhile.

        Args:
            source: A `Frame` of this scaler's source size and format. If the format has one plane,
                an array, a buffer of the same shape or a batch (N, H, W, C) will also do.
            out: A frame or an array to write into. By default a new one is allocated.

        Returns:
            `out`, if it was given. Otherwise a `Frame` gives a `Frame` and an array gives an array,
                unless the output format has several planes and so needs a `Frame`.

        Raises:
            ValueError: A size, shape or format is wrong, the pixels of a row are not adjacent, or
                `out` is read-only or overlaps `source`.
            TypeError: An array has the wrong dtype, or stands where a `Frame` is needed.
        """
        # The usual calls in a loop, spared every step that they do not need, properties included.
        if type(source) is type(out) is Frame:
            plan = self._plans.get((source.color, source.peak_nits))
            is_usual = (source._size, source._format, out._size, out._format) == self._kinds
            if is_usual and plan and plan.whole and plan.whole.run(source._planes, out._planes):
                out.color, out.peak_nits = plan.color, plan.peak_nits
                out.is_transparent = source.is_transparent and self._keeps_alpha
                return out
        elif type(source) is type(out) is np.ndarray:
            plan, kinds = self._untagged, (source.shape, source.dtype, out.shape, out.dtype)
            if plan.whole and kinds == self._array_kinds and plan.whole.run((source,), (out,)):
                return out
        elif out is None and type(source) is np.ndarray:
            whole = self._untagged.whole
            if whole and (source.shape, source.dtype) == self._array_kinds[:-2]:
                made = aligned_array(self._output_shape[0], self._output.dtype)
                if whole.run((source,), (made,)):
                    return made
        is_frame = isinstance(source, Frame)
        if not is_frame and (source := as_array(source)).ndim == 4:
            return self._scale_batch(source, out)
        planes = _planes("the input", source, self.source_size, self._source, self._source_shape)
        tags = (source.color, source.peak_nits) if is_frame else (UNTAGGED, None)
        program, color, padding, _, peak_nits = self._plans.get(tags) or self._plan_for(*tags)
        if out is None and (is_frame or len(self._output_shape) > 1):
            out = Frame.empty(self.size, self.out_format)
        elif out is None:
            out = aligned_array(self._shape_like(source.shape), self._output.dtype)
        targets = _planes("the output", out, self.size, self._output, self._output_shape)

        # A program declines planes that it is unsure of. Only then are they looked at closely.
        if isinstance(program, Chain) or self.threads > 1 or not program.run(planes, targets):
            check_planes("the input", planes, self.source_size, self._source)
            check_planes("the output", targets, self.size, self._output)
            check_writable(targets, planes)
            if isinstance(program, Chain):
                program.run(planes, targets, self._bands)
            else:
                self._bands.run(program, planes, targets)
        if padding:
            padding.paint(targets, self._placement.content)
        if isinstance(out, Frame):
            out.color, out.peak_nits = color, peak_nits
            out.is_transparent = is_frame and source.is_transparent and self._keeps_alpha
        return out

    def out_color(self, tags: Color = UNTAGGED) -> Color:
        """Return the `Color` that the output gets from a source with these `tags`.

        Nothing is scaled, so a file's header can be written before the first frame arrives.
        """
        return self._recipe.colors(tags, self.source_size, self.size)[1]

    def _scale_batch(self, batch: Plane, out: Any) -> Any:
        if len(self._output_shape) > 1:
            raise TypeError(f"a batch cannot hold {self.out_format}, which has several planes")
        shape = len(batch), *self._shape_like(batch.shape[1:])
        out = aligned_array(shape, self._output.dtype) if out is None else out
        if (targets := as_array(out)).shape != shape:
            raise ValueError(f"the output has shape {targets.shape}, not {shape}")
        check_writable((targets,), (batch,))
        for image, target in zip(batch, targets, strict=True):
            self.scale(image, target)
        return out

    def _shape_like(self, source: tuple[int, ...]) -> tuple[int, ...]:
        """Return the output's shape. It has an axis for a lone channel if its source has."""
        shape = self._output_shape[0]
        return (*shape, 1) if len(shape) == 2 and source[2:] == (1,) else shape

    def _plan_for(self, tags: Color, peak_nits: float | None = None) -> _Plan:
        sizes, placement = (self.source_size, self.size), self._placement
        recipe = self._recipe if self._has_own_peak else self._recipe.with_peak(peak_nits)
        program: Program | Chain
        if self._turn or isinstance(self._source, ArrayFormat):
            kind = recipe.kind(tags, *sizes)
            program, whole = (
                Chain(kind, self.source_size, placement, self._turn, self.backend),
                None,
            )
        else:
            kind = (plans := recipe.plans(tags, *sizes)).kind
            rows = self._source.row_layout(self.source_size), self._output.row_layout(self.size)
            program = whole = plans.program(kind.lattices(*placement), *rows)
        padding, color = None, kind.output.color
        is_padded = placement.content[2:] != self.size
        if is_padded or not (isinstance(self._background, str) and self._background == "black"):
            pixels = background_pixels(self._background, self._output, color)  # which checks it
            padding = Padding(self._output, self.size, pixels) if is_padded else None
        if len(self._plans) >= _MAX_PLANS:
            self._plans.clear()
        whole = None if padding or self.threads > 1 else whole
        made = _Plan(program, color, padding, whole, peak_nits if is_hdr(color) else None)
        self._plans[tags, peak_nits] = self._plans[kind.source.color, peak_nits] = made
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


@overload
def resize(
    image: Frame,
    size: Size | None = None,
    *,
    format: str | None = None,
    out: Frame | None = None,
    **options: Any,
) -> Frame: ...
@overload
def resize(
    image: Any,
    size: Size | None = None,
    *,
    format: str | None = None,
    out: Any = None,
    **options: Any,
) -> Plane: ...
def resize(
    image: Any,
    size: Size | None = None,
    *,
    format: str | None = None,
    out: Any = None,
    **options: Any,
) -> Any:
    """Scale one picture or batch, without making a `Scaler` first.

    The latest plans are cached, so repeated calls with the same arguments do not plan again.

    Args:
        image: A `Frame`, an array of shape (H, W) or (H, W, C), or a batch (N, H, W, C). Anything
            that NumPy can view counts as an array, such as a CPU tensor or a Pillow image.
        size: The output's (width, height). Leave it out to give `width`, `height` or `factor`
            instead, or only to convert.
        format: The array's pixel format. By default, one, three or four channels are gray, RGB or
            RGBA.
        out: A frame or an array to write into. By default a new one is allocated.
        **options: Any keyword of `Scaler`, such as `filter`, `fit` or `out_format`.

    Returns:
        `out`, if it was given. Otherwise a `Frame` gives a `Frame`, and an array gives an array of
            the same dtype. An `out_format` brings its own dtype, and gives a `Frame` if it has
            several planes.

    Raises:
        ValueError: A shape or an option is wrong.
        TypeError: An argument has the wrong type, or the filter cannot blend the array's dtype.

    Example:
        small = resize(np.zeros((1080, 1920, 3), np.uint8), (640, 360), filter="lanczos")
    """
    for name, value in options.items():
        if isinstance(value, _UNHASHABLE):
            options[name] = tuple(value)
    options["backend"] = choose_backend(options.get("backend"))
    if isinstance(size, _UNHASHABLE):
        size = tuple(size)
    if isinstance(image, Frame):
        return _cached_scaler(image.size, size, format or image.format, **options).scale(image, out)
    if type(image) is not np.ndarray or not image.flags.c_contiguous:
        if (mode := foreign_mode(image)) and _keeps_meaning(mode, options):
            image = np.asarray(image)
        image = packed_array(image)
    return _array_scaler(image.shape, image.dtype, size, format, **options).scale(image, out)


_cached_scaler = lru_cache(maxsize=16, typed=True)(Scaler)


@lru_cache(maxsize=16, typed=True)
def _array_scaler(
    shape: tuple[int, ...],
    type: np.dtype[Any],
    size: Size | None,
    format: str | None,
    /,
    **options: Any,
) -> Scaler:
    known = known_format(shape, type, format, options.pop("channels", None))
    height, width, *rest = shape[len(shape) == 4 :]
    if "dtype" in options and options.pop("dtype") != type:
        raise TypeError(f"resize keeps the array's dtype, {type}; astype changes it")
    if not known:
        channels = rest[0] if rest else 1
        format_for(format, type, channels)  # which checks them against each other
        options.update(dtype=type, channels=channels)
    return Scaler((width, height), size, known or format or "rgb24", **options)


def _keeps_meaning(mode: str, options: dict[str, Any]) -> bool:
    """Tell whether the numbers of a Pillow image can be scaled without knowing their colours."""
    if options.keys() & {"out_format", "linear", "premultiply"} or options.get("fit") == "contain":
        return False
    return mode[0] != "P" or options.get("filter") == "nearest"
