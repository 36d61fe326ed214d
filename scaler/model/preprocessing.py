"""`Preprocessor`, which takes frames to a model's input in one pass."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import lru_cache, partial
from numbers import Real
from os import PathLike
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from scaler import checks
from scaler.alpha import flattened
from scaler.arrays import ArrayFormat, format_for, known_format, packed_array
from scaler.backend import Program, choose_backend
from scaler.backend.threads import MAX_THREADS, Bands
from scaler.color import Background, Color
from scaler.formats import Size, pixel_format
from scaler.frame import Frame, Plane, as_array
from scaler.geometry import Geometry, Rect, checked_size
from scaler.model import presets
from scaler.model.deep import DeepPicture, deep_picture
from scaler.model.fitting import Box, Fit, Fitting, Original, is_empty
from scaler.model.tensor import FULL_RANGE, ChannelOrder, Layout, PerChannel, TensorForm
from scaler.placement import Placement
from scaler.plan.filters import FilterSpec
from scaler.plan.tables import Edge, Sampling
from scaler.recipe import Options, Recipe, recipe_for
from scaler.scaling import resize

Picture = Frame | Plane

_MAX_KEPT = 16
_NOTHING = Rect(0, 0, 0, 0)


class _Job(NamedTuple):
    size: Size  # of its row
    placement: Placement | None  # None for an empty box
    program: Program | None = None  # a deep picture makes its own


class Preprocessor:
    """Turns pictures into a model's input: it scales, converts, pads and normalises in one pass.

    Call the object with a picture, or with several, to get a batch. Several threads may call it at
    once, and it can be pickled. docs/models.md has the details.

    Args:
        size: The (width, height) of each item of the batch. Without it, an item is as large as its
            scaled picture.
        fit: How to meet a `size` of another shape: "stretch" distorts, "contain" pads, and "cover"
            crops.
        shortest_edge: In place of `fit`, scale the shorter side to this, and keep the central
            `size`.
        longest_edge: The limit for the longer side. Alone, it is the length of the longer side.
        scaled_size: In place of `fit`, stretch the picture to this, and keep the central `size`.
        multiple_of: A step for the item's sides, which are padded or stretched to a multiple of it.
            With "contain", whole steps are taken off the padding instead.
        min_pixels: The least area. A smaller picture is enlarged.
        max_pixels: The largest area. A larger picture is shrunk.
        round_like: The library whose rounding to follow: "ultralytics", "torchvision" or
            "transformers".
        background: The colour of the padding, and behind a transparent frame.
        filter: The scaling filter, as for `Scaler`.
        antialias: Whether the filter is widened when shrinking.
        edge: What becomes of taps outside the picture, as for `Scaler`.
        keep_depth: Whether pictures of more than 8 bits are scaled in floats, and not reduced to 8
            bits. This also admits float arrays.
        dtype: The batch's type: "float32", "float16" or "uint8".
        layout: The order of the batch's axes: "nchw" or "nhwc".
        channels: The batch's channels: "rgb", "bgr" or "gray".
        mean: What to subtract, on the scale of 0 to 1: a number, or one for each channel.
        std: What to divide by afterwards, in the same form.
        format: The pixel format of the arrays that are passed in, such as "bgr24" for OpenCV's. By
            default they are gray, RGB or RGBA, by their shape.
        tone_map: Whether frames that are tagged as HDR become SDR.
        convert_like: "ffmpeg" converts YUV to RGB before scaling, as FFmpeg does.
        threads: The number of threads that share the rows of each picture.
        backend: One of `backends()`. The default is $SCALER_BACKEND, or else the fastest.

    Raises:
        ValueError: An option is out of range or conflicts with another, or none gives a size.
        TypeError: An option has the wrong type.

    Example:
        prepare = Preprocessor((224, 224), fit="cover", mean=0.5, std=0.5)
        batch = prepare(np.zeros((480, 640, 3), np.uint8))  # float32, (1, 3, 224, 224)
    """

    def __init__(
        self,
        size: Size | None = None,
        *,
        fit: Fit = "stretch",
        shortest_edge: int | None = None,
        longest_edge: int | None = None,
        scaled_size: Size | None = None,
        multiple_of: int | None = None,
        min_pixels: int | None = None,
        max_pixels: int | None = None,
        round_like: Original | None = None,
        background: Background | float = "black",
        filter: FilterSpec = "bilinear",
        antialias: bool = True,
        edge: Edge = "drop",
        keep_depth: bool = False,
        dtype: DTypeLike = "float32",
        layout: Layout = "nchw",
        channels: ChannelOrder = "rgb",
        mean: PerChannel = 0,
        std: PerChannel = 1,
        format: str | None = None,
        tone_map: bool = True,
        convert_like: Literal["ffmpeg"] | None = None,
        threads: int = 1,
        backend: str | None = None,
    ) -> None:
        self._arguments = {name: copy(value) for name, value in locals().items() if name != "self"}
        self._fitting = Fitting(
            size,
            fit,
            shortest_edge,
            scaled_size,
            round_like,
            longest_edge,
            multiple_of,
            min_pixels,
            max_pixels,
        )
        self.size, self.backend = self._fitting.size, choose_backend(backend)
        checks.flag("keep_depth", keep_depth)
        if convert_like is not None:
            checks.one_of("convert_like", convert_like, ("ffmpeg",))
        self._keeps_depth, self._converts_first = keep_depth, bool(convert_like)
        self._form_for = lru_cache(_MAX_KEPT)(
            partial(
                TensorForm,
                dtype=dtype,
                layout=layout,
                channels=channels,
                mean=copy(mean),
                std=copy(std),
                background=copy(background),
                keeps_depth=keep_depth,
            )
        )
        self._form = form = self._form_for(self.size or (1, 1))  # which checks those
        self._behind_alpha: Any = "black" if isinstance(background, Real) else copy(background)
        self._format = format and pixel_format(format).name
        self._options = Options(
            pixel_format(format) if format else form.format,
            form.format,
            self.backend,
            Sampling(tuple(filter) if isinstance(filter, list) else filter, antialias, edge=edge),
            wanted=FULL_RANGE,
            tone_map=tone_map,
            tensor=form.tensor._replace(
                has_pillow_passes=round_like in ("torchvision", "transformers")
            ),
        )
        self._recipes: dict[str, Recipe] = {}
        self._recipe_for(self._options.source.name)  # which checks the options
        self._bands = Bands(checks.integer("threads", threads, 1, MAX_THREADS))
        self._kept: dict[tuple[Size, str, Color, float | None], _Job] = {}

    @classmethod
    def preset(cls, name: str, **options: Any) -> Self:
        """Return a `Preprocessor` that follows a common training recipe.

        Args:
            name: "yolo", "imagenet" or "clip".
            **options: Keywords of `Preprocessor`, which override the recipe's.

        Raises:
            ValueError: The name is unknown, or `size` exceeds the size that the recipe scales to.
        """
        return cls(**presets.overridden(presets.named(name), options))

    @classmethod
    def from_config(cls, config: Mapping[str, Any] | str | PathLike[str], **options: Any) -> Self:
        """Return a `Preprocessor` that follows a Hugging Face preprocessor_config.json.

        Args:
            config: The file's path, its folder, or its contents as a mapping.
            **options: Keywords of `Preprocessor`, which override the config's.

        Raises:
            ValueError: The config asks for a step that cannot be followed. The message names the
                key.
            OSError: The file cannot be read.
        """
        return cls(**presets.overridden(presets.from_config(config), options))

    def __call__(
        self,
        source: Picture | Iterable[Picture],
        boxes: ArrayLike | None = None,
        *,
        out: Plane | None = None,
    ) -> Plane:
        """Make a batch from pictures, or from boxes in one picture.

        Args:
            source: A `Frame` or an array, an iterable of those in any sizes and formats, or an
                array of shape (N, H, W, C).
            boxes: Boxes (x0, y0, x1, y1) to cut from a single picture. Each is clipped to the
                picture, and one with no area left gives an item of `background`.
            out: An array of the batch's shape and dtype to write into.

        Returns:
            `out`, or a new contiguous array, with one item for each picture or box. Items that are
                smaller than the largest are filled up with zeros at the right and the bottom.

        Raises:
            ValueError: A box has swapped edges, `boxes` comes with several pictures, or `out` has
                the wrong shape or overlaps the input.
            TypeError: A picture or `out` has the wrong type.
        """
        frames = [self._frame(picture) for picture in _pictures(source)]
        if boxes is None:
            jobs = [(frame, self._whole(frame)) for frame in frames]
        elif len(frames) == 1:
            jobs = [(frames[0], self._job(frames[0], box)) for box in _checked_boxes(boxes)]
        else:
            raise ValueError(f"boxes are cut from one frame, not from {len(frames)}")
        sizes = {job.size for _, job in jobs} or {self.size or (1, 1)}
        size = max(width for width, _ in sizes), max(height for _, height in sizes)
        batch = (form := self._form_for(size)).batch(len(jobs), out)
        if out is not None and any(np.shares_memory(out, p) for f in frames for p in f.planes):
            raise ValueError("out overlaps the input")

        for item, (frame, job) in zip(batch, jobs, strict=True):
            if job.size == size:
                self._fill(item, frame, job, form)
            else:
                own = self._form_for(job.size)
                self._fill(row := own.batch(1, None)[0], frame, job, own)
                item[...] = 0
                item[tuple(map(slice, row.shape))] = row
        return batch

    def geometry(self, source: Picture, box: ArrayLike | None = None) -> Geometry:
        """Return the `Geometry` that maps a model's points and boxes back to a picture.

        Args:
            source: The picture, as a `Frame` or an array.
            box: The box (x0, y0, x1, y1) that was cut from the picture, if any.
        """
        size = (source if isinstance(source, Frame) else self._from_array(source)).size
        edges = None if box is None else _checked_boxes([box])[0]
        if edges is not None and is_empty(edges, size):  # all of its row leads to one place
            x, y = (round(min(max(edges[axis], 0), size[axis])) for axis in (0, 1))
            row = self._fitting.fixed_size or (1, 1)
            return Geometry(size, row, Rect(x, y, 0, 0), Rect(0, 0, *row))
        row, placement = self._fitting.place(size, edges)
        return Geometry(size, row, placement.crop, placement.content)

    def _fill(self, item: Plane, frame: Frame | DeepPicture, job: _Job, form: TensorForm) -> None:
        planes, placement = form.planes(item), job.placement
        if placement and isinstance(frame, DeepPicture):
            values = frame.scaled(placement, self._options, self._bands)
            form.normalize(values, frame.format.order, item, placement.content)
        elif job.program:
            self._bands.run(job.program, frame.planes, planes)
        form.pad(planes, placement.content if placement else _NOTHING)

    def _frame(self, picture: Any) -> Frame | DeepPicture:
        if not isinstance(picture, Frame):
            picture = self._from_array(picture)
        elif picture.is_transparent and pixel_format(picture.format).has_alpha:
            picture = flattened(picture, self._behind_alpha)
        if (
            self._converts_first
            and isinstance(picture, Frame)
            and pixel_format(picture.format).has_chroma
        ):
            picture = self._converted(picture)
        is_deep = isinstance(picture, Frame) and pixel_format(picture.format).depth > 8
        return deep_picture(picture, self._options) if is_deep and self._keeps_depth else picture

    def _converted(self, frame: Frame) -> Frame:
        """FFmpeg repeats chroma, wherever it is sited, and takes untagged video for BT.601."""
        color = frame.color._replace(siting="center", matrix=frame.color.matrix or "bt601")
        view = Frame(frame.planes, frame.size, frame.format, color=color)
        view.peak_nits, is_deep = (
            frame.peak_nits,
            self._keeps_depth and pixel_format(frame.format).depth > 8,
        )
        format, options = "rgb48le" if is_deep else "rgb24", self._options
        return resize(
            view,
            out_format=format,
            filter="nearest",
            tone_map=options.tone_map,
            backend=self.backend,
        )

    def _from_array(self, picture: Any) -> Frame | DeepPicture:
        if not _is_array(picture):
            raise TypeError(f"a picture must be a Frame or an array, not {type(picture).__name__}")
        array = packed_array(picture)
        name = known_format(array.shape, array.dtype, self._format, None)
        if array.ndim == 4:
            raise ValueError(f"one picture is expected, not a batch of shape {array.shape}")
        size, channels = checked_size("a picture", array.shape[1::-1]), array.shape[2:] or (1,)
        array = array[..., 0] if array.shape[2:] == (1,) else array
        format = pixel_format(name) if name else format_for(self._format, array.dtype, *channels)
        if len(format.planes) > 1:
            raise TypeError(f"{format.name} has several planes; Frame.from_buffer views its bytes")
        if not isinstance(format, ArrayFormat):
            return Frame([array], size, format.name)
        if not format.order:
            raise ValueError(f"{format.name} is not gray or RGB; an image has its channels last")
        if array.dtype == np.uint16:  # no 16-bit format has this order
            rgb = np.take(array, [format.order.index(name) for name in "RGB"], axis=2)
            return Frame([rgb], size, "rgb48le")
        if not (self._keeps_depth and array.dtype.kind == "f"):
            advice = "or float with keep_depth=True"
            raise TypeError(
                f"a picture's dtype must be uint8 or uint16, {advice}, not {array.dtype}"
            )
        return DeepPicture(array.astype(np.float32, copy=False), format.order)

    def _whole(self, frame: Frame | DeepPicture) -> _Job:
        if isinstance(frame, DeepPicture):
            return self._job(frame, None)
        if not (
            job := self._kept.get(key := (frame.size, frame.format, frame.color, frame.peak_nits))
        ):
            if len(self._kept) >= _MAX_KEPT:
                self._kept.clear()
            job = self._kept[key] = self._job(frame, None)
        return job

    def _job(self, frame: Frame | DeepPicture, box: Box | None) -> _Job:
        if box is not None and is_empty(box, frame.size):
            return _Job(self._fitting.fixed_size or (1, 1), None)
        size, placement = self._fitting.place(frame.size, box)
        if isinstance(frame, DeepPicture):
            return _Job(size, placement)
        recipe = self._recipe_for(frame.format).with_peak(frame.peak_nits)
        plans = recipe.plans(frame.color, frame.size, size)
        rows = recipe.source.row_layout(frame.size), self._form_for(size).row_layout
        return _Job(size, placement, plans.program(plans.kind.lattices(*placement), *rows))

    def _recipe_for(self, format: str) -> Recipe:
        if format not in self._recipes:
            self._recipes[format] = recipe_for(*self._options._replace(source=pixel_format(format)))
        return self._recipes[format]

    def __reduce__(self) -> tuple[Any, ...]:
        # The plans stay behind, and the other side chooses its own backend.
        return partial(type(self), **self._arguments), ()

    def __repr__(self) -> str:
        shape = self._form.shape if self._fitting.fixed_size else "of each picture's own size"
        return f"<Preprocessor to {self._form.dtype} {shape}, {self.backend}>"


def _is_array(value: Any) -> bool:
    protocols = "__array__", "__array_interface__", "__dlpack__"
    return isinstance(value, memoryview) or any(hasattr(value, name) for name in protocols)


def _pictures(source: Any) -> Iterable[Any]:
    if _is_array(source):
        return array if (array := as_array(source)).ndim == 4 else [array]
    is_many = isinstance(source, Iterable) and not isinstance(source, str | bytes | bytearray)
    return source if is_many else [source]


def _checked_boxes(boxes: Any) -> list[Box]:
    try:
        edges = np.asarray(boxes, np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"boxes must be rows of four numbers: {error}") from None
    if edges.shape != (0,) and edges.shape[1:] != (4,):
        raise ValueError(f"boxes must be rows of (x0, y0, x1, y1), but have shape {edges.shape}")
    rows: list[Box] = edges.tolist()
    return rows
