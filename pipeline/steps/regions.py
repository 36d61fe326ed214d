"""Finds the parts of a picture that a config's shapes cover, whatever its size has become."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pipeline.core.errors import PipelineError
from pipeline.core.plan import Polygon
from scaler.formats import Size

_TOUCH = 1e-6  # of a cell; a shape that reaches in by less only touches it


@dataclass
class DrawnSize:
    """The size of the upright picture for which a stream's shapes are given.

    Unless the config states it, it is that of the first picture that they fit.
    """

    size: Size | None = None

    def fit(self, shapes: Sequence[Polygon], size: Size, key: str) -> list[Polygon]:
        """Return the shapes for a picture of this size. Raises PipelineError if one misses it."""
        if not shapes:
            return []
        width, height = drawn = self.size or size
        for number, shape in enumerate(shapes):
            if not covered([shape], drawn).any():
                problem = f"shape {number + 1} of {key} lies outside the {width}x{height} picture"
                raise PipelineError(f"{problem}; source.mask_size says for which size it is given")
        self.size, across, down = drawn, size[0] / width, size[1] / height
        return [tuple((x * across, y * down) for x, y in shape) for shape in shapes]


def covered(
    shapes: Iterable[Polygon], size: Size, cell: tuple[float, float] = (1, 1)
) -> NDArray[np.bool_]:
    """Divide a picture into cells, and tell for each whether any part of it lies in a shape."""
    rows, columns = math.ceil(size[1] / cell[1] - _TOUCH), math.ceil(size[0] / cell[0] - _TOUCH)
    cells = np.zeros((rows, columns), bool)
    for shape in shapes:
        points = np.array(shape, np.float64) / cell
        left, top = np.clip(np.floor(points.min(axis=0)), 0, (columns, rows)).astype(int)
        right, bottom = np.clip(np.ceil(points.max(axis=0)), 0, (columns, rows)).astype(int)
        cells[top:bottom, left:right] |= _filled(points - (left, top), bottom - top, right - left)
    return cells


def _filled(points: NDArray[np.float64], rows: int, columns: int) -> NDArray[np.bool_]:
    """A cell counts if an edge runs through it, or if the edges wind around its middle."""
    crossed, winding = np.zeros((2, rows, columns + 1), np.int16)

    def column(x: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.clip(x, 0, columns).astype(np.int64)

    for start, end in pairwise([*points, points[0]]):
        (x0, y0), (x1, y1) = sorted((start, end), key=lambda point: point[1])
        band = np.arange(max(math.floor(y0 + _TOUCH), 0), min(math.ceil(y1 - _TOUCH), rows))
        if y0 == y1:
            ends = np.array([[x0], [x1]])
        else:
            ends = np.interp([band, band + 1], (y0, y1), (x0, x1))
            middles = band[(y0 <= band + 0.5) & (band + 0.5 < y1)]
            places = np.ceil(np.interp(middles + 0.5, (y0, y1), (x0, x1)) - 0.5)
            winding[middles, column(places)] += 1 if start[1] < end[1] else -1
        first = column(np.floor(ends.min(axis=0) + _TOUCH))
        crossed[band, first] += 1
        crossed[band, np.maximum(column(np.ceil(ends.max(axis=0) - _TOUCH)), first)] -= 1
    sums = (np.cumsum(each, axis=1, dtype=np.int16) for each in (crossed, winding))
    filled: NDArray[np.bool_] = np.logical_or(*sums)[:, :columns]
    return filled
