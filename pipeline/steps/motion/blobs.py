"""Finds the patches in a picture of true and false."""

import numpy as np
from numpy.typing import NDArray

Box = tuple[int, int, int, int]  # left, top, right, bottom
Flags = NDArray[np.bool_]

_CELL = 4  # pixels; what lies in neighbouring cells is one patch


def neighbours(flags: Flags) -> NDArray[np.uint8]:
    """Count for each pixel the true ones among itself and the eight around it."""
    counts = flags.astype(np.uint8)
    for view in (counts, counts.T):
        own = view.copy()
        view[1:] += own[:-1]
        view[:-1] += own[1:]
    return counts


def patches(flags: Flags) -> list[Box]:
    """Return the box around each."""
    ys, xs = np.nonzero(flags)
    cells = np.zeros((flags.shape[0] // _CELL + 1, flags.shape[1] // _CELL + 3), np.int8)
    cells[ys // _CELL, xs // _CELL + 1] = 1
    rows, edges = np.nonzero(np.diff(cells))
    boxes: list[Box] = []
    for row, left, right in zip(rows[::2].tolist(), *edges.reshape(-1, 2).T.tolist(), strict=True):
        box = left, row, right, row + 1
        while touching := [other for other in boxes if _touch(box, other)]:
            boxes = [other for other in boxes if other not in touching]
            lefts, tops, rights, bottoms = zip(box, *touching, strict=True)
            box = min(lefts), min(tops), max(rights), max(bottoms)
        boxes.append(box)
    return [_tightened(flags, *(_CELL * edge for edge in box)) for box in boxes]


def _touch(one: Box, other: Box) -> bool:
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def _tightened(flags: Flags, left: int, top: int, right: int, bottom: int) -> Box:
    ys, xs = np.nonzero(flags[top:bottom, left:right])
    return left + int(xs.min()), top + int(ys[0]), left + int(xs.max()) + 1, top + int(ys[-1]) + 1
