"""A subscriber's own `scale`, which is done to the frames as their publisher has made them."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from msgspec import structs

from pipeline.config.convert import convert
from pipeline.config.document import from_python
from pipeline.config.output import OutputConfig
from pipeline.config.scale import ScaleConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.info import SourceInfo
from pipeline.core.logs import Log
from pipeline.core.picture import Picture
from pipeline.resize.resizer import Resizer
from pipeline.steps.target import AnyFrames, make_target
from pipeline.wire.header import FrameHeader, describing
from scaler import Frame, Geometry, Rect
from scaler.formats import Size


def output_with(scale: Mapping[str, Any]) -> OutputConfig:
    """Raises ConfigError for a block that a config would refuse."""
    checked = convert(from_python(scale, "Subscriber"), ScaleConfig, ("scale",))
    return OutputConfig(callback=id, name="the subscriber", scale=checked)


class Rescaler:
    """Scales one run's frames as a pipeline's callback would get them."""

    def __init__(self, config: OutputConfig) -> None:
        self._output = AnyFrames(config, Log())
        self._resizer: Resizer | None = None

    def __call__(
        self, header: FrameHeader, frame: Frame, new_frame: Callable[[Size, str], Frame]
    ) -> tuple[FrameHeader, Frame]:
        info = SourceInfo(color_metadata=ColorMetadata(peak=frame.peak_nits))
        picture = Picture(info, 0, frame=frame, pixel_aspect=Fraction(*header.pixel_aspect))
        if not self._resizer:
            self._resizer = Resizer(
                make_target(self._output, structs.replace(info, shape=picture.shape))
            )
        shape = self._resizer.target.shape
        made = self._resizer.scale(picture, new_frame(shape.size, shape.format), header.seq)
        geometry = _composed(header.geometry, made.geometry)
        return structs.replace(
            header, **describing(made.frame, geometry, made.pixel_aspect)
        ), made.frame


def _composed(first: Geometry, second: Geometry) -> Geometry:
    """Lead from the second's output to the first's source, to the nearest whole pixels."""
    axes = []
    for axis in (0, 1):
        crop, content, taken, placed = (
            (r[axis], r[axis + 2]) for r in (first.crop, first.content, second.crop, second.content)
        )
        start = min(max(content[0], taken[0]), sum(content) - 1)
        shown = start, max(min(sum(content), sum(taken)), start + 1)
        axes.append((_mapped(shown, content, crop), _mapped(shown, taken, placed)))
    (crop_x, content_x), (crop_y, content_y) = axes
    return second._replace(
        source_size=first.source_size,
        crop=Rect(crop_x[0], crop_y[0], crop_x[1], crop_y[1]),
        content=Rect(content_x[0], content_y[0], content_x[1], content_y[1]),
    )


def _mapped(
    edges: tuple[Any, Any], before: tuple[Any, Any], after: tuple[Any, Any]
) -> tuple[int, int]:
    """Take two edges from one span to another, and return their start and length there."""
    start, end = (
        math.floor(after[0] + (edge - before[0]) * after[1] / before[1] + 0.5) for edge in edges
    )
    return start, max(end - start, 1)
