"""Turns any rearrangement of a row's bytes into 16-byte loads and shuffles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

LANE_BYTES = 16
MAX_VECTOR_BYTES = 64
_ZERO = 0x80  # selects nothing in pshufb and in tbl


def padded(table: NDArray[Any], size: int = 0) -> NDArray[Any]:
    """The table with its last entry repeated, to cover whole vectors of `size`-byte entries."""
    missing = -len(table) % (MAX_VECTOR_BYTES // (size or table.itemsize))
    return np.concatenate([table, table[-1:].repeat(missing)]) if missing else table


def shuffle_windows(
    index: NDArray[np.int32], row_bytes: int
) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Offsets [window, lane] and shuffles [window, lane, 16] that together pick `index`.

    A window starts at the leftmost byte that its lane still lacks. None passes the row's end.
    """
    lacking = np.ascontiguousarray(padded(index, 1).reshape(-1, LANE_BYTES).T)
    done = row_bytes + LANE_BYTES
    offsets: list[NDArray[np.int32]] = []
    shuffles: list[NDArray[np.int32]] = []
    while True:
        start = np.minimum(lacking.min(axis=0), row_bytes - LANE_BYTES)
        place = lacking - start
        reached = place < LANE_BYTES
        offsets.append(start)
        if not shuffles and reached.all():
            return start[None], np.ascontiguousarray(place.T[None], np.uint8)
        shuffles.append(np.where(reached, place, _ZERO).T)
        lacking = np.where(reached, np.int32(done), lacking)
        if lacking.min() == done:
            return np.array(offsets), np.array(shuffles, np.uint8, order="C")
