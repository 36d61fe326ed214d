"""Settles what an output's frames will be, from its config, its sink and the first picture."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, NamedTuple

from pipeline.config.document import SIZE_KEYS
from pipeline.config.scale import ScaleConfig
from pipeline.config.values import NamedSize
from pipeline.core.errors import ConfigError
from pipeline.core.logs import Log
from pipeline.core.picture import Picture, Shape
from scaler import Frame, Geometry, pixel_format
from scaler.color import Color, checked_color, is_hdr, output_color, tone_mapped
from scaler.geometry import plan_geometry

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
        log.info(
            "%s is stretched to another shape; fit: contain or cover keeps it, as does inside",
            label,
        )
    options["tone_map"] = _maps_tones(scale, first.pixels, shape)
    if options["tone_map"] and is_hdr(shape.color):
        log.info("tone-mapping HDR for %s", label)
        # A matrix that the sink or the config has chosen stands.
        kept = shape.color.matrix if scale.matrix or shape.color.matrix != "bt2020" else "bt709"
        shape = shape._replace(color=tone_mapped(shape.color)._replace(matrix=kept))
        options["peak_nits"] = first.color_metadata.peak_nits
    own = {key: value for key, value in options.items() if key not in SIZE_KEYS}
    fixed = {"size": shape.size, "out_format": shape.format, "out_matrix": shape.color.matrix}
    fixed |= {"out_range": shape.color.range, "out_siting": shape.color.siting}
    return Target(shape, own | fixed)


def _maps_tones(scale: ScaleConfig, frame: Frame, shape: Shape) -> bool:
    source, output = pixel_format(frame.format), pixel_format(shape.format)
    by_default = output.depth == 8 and not (source.has_alpha and output.has_alpha)
    return by_default if scale.tone_map is None else scale.tone_map


def _asked_for(scale: ScaleConfig, picture: Picture) -> tuple[Geometry, Shape]:
    frame = picture.pixels
    source, output = pixel_format(frame.format), pixel_format(scale.format or frame.format)
    given = {key: getattr(scale, key) for key in scale.given(*SIZE_KEYS, "crop", "fit")}
    if scale.fit == "inside" and isinstance(scale.size, NamedSize):
        width, height = scale.crop[2:] if scale.crop else frame.size
        given["size"] = scale.size[:: -1 if width * picture.pixel_aspect < height else 1]
    given |= {"pixel_aspect": picture.pixel_aspect, "subsampling": output.subsampling}
    with as_config_error():
        geometry = plan_geometry(frame.size, **given)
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
def as_config_error() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ConfigError(f"scale: {str(error).replace('out_', '')}") from None
