"""`Preprocessor`, which takes frames to a model's input in one pass."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import partial
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from scaler import checks, presets
from scaler.backend import Program, choose_backend
from scaler.backend.threads import MAX_THREADS, Bands
from scaler.color import Background, Color
from scaler.formats import Size, pixel_format
from scaler.frame import Frame, Plane, checked_image
from scaler.geometry import Geometry
from scaler.placement import Box, Fit, Fitting, Original, Placement
from scaler.plan.filters import FilterName
from scaler.plan.tables import Sampling
from scaler.recipe import Options, Recipe, recipe_for
from scaler.tensor import FULL_RANGE, ChannelOrder, Layout, PerChannel, TensorForm

Picture = Frame | Plane

_MAX_KEPT = 16


class _Job(NamedTuple):
    program: Program
    placement: Placement


class Preprocessor:
    """Scales, converts, pads and normalises. It may be called from several threads at once.

    `size` is (width, height). docs/models.md describes the options.
    """

    def __init__(
        self,
        size: Size,
        *,
        fit: Fit = "stretch",
        shortest_edge: int | None = None,
        scaled_size: Size | None = None,
        round_like: Original | None = None,
        background: Background = "black",
        filter: FilterName = "bilinear",
        antialias: bool = True,
        dtype: DTypeLike = "float32",
        layout: Layout = "nchw",
        channels: ChannelOrder = "rgb",
        mean: PerChannel = 0,
        std: PerChannel = 1,
        format: str | None = None,
        tone_map: bool = True,
        threads: int = 1,
        backend: str | None = None,
    ) -> None:
        self._arguments = {name: copy(value) for name, value in locals().items() if name != "self"}
        self._fitting = Fitting(size, fit, shortest_edge, scaled_size, round_like)
        self.size, self.backend = self._fitting.size, choose_backend(backend)
        self._form = form = TensorForm(self.size, dtype, layout, channels, mean, std, background)
        self._format = format and pixel_format(format).name
        self._options = Options(
            format or form.format.name,
            form.format.name,
            self.backend,
            Sampling(filter, antialias),
            wanted=FULL_RANGE,
            tone_map=tone_map,
            tensor=form.tensor._replace(
                has_pillow_passes=round_like in ("torchvision", "transformers")
            ),
        )
        self._recipes: dict[str, Recipe] = {}
        self._recipe_for(self._options.format)  # which checks the options
        threads = checks.integer("threads", threads, 1, MAX_THREADS)
        self._bands = Bands(threads) if threads > 1 else None
        self._kept: dict[tuple[Size, str, Color], _Job] = {}

    @classmethod
    def preset(cls, name: str, **options: Any) -> Self:
        """The recipe called yolo, imagenet or clip, with any options in place of its own."""
        return cls(**presets.overridden(presets.named(name), options))

    @classmethod
    def from_config(cls, config: Mapping[str, Any] | str | PathLike[str], **options: Any) -> Self:
        """Follow a Hugging Face preprocessor_config.json: its contents, its path or its folder."""
        return cls(**presets.overridden(presets.from_config(config), options))

    def __call__(
        self,
        source: Picture | Iterable[Picture],
        boxes: ArrayLike | None = None,
        *,
        out: Plane | None = None,
    ) -> Plane:
        """A batch with a row for each picture, or for each (x0, y0, x1, y1) of one picture."""
        frames = [self._frame(picture) for picture in _pictures(source)]
        if boxes is None:
            jobs = [(frame, self._whole(frame)) for frame in frames]
        elif len(frames) == 1:
            jobs = [(frames[0], self._job(frames[0], box)) for box in _checked_boxes(boxes)]
        else:
            raise ValueError(f"boxes are cut from one frame, not from {len(frames)}")
        batch = self._form.batch(len(jobs), out)
        if out is not None and any(np.shares_memory(out, p) for f in frames for p in f.planes):
            raise ValueError("out overlaps the input")

        for item, (frame, (program, placement)) in zip(batch, jobs, strict=True):
            planes = self._form.planes(item)
            if self._bands:
                self._bands.run(program, frame.planes, planes)
            elif not program.run(frame.planes, planes, True):
                raise ValueError(f"the planes of {frame!r} no longer have their shapes")
            self._form.pad(planes, placement.output)
        return batch

    def geometry(self, source: Picture, box: ArrayLike | None = None) -> Geometry:
        """Where a picture, or a box of it, lies in its row. This maps a model's answers back."""
        size = self._frame(source).size
        edges = None if box is None else _checked_boxes([box])[0]
        return self._fitting.place(size, edges).geometry(size, self.size)

    def _frame(self, picture: Any) -> Frame:
        if isinstance(picture, Frame):
            return picture
        if not isinstance(picture, np.ndarray | memoryview):
            raise TypeError(f"a picture must be a Frame or an array, not {type(picture).__name__}")
        array, size, format = checked_image(picture, self._format)
        if len(pixel_format(format).planes) > 1:
            raise TypeError(f"{format} has several planes; Frame.from_buffer views its bytes")
        return Frame([array[..., 0] if array.shape[2:] == (1,) else array], size, format)

    def _whole(self, frame: Frame) -> _Job:
        if not (job := self._kept.get(key := (frame.size, frame.format, frame.color))):
            if len(self._kept) >= _MAX_KEPT:
                self._kept.clear()
            job = self._kept[key] = self._job(frame, None)
        return job

    def _job(self, frame: Frame, box: Box | None) -> _Job:
        recipe, placement = self._recipe_for(frame.format), self._fitting.place(frame.size, box)
        plans = recipe.plans(frame.color, frame.size, self.size)
        rows = recipe.source.row_layout(frame.size), self._form.row_layout
        return _Job(plans.program(*placement, *rows), placement)

    def _recipe_for(self, format: str) -> Recipe:
        if format not in self._recipes:
            self._recipes[format] = recipe_for(*self._options._replace(format=format))
        return self._recipes[format]

    def __reduce__(self) -> tuple[Any, ...]:
        # The plans stay behind, and the other side chooses its own backend.
        return partial(type(self), **self._arguments), ()

    def __repr__(self) -> str:
        return f"<Preprocessor to {self._form.dtype} {self._form.shape}, {self.backend}>"


def _pictures(source: Any) -> Iterable[Any]:
    if isinstance(source, np.ndarray | memoryview):
        return source if source.ndim == 4 else [source]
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
