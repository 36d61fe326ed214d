"""The step that paints `source.mask` black."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.core.info import Shape
from pipeline.core.logs import Log
from pipeline.core.picture import Picture
from pipeline.core.plan import Polygon
from pipeline.core.pool import Pool
from pipeline.steps.regions import DrawnSize, covered
from scaler import Frame, pixel_format
from scaler.padding import background_pixels

_OTHER_SHAPE = 0.05  # by this much, a picture's proportions are no longer the same


class _Patch(NamedTuple):
    """One shape in one plane."""

    plane: int
    place: tuple[slice, slice]
    black: NDArray[Any]  # one row of it
    where: NDArray[np.bool_] | bool


class _Stencil(NamedTuple):
    shape: Shape
    patches: list[_Patch]
    pool: Pool[Frame]


class Mask:
    """Paints on a copy, since a decoder still needs its own pixels. Any thread may call it."""

    def __init__(self, shapes: Sequence[Polygon], drawn: DrawnSize, log: Log) -> None:
        self._shapes, self._drawn, self._log = shapes, drawn, log
        self._stencil: _Stencil | None = None

    def __call__(self, picture: Picture) -> Picture:
        """Raises PipelineError if a shape lies outside the picture."""
        frame, stencil = picture.pixels, self._stencil
        if not stencil or stencil.shape != picture.shape:
            stencil = self._stencil = self._cut(picture.shape)
        painted = (lease := stencil.pool.lease()).buffer
        for target, plane in zip(painted.planes, frame.planes, strict=True):
            target[...] = plane
        for number, place, black, where in stencil.patches:
            np.copyto(painted.planes[number][place], black, where=where)
        painted.color, painted.peak_nits = frame.color, frame.peak_nits
        painted.is_transparent = frame.is_transparent
        picture.frame, picture.lease = painted, lease
        return picture

    def _cut(self, shape: Shape) -> _Stencil:
        format, upright = pixel_format(shape.format), shape.upright.size
        blacks = background_pixels("black", format, shape.color.completed(format, shape.size))
        patches: list[_Patch] = []
        for polygon in self._drawn.fit(self._shapes, upright, "source.mask"):
            stored = tuple(shape.turn.undo(x, y, shape.size) for x, y in polygon)
            cells = covered([stored], shape.size, format.subsampling)
            for number, (whole, cell) in enumerate(
                zip(format.shapes(shape.size), format.shapes(format.subsampling), strict=True)
            ):
                samples = cells.repeat(cell[0], 0).repeat(cell[1], 1)[: whole[0], : whole[1]]
                patches += _patch(number, samples, np.resize(blacks[number], whole[1:]))
        self._warn_of_stretch(upright)
        return _Stencil(shape, patches, Pool(partial(Frame.empty, shape.size, shape.format)))

    def _warn_of_stretch(self, size: tuple[int, int]) -> None:
        assert self._drawn.size
        width, height = self._drawn.size
        if abs(math.log(size[0] * height / (size[1] * width))) > _OTHER_SHAPE:
            template = (
                "source.mask is stretched from %dx%d to %dx%d; check that it still covers all"
            )
            self._log.warning(template, width, height, *size)


def _patch(plane: int, samples: NDArray[np.bool_], black: NDArray[Any]) -> list[_Patch]:
    rows, columns = (np.flatnonzero(samples.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return []
    place = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    where = samples[place].reshape(*samples[place].shape, *[1] * (black.ndim - 1)).copy()
    return [_Patch(plane, place, black[place[1]], bool(where.all()) or where)]
