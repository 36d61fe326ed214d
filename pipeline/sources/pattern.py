"""Colour bars that slide sideways, over a grey ramp with a moving marker."""

import itertools

import numpy as np

from pipeline.config.source import SourceConfig
from pipeline.config.values import NAMED_SIZES
from pipeline.core.picture import DEFAULT_RATE, Picture, Pictures
from pipeline.core.pool import Pool
from scaler import Frame, Scaler

_BARS = 191 * np.array(
    [(1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1), (0, 0, 0)],
    np.uint8,
)


def bars(config: SourceConfig) -> Pictures:
    width, height = size = config.size or NAMED_SIZES["cif"]
    format, rate = config.format or "yuv420p", config.fps or DEFAULT_RATE
    columns = np.arange(width)
    stripe = np.tile(_BARS[columns * len(_BARS) // width], (2, 1))
    ramp = (columns * 255 // max(width - 1, 1)).astype(np.uint8).repeat(3).reshape(width, 3)
    split, side = height * 2 // 3, max(height // 9, 1)

    canvas = np.empty((height, width, 3), np.uint8)
    converter = Scaler(size, size, "rgb24", out_format=format, out_matrix=config.matrix)
    pool = Pool(lambda: Frame.empty(size, format))
    for index in itertools.count():
        shift, marker = 2 * index % width, 5 * index % width
        canvas[:split] = stripe[shift : shift + width]
        canvas[split:] = ramp
        canvas[split + side : split + 2 * side, marker : marker + side] = (255, 128, 0)
        lease = pool.lease()
        frame = converter.scale(canvas, out=lease.buffer)
        yield Picture(frame, float(index / rate), rate, lease=lease)
