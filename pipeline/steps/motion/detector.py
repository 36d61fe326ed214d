"""Tells what moves in a series of small grey pictures."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.steps.motion.background import LEARNING, Background, Levels, share
from pipeline.steps.motion.blobs import Box, Flags, neighbours, patches

_MOST_BOXES = 32
_LEAST_PIXELS = 4  # of a patch, in a picture of 120 rows
_LARGE = 0.1  # of the picture's height; what is smaller has to go on changing, as no clock does
_RECENT = 0.85  # seconds, which is less than a clock's tick
_REACH = 8  # pixels around a small patch, in which it may have been a moment ago
_UPHEAVAL, _UPHEAVAL_LEVELS = 0.25, 6.0  # a share of the picture that changes at once, by so much
_CALM, _LONGEST_SWITCH = 0.3, 1.5  # seconds
_PATIENCE = 1.5  # seconds for which something small may change now and then, and not be moving
_RESTING = 3.0  # seconds, after which something large that keeps still is background


class Finding(NamedTuple):
    boxes: list[Box]  # of what moves
    since: float  # it may have begun as early as this
    is_stirred: bool  # the next pictures are worth a look


class Detector:
    """Something moves if it differs from the background, and has changed lately.

    A change of most of the picture is taken for a switch of the light, unless it goes on, or
    comes while something is moving.
    """

    def __init__(self, ignored: Flags, sensitivity: float) -> None:
        self._ignored, self._scale = ignored, 2 ** (1 - 2 * sensitivity)
        self._least = max(round(_LEAST_PIXELS * self._scale * len(ignored) / 120), 2)
        self._background: Background | None = None
        self._foreground = np.zeros_like(ignored)
        # Each pixel's difference from the background when that last changed, and the time of that.
        self._held = np.zeros(ignored.shape, np.float32)
        self._changed = np.full(ignored.shape, -math.inf)
        self._last, self._time = self._held.copy(), -math.inf
        self._switched = self._upset = -math.inf  # the first and the latest time of an upheaval
        self._had_large = self._is_moving = False
        self._stirred = math.inf  # since when something has been watched that may not be moving
        self.quiet = -math.inf  # all motion before this time has been found

    def push(self, grey: NDArray[np.uint8], time: float, period: float, is_upset: bool) -> Finding:
        """`period` is the source's. A picture that `is_upset` says nothing of what has changed."""
        image, seconds = grey.astype(np.float32), time - self._time
        last, self._last, self._time = self._last, image, time
        if not (background := self._background):
            self._background, self.quiet = Background(image, self._ignored, self._scale), time
            self._switched, self._upset = time, time + _CALM  # an encoder has to settle too
            return Finding([], time, False)
        if self._is_switching(is_upset or self._is_upheaval(image - last, seconds), seconds):
            background.replace(image)
            self._foreground[:], self._held[:], self._changed[:] = False, 0, -math.inf
            return Finding([], self.quiet, True)
        difference, limit = background.compare(image, last, self._foreground)
        differs = np.abs(difference) > limit
        boxes, is_stirred = list[Box](), False
        if differs.any() or self._foreground.any():
            is_new = np.abs(difference - self._held) > limit
            self._changed[is_new] = time
            # Or a pixel that one change has left just under its limit would pass for another.
            np.copyto(self._held, difference, where=neighbours(neighbours(is_new) > 0) > 0)
            self._foreground = neighbours(differs) > 1
            boxes, is_stirred = self._judge(differs & self._foreground, image, difference, period)
        else:
            self._held[:], self._had_large = 0, False
        background.learn(image, np.minimum(np.abs(difference), limit), ~self._foreground, seconds)
        self._held *= np.where(self._foreground, 1, 1 - share(seconds, LEARNING))
        self._is_moving = bool(boxes)
        is_unsure, since = is_stirred and not boxes, self.quiet
        self._stirred = min(self._stirred, time) if is_unsure else math.inf
        self.quiet = since if is_unsure else time
        return Finding(boxes, since, is_stirred)

    def _is_upheaval(self, change: Levels, seconds: float) -> bool:
        assert self._background
        limit = _UPHEAVAL_LEVELS + 3 * min(seconds, 4) + 3 * self._background.noise
        changed = np.count_nonzero((np.abs(change) > limit) & ~self._ignored)
        return bool(changed > _UPHEAVAL * (change.size - np.count_nonzero(self._ignored)))

    def _is_switching(self, is_upheaval: bool, seconds: float) -> bool:
        time = self._time
        if is_upheaval:
            is_first = time - seconds - self._upset >= _CALM and not self._is_moving
            self._switched, self._upset = time if is_first else self._switched, time
        return time - self._upset < _CALM and time - self._switched < _LONGEST_SWITCH

    def _judge(
        self, differs: Flags, image: Levels, difference: Levels, period: float
    ) -> tuple[list[Box], bool]:
        """Return the patches that move, and whether any is yet to be watched."""
        assert self._background
        moving, is_stirred, has_large, is_slow = [], False, False, period > _RECENT / 3
        recent = self._time - max(_RECENT, 1.5 * period)
        for box in patches(differs):
            place = _around(box, 1)
            if (area := np.count_nonzero(differs[place])) < self._least:
                continue
            is_large = max(box[3] - box[1], math.sqrt(area)) >= _LARGE * len(image)
            changed = self._changed[place if is_large else _around(box, _REACH)]
            changes = len(np.unique(changed[changed > recent]))
            if is_large and np.count_nonzero(changed > recent) < self._least:
                changes = 0
            if is_large:  # one odd picture is no event, unless there are few
                is_moving = changes > 0 and (self._had_large or self._is_moving or is_slow)
            else:
                is_moving = changes >= 3 - is_slow
            if is_moving:
                moving.append(box)
            elif is_large and np.count_nonzero(changed > self._time - _RESTING) < self._least:
                self._absorb(image, place)
            elif not is_large and (not changes or self._time - self._stirred > _PATIENCE):
                self._background.distrust(place, 0.6 * float(np.abs(difference[place]).max()))
                self._absorb(image, place)
                changes = 0
            is_stirred, has_large = is_stirred or changes > 0, has_large or is_large
        self._had_large = has_large
        moving.sort(key=lambda box: (box[0] - box[2]) * (box[3] - box[1]))
        return moving[:_MOST_BOXES], is_stirred

    def _absorb(self, image: Levels, place: tuple[slice, slice]) -> None:
        assert self._background
        self._background.replace(image, place)
        self._held[place] = 0


def _around(box: Box, margin: int) -> tuple[slice, slice]:
    left, top, right, bottom = box
    return slice(max(top - margin, 0), bottom + margin), slice(
        max(left - margin, 0), right + margin
    )
