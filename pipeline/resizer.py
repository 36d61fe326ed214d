"""Scales a stream's pictures to one shape, whatever becomes of the source's."""

import math
import time
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from pipeline.config.document import SIZE_KEYS
from pipeline.config.scale import ScaleConfig
from pipeline.errors import ConfigError
from pipeline.logs import Log
from pipeline.picture import Picture, Pool, Scaled, Shape, describe_frames
from scaler import Frame, Geometry, Scaler, pixel_format

_LARGEST_TERM = 65535  # of a pixel aspect; H.264 and JPEG store no more
_VISIBLE_STRETCH = 0.05


class Target(NamedTuple):
    """Outputs with equal targets share one scaling."""

    shape: Shape
    options: dict[str, Any]


def settle_target(
    scale: ScaleConfig, first: Picture, nearest: Callable[[Shape], Shape], label: str, log: Log
) -> Target:
    """What the config makes of the first picture, as far as the sink can hold it."""
    options = scale.arguments()
    draft = _scaler(first, first.pixel_aspect, options)
    color, aspect = draft.out_color(first.frame.color), draft.geometry.pixel_aspect
    asked = Shape(draft.size, draft.out_format, color, aspect)
    shape = nearest(asked)
    if scale.matrix and not asked.color.matrix and shape.color.matrix:  # RGB that became YUV
        shape = nearest(shape._replace(color=shape.color._replace(matrix=scale.matrix)))
    if shape.format != asked.format:
        log.info("%s cannot hold %s, so it gets %s", label, asked.format, shape.format)
    if scale.size and not scale.fit and _distorts(draft.geometry, first.pixel_aspect):
        log.info("%s is stretched to another shape; fit: contain or cover would keep it", label)
    own = {key: value for key, value in options.items() if key not in SIZE_KEYS}
    fixed = {"size": shape.size, "out_format": shape.format, "out_matrix": shape.color.matrix}
    fixed |= {"out_range": shape.color.range, "out_siting": shape.color.siting}
    return Target(shape, own | fixed)


def _distorts(geometry: Geometry, source_aspect: Fraction) -> bool:
    crop, (width, height) = geometry.crop, geometry.size
    change = geometry.pixel_aspect * Fraction(width * crop.height, height * crop.width)
    return abs(math.log(change / source_aspect)) > _VISIBLE_STRETCH


def note_guessed_color(frame: Frame, label: str, log: Log) -> None:
    taken = frame.color.completed(pixel_format(frame.format), frame.size)
    if taken.matrix and not (frame.color.matrix and frame.color.range):
        template = "%s does not state its colour in full; taking it for %s, %s range"
        log.info(template, label, taken.matrix, taken.range)


def _scaler(picture: Picture, pixel_aspect: Fraction, options: dict[str, Any]) -> Scaler:
    frame = picture.frame
    try:
        return Scaler(frame.size, format=frame.format, pixel_aspect=pixel_aspect, **options)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"scale: {str(error).replace('out_', '')}") from None


class Resizer:
    def __init__(self, target: Target, first: Picture, log: Log) -> None:
        self.target, self._log = target, log
        self.pixel_aspect = _storable(target.shape.pixel_aspect)
        self._pool = Pool(lambda: Frame.empty(target.shape.size, target.shape.format))
        self._plan_for(first)

    def scale(self, picture: Picture, canvas: Frame | None) -> Scaled:
        frame, began = picture.frame, time.monotonic_ns()
        if (frame.size, frame.format, picture.pixel_aspect) != self._source:
            self._plan_for(picture)
            self._log.info("the source is now %s", describe_frames(frame.size, frame.format))
        lease = None
        if canvas is None:
            canvas = (lease := self._pool.lease()).buffer
        self.scaler.scale(frame, canvas)
        return Scaled(canvas, self.scaler.geometry, time.monotonic_ns() - began, lease)

    def _plan_for(self, picture: Picture) -> None:
        # Measured against the output's pixels, which the scaler takes to be square.
        aspect = picture.pixel_aspect / self.target.shape.pixel_aspect
        self.scaler = _scaler(picture, aspect, self.target.options)
        self._source = picture.frame.size, picture.frame.format, picture.pixel_aspect


def _storable(aspect: Fraction) -> Fraction:
    if aspect > 1:
        return 1 / _storable(1 / aspect)
    return max(aspect.limit_denominator(_LARGEST_TERM), Fraction(1, _LARGEST_TERM))
