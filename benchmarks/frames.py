"""Frames laid out as the most demanding peer needs them, and pictures to put in them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.jobs import Job
from scaler import Frame, pixel_format
from scaler.formats import Size

ALIGNMENT = 64
CYCLE_BYTES = 256 << 20

Pair = tuple[Frame, Frame]  # a source and its output


def aligned_bytes(length: int) -> NDArray[np.uint8]:
    """With room to spare at the end, since some peers read and write past the last row."""
    memory = np.empty(length + 3 * ALIGNMENT, np.uint8)
    memory.fill(0)  # page faults must not fall into a timed call
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + length]


def aligned_frames(size: Size, format: str, count: int = 1, *, packed: bool = False) -> list[Frame]:
    """Each frame starts on a 64-byte boundary, and so does each row, unless `packed`."""
    layout = pixel_format(format).row_layout(size)
    strides = [length if packed else _aligned(length) for _, length in layout]
    length = sum(rows * stride for (rows, _), stride in zip(layout, strides, strict=True))
    slots = aligned_bytes(count * _aligned(length)).reshape(count, -1)
    return [
        Frame.from_buffer(slot[:length].data, size, format, strides=None if packed else strides)
        for slot in slots
    ]


def frame_pairs(job: Job, total_bytes: int = 0) -> list[Pair]:
    """Sources that hold noise, with outputs: one pair, or enough to make up `total_bytes`."""
    sides = ((job.source_size, job.format), (job.size, job.out_format))
    pair_bytes = sum(pixel_format(format).frame_bytes(size) for size, format in sides)
    count = max(1, math.ceil(total_bytes / pair_bytes))
    # OpenCV converts yuv420p only from one packed block.
    sources, outputs = (aligned_frames(*side, count, packed=bool(job.convert_to)) for side in sides)
    paint_noise(sources[0])
    for source in sources[1:]:
        for plane, first in zip(source.planes, sources[0].planes, strict=True):
            plane[...] = first
    return list(zip(sources, outputs, strict=True))


def components(frame: Frame) -> dict[str, NDArray[Any]]:
    """A view of each of Y, U, V, R, G, B and A that the frame has."""
    views = {}
    for name, (index, offset, step, _) in pixel_format(frame.format).components.items():
        plane = frame.planes[index]
        views[name] = plane.reshape(len(plane), -1)[:, offset::step]
    return views


def paint_noise(frame: Frame) -> None:
    """Over the middle half of the levels, so that no overshoot is clipped between passes."""
    middle = 1 << (pixel_format(frame.format).depth - 1)
    reach, generator = middle // 2, np.random.default_rng(0)
    for plane in frame.planes:
        plane[...] = generator.integers(middle - reach, middle + reach, plane.shape, plane.dtype)


def paint_waves(frame: Frame) -> None:
    format = pixel_format(frame.format)
    for name, samples in components(frame).items():
        samples[...] = waves(name, samples.shape) * (1 << (format.depth - 8)) + 0.5
        samples <<= format.padding_bits


def waves(component: str, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """A smooth, lopsided picture in 8-bit levels, the same at any size."""
    phase = "YUVRGBA".index(component)
    y, x = ((np.arange(length, dtype=np.float32) + 0.5) / length for length in shape)
    return (128 + 16 * np.sin(7 * y + 2 * phase))[:, None] + 16 * np.sin(11 * x + phase)


def _aligned(length: int) -> int:
    return length + -length % ALIGNMENT
