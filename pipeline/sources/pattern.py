"""Colour bars that slide sideways, over a grey ramp with a moving marker."""

import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from pipeline.config.source import SourceConfig
from pipeline.config.values import NAMED_SIZES
from pipeline.core.info import DEFAULT_RATE, SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.picture import Picture
from pipeline.core.plan import SourcePlan
from pipeline.core.pool import Pool
from pipeline.sources.base import Packets, Source
from scaler import Frame, Scaler

_BARS = 191 * np.array(
    [(1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1), (0, 0, 0)],
    np.uint8,
)


class PatternSource(Source):
    """Draws a frame for as long as it is read."""

    def __init__(self, config: SourceConfig) -> None:
        width, height = size = config.size or NAMED_SIZES["cif"]
        format, self._rate = config.format or "yuv420p", config.fps or DEFAULT_RATE
        self.info, columns = SourceInfo(rate=self._rate), np.arange(width)
        self._stripe = np.tile(_BARS[columns * len(_BARS) // width], (2, 1))
        self._ramp = (columns * 255 // max(width - 1, 1)).astype(np.uint8)[:, None].repeat(3, 1)
        self._canvas = np.empty((height, width, 3), np.uint8)
        self._converter = Scaler(size, size, "rgb24", out_format=format, out_matrix=config.matrix)
        self._pool = Pool(lambda: Frame.empty(size, format))

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        for index in itertools.count():
            on_read()
            draw, pts = partial(self._draw, index), float(index / self._rate)
            yield Packet(draw, 0, self.info, 0.0, pts=pts, started_ns=time.perf_counter_ns())

    def _draw(self, index: int, picture: Picture) -> list[Picture]:
        canvas, (height, width, _) = self._canvas, self._canvas.shape
        split, side = height * 2 // 3, max(height // 9, 1)
        shift, marker = 2 * index % width, 5 * index % width
        canvas[:split] = self._stripe[shift : shift + width]
        canvas[split:] = self._ramp
        canvas[split + side : split + 2 * side, marker : marker + side] = (255, 128, 0)
        picture.lease = lease = self._pool.lease()
        picture.frame = self._converter.scale(canvas, out=lease.buffer)
        return [picture]
