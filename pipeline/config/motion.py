"""The `motion` block."""

from typing import Annotated

from pipeline.config.section import Section
from pipeline.config.shapes import SHAPES
from pipeline.config.values import SHARE
from pipeline.core.plan import Polygon


class MotionConfig(Section, frozen=True):
    ignore: Annotated[
        tuple[Polygon, ...], SHAPES, "Shapes, as for `source.mask`, in which nothing counts"
    ] = ()
    sensitivity: Annotated[
        float, SHARE, "From 0 to 1. More sees fainter and smaller things. Default 0.5"
    ] = 0.5
