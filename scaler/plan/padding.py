"""Paints the background around the content."""

import numpy as np

from scaler.formats import PixelFormat
from scaler.frame import Plane, Planes
from scaler.geometry import Geometry


class Padding:
    def __init__(self, geometry: Geometry, format: PixelFormat, levels: dict[str, int]) -> None:
        x, y, width, height = geometry.content
        starts, ends = format.shapes((x, y)), format.shapes((x + width, y + height))
        self._bars: list[tuple[int, slice, slice, Plane]] = []
        for plane, shape in enumerate(format.shapes(geometry.size)):
            run = [levels[name] << format.padding_bits for name in format.planes[plane]]
            row = np.resize(np.array(run, format.dtype), shape[1:])
            (top, left, *_), (bottom, right, *_) = starts[plane], ends[plane]
            for rows, columns in (
                (slice(0, top), slice(0, shape[1])),
                (slice(bottom, shape[0]), slice(0, shape[1])),
                (slice(top, bottom), slice(0, left)),
                (slice(top, bottom), slice(right, shape[1])),
            ):
                if rows.start < rows.stop and columns.start < columns.stop:
                    self._bars.append((plane, rows, columns, row[columns]))

    def paint(self, planes: Planes) -> None:
        for plane, rows, columns, row in self._bars:
            planes[plane][rows, columns] = row
