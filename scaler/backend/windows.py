"""Turns any rearrangement of a row into vector loads, permutes and shuffles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

LANE_BYTES = 16
MAX_VECTOR_BYTES = 64
_ZERO = 0x80  # selects nothing in pshufb and in tbl
_PIECE_BYTES = 4  # what a permute across lanes moves
_MOST_PAIRS = 32

Tables = dict[str, Any]


def padded(table: NDArray[Any], size: int = 0) -> NDArray[Any]:
    """The table with its last entry repeated, to cover whole vectors of `size`-byte entries."""
    missing = -len(table) % (MAX_VECTOR_BYTES // (size or table.itemsize))
    return np.concatenate([table, table[-1:].repeat(missing)]) if missing else table


def shuffle_windows(indexes: list[NDArray[np.int32]], row_bytes: int, vector_bytes: int) -> Tables:
    """The tables that pick each set of a row's bytes in turn. No load passes the row's end."""
    index = np.concatenate([padded(index, 1) for index in indexes])
    lanes = np.ascontiguousarray(index.reshape(-1, LANE_BYTES).T)
    tables = _spread(lanes, row_bytes, 2) if vector_bytes == MAX_VECTOR_BYTES else None
    tables = tables or _lane_loads(lanes, row_bytes)
    windows = len(tables["offsets"])
    for name in tables.keys() - {"reach"}:
        by_set = tables[name].reshape(windows, len(indexes), -1).swapaxes(0, 1)
        tables[name] = np.ascontiguousarray(by_set)
    return {"windows": windows, **tables}


def strip_windows(
    pairs: NDArray[np.int32], weights: NDArray[np.int16], row_bytes: int, vector_bytes: int
) -> Tables | None:
    """The tables of OP_LERP_STRIPS, if one window holds the sources of each lane of output bytes.

    A lane's first eight samples go to one vector of words and the rest to a second, which is how
    they are packed. A last strip that would pass the row's end is moved back.
    """
    strip, width = 2 * vector_bytes, len(weights)
    if width < strip:
        return None
    if ragged := width % strip:
        whole = width - ragged
        pairs = np.concatenate([pairs[: 2 * whole], pairs[-2 * strip :]])
        weights = np.concatenate([weights[:whole], weights[-strip:]])
    lanes = np.ascontiguousarray(pairs.reshape(-1, 2 * LANE_BYTES).T)
    if (lanes.max(axis=0) - lanes.min(axis=0)).max() >= LANE_BYTES:
        return None
    tables = _spread(lanes, row_bytes, 1) if vector_bytes == MAX_VECTOR_BYTES else None
    if not tables or len(tables["offsets"]) > 1:
        tables = _lane_loads(lanes, row_bytes)
    for name, table in (("shuffles", tables["shuffles"]), ("across_weights", weights)):
        halves = table.view(np.uint8).reshape(-1, vector_bytes // LANE_BYTES, 2, LANE_BYTES)
        tables[name] = np.ascontiguousarray(halves.swapaxes(1, 2))
    return {"windows": 1, **tables}


def _windows(
    lacking: NDArray[np.int32], last: int, unit: int
) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Each starts at the leftmost byte that its lane still lacks, on a multiple of `unit`."""
    done = last + 2 * LANE_BYTES
    offsets: list[NDArray[np.int32]] = []
    shuffles: list[NDArray[np.int32]] = []
    while True:
        start = np.minimum(lacking.min(axis=0) & -unit, last)
        place = lacking - start
        reached = place < LANE_BYTES
        offsets.append(start)
        if not shuffles and reached.all():
            return start[None], np.ascontiguousarray(place.T[None], np.uint8)
        shuffles.append(np.where(reached, place, _ZERO).T)
        lacking = np.where(reached, np.int32(done), lacking)
        if lacking.min() == done:
            return np.array(offsets), np.array(shuffles, np.uint8, order="C")


def _lane_loads(lanes: NDArray[np.int32], row_bytes: int) -> Tables:
    offsets, shuffles = _windows(lanes, row_bytes - LANE_BYTES, 1)
    return {"offsets": offsets, "shuffles": shuffles}


def _spread(lanes: NDArray[np.int32], row_bytes: int, vectors: int) -> Tables | None:
    """Loads of up to so many whole vectors, if all that a vector needs lies that close together."""
    each = MAX_VECTOR_BYTES // LANE_BYTES
    lowest = lanes.min(axis=0).reshape(-1, each).min(axis=1)
    span = int((lanes.max(axis=0).reshape(-1, each).max(axis=1) - lowest).max())
    reach = (span // MAX_VECTOR_BYTES + 1) * MAX_VECTOR_BYTES
    if reach > min(vectors * MAX_VECTOR_BYTES, row_bytes):
        return None
    bases = np.minimum(lowest, row_bytes - reach)
    starts, shuffles = _windows(lanes - bases.repeat(each), reach - LANE_BYTES, _PIECE_BYTES)
    pieces = (starts // _PIECE_BYTES).astype(np.uint8)[..., None] + np.arange(each, dtype=np.uint8)
    offsets = bases[None].repeat(len(starts), axis=0)
    return {"offsets": offsets, "shuffles": shuffles, "spreads": pieces, "reach": reach}


def permuted_sum(first: NDArray[np.int64], weights: NDArray[np.int64]) -> Tables | None:
    """The tables of kernels/vector/permuted.h, unless the ratio or the taps are beyond it."""
    outputs = MAX_VECTOR_BYTES // _PIECE_BYTES
    order = np.minimum(np.arange(len(first) + -len(first) % (2 * outputs)), len(first) - 1)
    first = first[order].reshape(-1, outputs)
    bases = first.min(axis=1, keepdims=True)
    pieces, is_odd = np.divmod(first - bases, 2)
    if (pieces > pieces[:, -1:]).any():  # the kernel takes the last piece for the farthest
        return None
    taps, is_odd = len(weights), is_odd.ravel().astype(bool)
    pairs = (taps + int(is_odd.any()) + 1) // 2
    if pieces.max() >= 2 * outputs or pairs > _MOST_PAIRS:
        return None
    table = np.zeros((len(order), 2 * pairs), np.int16)
    table[:, :taps] = weights.T[order]
    table[is_odd] = np.roll(table[is_odd], 1, axis=1)  # these start a sample early, with a zero
    by_block = table.reshape(-1, 2 * outputs, pairs, 2).transpose(0, 2, 1, 3)
    offsets, spreads = (2 * bases).astype(np.int32), pieces.astype(np.uint8)
    return {"windows": pairs, "offsets": offsets, "spreads": spreads, "weights": by_block.copy()}
