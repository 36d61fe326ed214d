"""What a camera shows while nothing happens, and by how much a picture may differ from that."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pipeline.steps.motion.blobs import Flags
from scaler import resize

Levels = NDArray[np.float32]  # grey, from 0 to 255

_BLOCK, _SAMPLES = 15, 5  # pixels a side that share their light, and how many of them are asked
_DARK = 16.0  # is added to levels, so that black has a gain too
_BLACK, _WHITE = 6, 245
LEARNING, _NOISE_LEARNING, _FORGETTING = 2.0, 20.0, 120.0  # seconds
_LEAST_CONTRAST = 9.0  # levels
_DEVIATIONS = 4.5  # of the noise
_EDGE_SLACK = 0.12  # of the contrast at an edge
_STRONG_EDGE, _LEAST_EDGES = 20.0, 50  # levels, and pixels
_STEADYING = 3.0  # seconds
_LIGHT_SLACK = 0.3  # of a change of light, which is never quite even


class Background:
    """Changes of light are smooth and multiply, so they are measured and taken out."""

    def __init__(self, image: Levels, ignored: Flags, scale: float) -> None:
        self._levels, self._scale = image.copy(), scale
        self._variance, self._restless = np.zeros((2, *image.shape), np.float32)
        self._restless[ignored] = np.inf
        self._blocks = tuple(max(round(side / _BLOCK), 1) for side in image.shape)
        rows, columns = (
            ((np.arange(count * _SAMPLES) + 0.5) * side / (count * _SAMPLES)).astype(int)
            for count, side in zip(self._blocks, image.shape, strict=True)
        )
        places = (rows[:, None] * image.shape[1] + columns).reshape(
            -1, _SAMPLES, self._blocks[1], _SAMPLES
        )
        self._places = places.transpose(0, 2, 1, 3).reshape(-1, _SAMPLES**2)  # by block
        self._is_watched = ~ignored.take(self._places) | ignored.all()
        self._relit, self.noise = image, 0.0
        self._shake = 2 * _EDGE_SLACK  # by what share of their contrast edges have lately moved

    def compare(self, image: Levels, last: Levels, foreground: Flags) -> tuple[Levels, Levels]:
        """Return how each pixel differs, and how much it may. `foreground` is that of `last`."""
        levels, (gains, overall) = self._levels, self._gains(image, foreground)
        relit = ((levels + _DARK) * gains - _DARK).astype(np.float32, copy=False)
        # What was too bright or too dark to be seen may turn out to be more so.
        is_beyond = np.where(image > relit, last >= _WHITE, last <= _BLACK) & ~foreground
        relit[is_beyond] = image[is_beyond]
        levels[is_beyond] = (image[is_beyond] + _DARK) / gains[is_beyond] - _DARK
        difference = image - np.clip(relit, 0, 255, out=relit)
        self.noise = 1.5 * _median(np.abs(difference.take(self._places[self._is_watched])))
        noise = _DEVIATIONS * np.sqrt(np.maximum(self._variance, self.noise**2))
        limit = np.maximum(noise, _LEAST_CONTRAST)
        limit += _LIGHT_SLACK * np.maximum(np.abs(relit - levels), abs(overall - 1) * levels)
        limit += self._slack_at_edges(relit, difference)
        self._relit = relit
        return difference, limit * np.float32(self._scale) + self._restless

    def learn(self, image: Levels, difference: Levels, is_free: Flags, seconds: float) -> None:
        """Take in the pixels that nothing is in front of. The others only follow the light."""
        seen = np.where(is_free, image, self._relit)
        self._levels += (seen - self._levels) * np.float32(share(seconds, LEARNING))
        self._shake *= 1 - share(seconds, _STEADYING)
        rate = np.float32(share(seconds, _NOISE_LEARNING))
        self._variance += (np.square(difference) - self._variance) * is_free * rate
        self._restless *= np.float32(1 - share(seconds, _FORGETTING))

    def replace(
        self, image: Levels, where: tuple[slice, slice] = (slice(None), slice(None))
    ) -> None:
        self._levels[where] = image[where]

    def distrust(self, where: tuple[slice, slice], levels: float) -> None:
        """Let a place differ by so much more for a while, as the digits of a clock have to."""
        self._restless[where] = np.minimum(
            self._restless[where] + levels, np.maximum(self._restless[where], 255)
        )

    def _slack_at_edges(self, relit: Levels, difference: Levels) -> Levels:
        """Compression makes edges pulse. If most of them have moved, so has the camera."""
        edges = np.zeros_like(relit)
        edges[1:-1, 1:-1] = np.maximum(
            np.abs(relit[2:, 1:-1] - relit[:-2, 1:-1]), np.abs(relit[1:-1, 2:] - relit[1:-1, :-2])
        )
        if len(strong := np.flatnonzero(edges > _STRONG_EDGE)) >= _LEAST_EDGES:
            strong = strong[:: len(strong) // 500 + 1]
            moved = np.sort(np.abs(difference.take(strong)) / edges.take(strong))
            self._shake = max(self._shake, float(moved[2 * len(moved) // 3]))
        if self._shake < _EDGE_SLACK:
            return edges * _EDGE_SLACK
        contrast = _nearby(relit, np.maximum) - _nearby(relit, np.minimum)
        return contrast * np.float32(min(3 * self._shake, 1))

    def _gains(self, image: Levels, foreground: Flags) -> tuple[Levels, float]:
        places = self._places
        now, before = image.take(places), self._levels.take(places)
        ratios, is_clipped = (now + _DARK) / (before + _DARK), np.maximum(now, before) >= _WHITE
        is_clear = self._is_watched & ~(foreground.take(places) | is_clipped)
        overall = _median(ratios[is_clear if is_clear.any() else self._is_watched])
        ratios[~is_clear] = overall
        blocks = np.sort(ratios)[:, _SAMPLES**2 // 2].reshape(self._blocks)
        # One block alone may be filled by something that has come in.
        around = sliding_window_view(np.pad(blocks, 1, "edge"), (3, 3)).reshape(*blocks.shape, 9)
        return resize(np.sort(around)[..., 4].copy(), (image.shape[1], image.shape[0])), overall


def _nearby(levels: Levels, extreme: np.ufunc) -> Levels:
    """Return the largest or the smallest level within two pixels of each."""
    found = levels.copy()
    for view in (found, found, found.T, found.T):
        own = view.copy()
        extreme(view[1:], own[:-1], out=view[1:])
        extreme(view[:-1], own[1:], out=view[:-1])
    return found


def _median(values: Levels) -> float:
    return float(np.sort(values)[len(values) // 2])


def share(seconds: float, usual: float) -> float:
    """One picture never counts for more than half, however long ago the last one was."""
    return min(1 - math.exp(-seconds / usual), 0.5)
