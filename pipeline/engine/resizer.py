"""Scales a stream's pictures to one shape, whatever becomes of the source's."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, NamedTuple

from pipeline.config.document import SIZE_KEYS
from pipeline.config.scale import ScaleConfig
from pipeline.core.errors import ConfigError
from pipeline.core.logs import Log
from pipeline.core.picture import Picture, Pool, Scaled, Shape, describe_frames
from scaler import Frame, Geometry, Scaler, pixel_format
from scaler.color import Color, checked_color, output_color
from scaler.geometry import plan_geometry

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
    geometry, asked = _asked_for(scale, first)
    shape = nearest(asked)
    if scale.matrix and not asked.color.matrix and shape.color.matrix:  # RGB that became YUV
        shape = nearest(shape._replace(color=shape.color._replace(matrix=scale.matrix)))
    if shape.format != asked.format:
        log.info("%s cannot hold %s, so it gets %s", label, asked.format, shape.format)
    if scale.size and not scale.fit and _distorts(geometry, first.pixel_aspect):
        log.info("%s is stretched to another shape; fit: contain or cover would keep it", label)
    own = {key: value for key, value in options.items() if key not in SIZE_KEYS}
    fixed = {"size": shape.size, "out_format": shape.format, "out_matrix": shape.color.matrix}
    fixed |= {"out_range": shape.color.range, "out_siting": shape.color.siting}
    return Target(shape, own | fixed)


def _asked_for(scale: ScaleConfig, picture: Picture) -> tuple[Geometry, Shape]:
    frame = picture.pixels
    source, output = pixel_format(frame.format), pixel_format(scale.format or frame.format)
    given = {key: getattr(scale, key) for key in scale.given(*SIZE_KEYS, "crop", "fit")}
    with _as_config_error():
        geometry = plan_geometry(frame.size, pixel_aspect=picture.pixel_aspect, **given)
        wanted = checked_color(Color(scale.matrix, scale.range, scale.siting), output)
    color = frame.color.completed(source, frame.size)
    color = output_color(color, source, wanted, output, geometry.size)
    return geometry, Shape(geometry.size, output.name, color, geometry.pixel_aspect)


def _distorts(geometry: Geometry, source_aspect: Fraction) -> bool:
    """Whether the picture is shown in a visibly different shape."""
    crop, (width, height) = geometry.crop, geometry.size
    change = geometry.pixel_aspect * Fraction(width * crop.height, height * crop.width)
    return abs(math.log(change / source_aspect)) > _VISIBLE_STRETCH


def note_guessed_color(frame: Frame, label: str, log: Log) -> None:
    taken = frame.color.completed(pixel_format(frame.format), frame.size)
    if taken.matrix and not (frame.color.matrix and frame.color.range):
        template = "%s does not state its colour in full; taking it for %s, %s range"
        log.info(template, label, taken.matrix, taken.range)


@contextmanager
def _as_config_error() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ConfigError(f"scale: {str(error).replace('out_', '')}") from None


class Resizer:
    def __init__(self, target: Target, first: Picture, log: Log) -> None:
        self.target, self._log = target, log
        self.pixel_aspect = _storable(target.shape.pixel_aspect)
        self._pool = Pool(lambda: Frame.empty(target.shape.size, target.shape.format))
        self._plan_for(first)

    def scale(self, picture: Picture, canvas: Frame | None) -> Scaled:
        frame, began = picture.pixels, time.monotonic_ns()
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
        frame, options = picture.pixels, self.target.options
        with _as_config_error():
            self.scaler = Scaler(frame.size, format=frame.format, pixel_aspect=aspect, **options)
        self._source = frame.size, frame.format, picture.pixel_aspect


def _storable(aspect: Fraction) -> Fraction:
    """The nearest pixel aspect that every container can hold."""
    if aspect > 1:
        return 1 / _storable(1 / aspect)
    return max(aspect.limit_denominator(_LARGEST_TERM), Fraction(1, _LARGEST_TERM))
