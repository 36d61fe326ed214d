"""Scales a stream's pictures to one shape, whatever becomes of the source's."""

import time
from fractions import Fraction

from pipeline.core.logs import Log
from pipeline.core.picture import Picture, Scaled, describe_frames
from pipeline.core.pool import Pool
from pipeline.steps.flatten import flattened
from pipeline.steps.target import Target, as_config_error
from scaler import Frame, Scaler, pixel_format

_LARGEST_TERM = 65535  # of a pixel aspect; H.264 and JPEG store no more


class Resizer:
    def __init__(self, target: Target, first: Picture, log: Log) -> None:
        self.target, self._log = target, log
        self.pixel_aspect = _storable(target.shape.pixel_aspect)
        self._pool = Pool(lambda: Frame.empty(target.shape.size, target.shape.format))
        self._keeps_alpha = pixel_format(target.shape.format).has_alpha
        self._first_shape = first.pixels.size, first.pixel_aspect
        self._plan_for(first)

    def scale(self, picture: Picture, canvas: Frame | None) -> Scaled:
        frame, began = picture.pixels, time.monotonic_ns()
        if (frame.size, frame.format, picture.pixel_aspect) != self._source:
            self._plan_for(picture)
            self._log.info("the source is now %s", describe_frames(frame.size, frame.format))
        if picture.is_transparent and not self._keeps_alpha:
            frame = flattened(frame, self.target.options.get("background", "black"))
        lease = None
        if canvas is None:
            canvas = (lease := self._pool.lease()).buffer
        self.scaler.scale(frame, canvas)
        return Scaled(canvas, self.scaler.geometry, time.monotonic_ns() - began, lease)

    def _plan_for(self, picture: Picture) -> None:
        # Measured against the output's pixels, which the scaler takes to be square.
        aspect = picture.pixel_aspect / self.target.shape.pixel_aspect
        frame, options = picture.pixels, self.target.options
        if options.get("fit") == "inside":  # which has settled the size, for the first picture
            is_same = (frame.size, picture.pixel_aspect) == self._first_shape
            options = options | {"fit": "stretch" if is_same else "contain"}
        with as_config_error():
            self.scaler = Scaler(frame.size, format=frame.format, pixel_aspect=aspect, **options)
        self._source = frame.size, frame.format, picture.pixel_aspect


def _storable(aspect: Fraction) -> Fraction:
    """The nearest pixel aspect that every container can hold."""
    if aspect > 1:
        return 1 / _storable(1 / aspect)
    return max(aspect.limit_denominator(_LARGEST_TERM), Fraction(1, _LARGEST_TERM))
