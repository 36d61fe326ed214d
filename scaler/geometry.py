"""Which part of the source lands on which part of the output."""

from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scaler import checks
from scaler.formats import Size
from scaler.turn import Flip, Turn

MAX_SIDE = 16384

Align = Literal["center", "origin", "corners"]


class Rect(NamedTuple):
    """A rectangle in pixels: its left edge `x`, its top edge `y`, its `width` and `height`."""

    x: int
    y: int
    width: int
    height: int


class Geometry(NamedTuple):
    """Says where the source lies in the output, and maps points and boxes between the two.

    Get one from `Scaler.geometry`, `Preprocessor.geometry` or `Message.geometry`. Coordinates are
    continuous: pixel i spans i to i + 1.

    Attributes:
        source_size: The source's (width, height), before any rotation.
        size: The output's (width, height).
        crop: The rectangle of the rotated and flipped source that is scaled. Its numbers may have
            fractions.
        content: The rectangle of the output that `crop` is scaled onto. The rest is padding.
        align: Where an output pixel samples the source, as for `Scaler`.
        pixel_aspect: An output pixel's width divided by its height.
        rotate: The clockwise rotation, in degrees.
        flip: The flip that follows the rotation, or None.

    Example:
        geometry = Scaler((1920, 1080), (640, 640), fit="contain").geometry
        assert geometry.to_source(320, 320) == (960, 540)
    """

    source_size: Size
    size: Size
    crop: Rect
    content: Rect
    align: Align = "center"
    pixel_aspect: Fraction = Fraction(1)  # an output pixel's width over its height
    rotate: int = 0
    flip: Flip | None = None

    def to_source(self, x: float, y: float) -> tuple[float, float]:
        """Return where the output's point (`x`, `y`) lies in the source, before any rotation."""
        return self._unturned(*self._to_turned(float(x), float(y)))

    def box_to_source(
        self, left: float, top: float, right: float, bottom: float
    ) -> tuple[float, float, float, float]:
        """Return where a box of the output lies in the source.

        The box has the edges `left`, `top`, `right` and `bottom`, and the result has the same
        order. Any part that lies on the padding is clipped off.
        """
        x, y, width, height = map(float, self.crop)
        first, last = (
            self._unturned(min(max(px, x), x + width), min(max(py, y), y + height))
            for px, py in (
                self._to_turned(float(left), float(top)),
                self._to_turned(float(right), float(bottom)),
            )
        )
        turn = Turn.of(self.rotate, self.flip)
        (left, right), (top, bottom) = (
            edges[::-1] if is_mirrored else edges
            for *edges, is_mirrored in zip(first, last, turn.swapped(turn.mirrors), strict=True)
        )
        return left, top, right, bottom

    def boxes_to_source(self, boxes: ArrayLike) -> NDArray[np.float64]:
        """Map many boxes from the output to the source, as `box_to_source` maps one.

        Args:
            boxes: An array or a list whose last axis holds (left, top, right, bottom).

        Returns:
            A float64 array of the same shape.

        Raises:
            ValueError: The last axis does not have four edges.
        """
        edges = _checked_edges(boxes)
        corners: Any = edges.reshape(-1, 2, 2).T
        turned = self._to_turned(*corners)
        clipped = (
            np.clip(own, float(self.crop[n]), float(self.crop[n] + self.crop[n + 2]))
            for n, own in enumerate(turned)
        )
        turn = Turn.of(self.rotate, self.flip)
        axes = zip(self._unturned(*clipped), turn.swapped(turn.mirrors), strict=True)
        points = np.array([own[::-1] if is_mirrored else own for own, is_mirrored in axes])
        return points.T.reshape(edges.shape)

    def boxes_from_source(self, boxes: ArrayLike) -> NDArray[np.float64]:
        """Map boxes from the source to the output, and clip them to `content`.

        Args:
            boxes: An array or a list whose last axis holds (left, top, right, bottom).

        Returns:
            A float64 array of the same shape.

        Raises:
            ValueError: The last axis does not have four edges.
        """
        edges, turn = _checked_edges(boxes), Turn.of(self.rotate, self.flip)
        sides, axes, (xs, ys) = turn.swapped(self.source_size), [], edges.reshape(-1, 2, 2).T
        for axis, own in enumerate(turn.swapped((xs, ys))):
            own = sides[axis] - own[::-1] if turn.mirrors[axis] else own
            first, length = self.content[axis], self.content[axis + 2]
            slope, start = pixel_map(self.align, Fraction(self.crop[axis + 2]), length)
            place = (own - float(self.crop[axis]) - 0.5 - float(start)) / (float(slope) or 1)
            axes.append(first + np.clip(place + 0.5, 0, length))
        return np.array(axes).T.reshape(edges.shape)

    def _to_turned(self, x: Any, y: Any) -> tuple[Any, Any]:
        point = []
        for axis, value in enumerate((x, y)):
            length = Fraction(self.crop[axis + 2])
            slope, start = pixel_map(self.align, length, self.content[axis + 2])
            position = float(slope) * (value - self.content[axis] - 0.5) + float(start)
            point.append(float(self.crop[axis]) + position + 0.5)
        return point[0], point[1]

    def _unturned(self, x: Any, y: Any) -> tuple[Any, Any]:
        return Turn.of(self.rotate, self.flip).undo(x, y, self.source_size)


def pixel_map(align: Align, source: int | Fraction, output: int) -> tuple[Fraction, Fraction]:
    """Output pixel x samples the source at slope·x + start. Returns slope and start."""
    if align == "corners":
        return Fraction(source - 1, max(output - 1, 1)), Fraction(0)
    start = Fraction(source - output, 2 * output) if align == "center" else Fraction(0)
    return Fraction(source, output), start


def checked_size(name: str, size: Any) -> Size:
    match size:  # this runs for every frame, so the usual case comes first
        case (int(x), int(y)) if 1 < x <= MAX_SIDE and 1 < y <= MAX_SIDE:
            return x, y
    width, height = checks.items(name, size, "(width, height)", 2)
    return (
        checks.integer(f"the width of {name}", width, 1, MAX_SIDE),
        checks.integer(f"the height of {name}", height, 1, MAX_SIDE),
    )


def _checked_edges(boxes: ArrayLike) -> NDArray[np.float64]:
    edges = np.asarray(boxes, np.float64)
    if edges.shape[-1:] != (4,) and edges.shape != (0,):
        raise ValueError(f"boxes must be rows of four edges, but have shape {edges.shape}")
    return edges if edges.size else np.empty((0, 4))
