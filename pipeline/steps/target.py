"""Plans what an output's frames will be, from its config, its sink and the source's pictures."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Protocol

from msgspec import structs

from pipeline.config.document import SIZE_KEYS
from pipeline.config.output import OutputConfig
from pipeline.config.scale import ScaleConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.errors import ConfigError
from pipeline.core.info import Shape, SourceInfo
from pipeline.core.logs import Log
from pipeline.core.plan import OutputPlan, Target
from pipeline.resize.flatten import Flatten
from pipeline.resize.resizer import as_config_error, make_scaler
from scaler import pixel_format
from scaler.color import (
    WIDE_PRIMARIES,
    Color,
    checked_color,
    is_hdr,
    narrowed,
    output_color,
    tone_mapped,
)
from scaler.recipe import DEFAULT_PEAK_NITS
from scaler.sizing import Sizing, plan_size

_VISIBLE_STRETCH = 0.05


class FrameConsumer(Protocol):
    """An output, as far as planning needs to know it. See `Sink` for the methods."""

    config: OutputConfig
    log: Log

    def nearest(self, shape: Shape) -> Shape: ...

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None: ...


class Consumer(FrameConsumer, Protocol):
    """One that may take packets too."""

    def check_source(self, info: SourceInfo) -> None: ...


@dataclass
class AnyFrames:
    """A consumer in the program's own memory, where a frame can say all that its source could."""

    config: OutputConfig
    log: Log

    def nearest(self, shape: Shape) -> Shape:
        return shape

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None:
        pass


def with_target(plan: OutputPlan, output: Consumer, info: SourceInfo) -> OutputPlan:
    """Complete an output's plan. Raises ConfigError if it cannot take pictures of `info.shape`."""
    target = make_target(output, info, plan.format)
    if plan.suggests_copy and target.shape.size == target.source.upright.size:
        template = "%s is encoded again at the camera's own size; codec: copy would spare that"
        output.log.info(template, output.config.label)
    return plan._replace(target=target)


def make_target(output: FrameConsumer, info: SourceInfo, format: str | None = None) -> Target:
    assert info.shape
    source, label, log, scale = (
        info.shape.upright,
        output.config.label,
        output.log,
        output.config.scale,
    )
    scale = structs.replace(scale, format=scale.format or format)
    sizing, asked = _asked_for(scale, source)
    shape = output.nearest(asked)
    if scale.matrix and not asked.color.matrix and shape.color.matrix:  # RGB that became YUV
        shape = output.nearest(shape._replace(color=shape.color._replace(matrix=scale.matrix)))
    if shape.format != asked.format:
        log.info("%s cannot hold %s, so it gets %s", label, asked.format, shape.format)
    if scale.size and not scale.fit and _distorts(sizing, source.pixel_aspect):
        template = (
            "%s is stretched to another shape; fit: contain or cover keeps it, as does inside"
        )
        log.info(template, label)
    options = {key: value for key, value in scale.arguments().items() if key not in SIZE_KEYS}
    is_shallow = pixel_format(shape.format).depth == 8
    options["tone_map"] = is_shallow if scale.tone_map is None else scale.tone_map
    # A matrix that the sink or the config has chosen stands.
    plain_matrix = shape.color.matrix if scale.matrix else narrowed(shape.color).matrix
    if options["tone_map"] and is_hdr(shape.color):
        log.info("tone-mapping HDR for %s", label)
        shape = shape._replace(color=tone_mapped(shape.color)._replace(matrix=plain_matrix))
        options["peak_nits"] = info.color_metadata.peak_nits or DEFAULT_PEAK_NITS
    # An ICC profile overrules the tags, and HDR that stays HDR has no light to convert.
    is_kept = is_hdr(shape.color) or (info.color_metadata.profile and not scale.primaries)
    is_converted = scale.primaries or shape.color.primaries != asked.color.primaries
    options["out_primaries"] = "bt709" if is_converted and not is_kept else None
    if scale.primaries and is_hdr(shape.color):
        raise ConfigError(f"{label}: scale.primaries cannot convert HDR; add scale.tone_map: true")
    if options["out_primaries"] and source.color.primaries in WIDE_PRIMARIES:
        log.info("%s gets BT.709's primaries", label)
        shape = shape._replace(color=narrowed(shape.color)._replace(matrix=plain_matrix))
    options |= {"size": shape.size, "out_format": shape.format, "out_matrix": shape.color.matrix}
    options |= {"out_range": shape.color.range, "out_siting": shape.color.siting}
    output.warn_of_losses(shape, info.color_metadata)
    steps = () if pixel_format(shape.format).has_alpha else (_flatten(output),)
    scaler = make_scaler(info.shape, shape, options, info.shape)
    return Target(shape, steps, options, info.shape, scaler, output.config.encoding == "source")


def _flatten(output: FrameConsumer) -> Flatten:
    """The first picture that loses its alpha is warned of, unless the config has asked for that."""
    scale, log = output.config.scale, output.log
    if scale.format or scale.background:
        return Flatten(scale.background or "black")
    line = (
        "the source's alpha is laid on black where it cannot be kept; scale.background says on what"
    )
    return Flatten("black", cache(lambda: log.warning(line)))


def _asked_for(scale: ScaleConfig, source: Shape) -> tuple[Sizing, Shape]:
    before, after = pixel_format(source.format), pixel_format(scale.format or source.format)
    given = {key: getattr(scale, key) for key in scale.given(*SIZE_KEYS, "crop", "fit", "enlarge")}
    if scale.size and scale.turns_with_source:
        width, height = scale.crop[2:] if scale.crop else source.size
        given["size"] = scale.size[:: -1 if width * source.pixel_aspect < height else 1]
    given |= {"pixel_aspect": source.pixel_aspect, "subsampling": after.subsampling}
    with as_config_error():
        sizing = plan_size(source.size, **given)
        wanted = checked_color(Color(scale.matrix, scale.range, scale.siting), after)
    color = source.color.completed(before, source.size)
    color = output_color(color, before, wanted, after, sizing.size)
    return sizing, Shape(sizing.size, after.name, color, sizing.pixel_aspect)


def _distorts(sizing: Sizing, source_aspect: Fraction) -> bool:
    """Tell whether the picture is shown in a visibly different shape."""
    crop, (width, height) = sizing.placement.crop, sizing.size
    change = sizing.pixel_aspect * (width * crop.height) / (height * crop.width)
    return abs(math.log(change / source_aspect)) > _VISIBLE_STRETCH
