"""Scales a stream's pictures to one target, whatever becomes of the source's shape."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from pipeline.core.errors import ConfigError
from pipeline.core.info import Shape
from pipeline.core.picture import Delivery, Picture
from pipeline.core.plan import Target
from pipeline.core.pool import Pool
from scaler import Frame, Scaler, pixel_format
from scaler.turn import Turn

_LARGEST_TERM = 65535  # of a pixel aspect; H.264 and JPEG store no more


class Resizer:
    """Does a target's steps and its scaling, into buffers of its own or an output's."""

    def __init__(self, target: Target) -> None:
        self.target, first = target, target.source
        self._use(target.scaler)
        self._pixel_aspect = _storable(target.shape.pixel_aspect)
        self._pool = Pool(lambda: Frame.empty(target.shape.size, target.shape.format))
        self._source = first.size, first.format, first.pixel_aspect, first.turn

    def scale(self, picture: Picture, canvas: Frame | None, seq: int) -> Delivery:
        """Raises ConfigError if such a picture cannot be scaled as the config asks."""
        began, target, rate, lease = time.perf_counter_ns(), self.target, picture.info.rate, None
        frame = picture.pixels
        if (
            source := (frame.size, frame.format, picture.pixel_aspect, picture.turn)
        ) != self._source:
            self._use(make_scaler(picture.shape, target.shape, target.options, target.source))
            self._source = source
        how = self._geometry, self._pixel_aspect
        if target.may_defer and (
            picture.coded or _bytes_of(picture.shape) < _bytes_of(target.shape)
        ):
            return Delivery(seq, rate, picture, frame, picture, *how, 0, is_finished=False)
        prepared = picture
        for step in target.steps:
            prepared = step(prepared)
        if canvas is None:
            canvas = (lease := self._pool.lease()).buffer
        self._scaler.scale(prepared.pixels, canvas)
        return Delivery(seq, rate, picture, canvas, lease, *how, time.perf_counter_ns() - began)

    def _use(self, scaler: Scaler) -> None:
        """A message's geometry leads back to the upright picture, of which `crop` speaks too."""
        self._scaler, geometry = scaler, scaler.geometry
        upright = Turn.of(geometry.rotate, geometry.flip).swapped(geometry.source_size)
        self._geometry = geometry._replace(source_size=upright, rotate=0, flip=None)


def _bytes_of(shape: Shape) -> int:
    return pixel_format(shape.format).frame_bytes(shape.size)


def make_scaler(source: Shape, shape: Shape, options: dict[str, Any], first: Shape) -> Scaler:
    """Make the scaler from `source` to `shape`, which was planned from pictures like `first`."""
    now, before = source.upright, first.upright
    is_same = (now.size, now.pixel_aspect) == (before.size, before.pixel_aspect)
    if options.get("fit") == "inside":  # which has settled the size, for the first picture
        options = options | {"fit": "stretch" if is_same else "contain"}
    if is_same and options.get("fit") != "contain":  # its size may have been rounded up
        options = options | {"enlarge": True}
    if "crop" not in options and _only_turns(source, shape):
        options = {"filter": "nearest"} | options  # which loses nothing, as in a player
    # Measured against the output's pixels, which the scaler takes to be square.
    aspect = now.pixel_aspect / shape.pixel_aspect
    options = options | source.turn.options
    options["pixel_aspect"] = 1 / aspect if source.turn.transposes else aspect
    with as_config_error():
        scaler = Scaler(source.size, format=source.format, **options)
        if scaler.size != shape.size:  # too small, and not to be enlarged
            options["fit"] = "contain"
            scaler = Scaler(source.size, format=source.format, **options)
        return scaler


def _only_turns(source: Shape, shape: Shape) -> bool:
    subsampling = pixel_format(source.format).subsampling
    keeps_planes = source.turn.swapped(subsampling) == subsampling
    return bool(source.turn) and keeps_planes and source.upright == shape


@contextmanager
def as_config_error() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ConfigError(f"scale: {str(error).replace('out_', '')}") from None


def _storable(aspect: Fraction) -> Fraction:
    """Return the nearest pixel aspect that every container can hold."""
    if aspect > 1:
        return 1 / _storable(1 / aspect)
    return max(aspect.limit_denominator(_LARGEST_TERM), Fraction(1, _LARGEST_TERM))
