"""Steps by which the config overrules what a source says about its pictures."""

from dataclasses import dataclass
from fractions import Fraction

from pipeline.core.picture import SQUARE, Picture
from scaler import Color


@dataclass(frozen=True)
class Recolor:
    """Replaces the colour tags that `stated` has."""

    stated: Color

    def __call__(self, picture: Picture) -> Picture:
        picture.pixels.color = self.stated.over(picture.pixels.color)
        return picture


@dataclass(frozen=True)
class Retime:
    """Replaces the pts by the picture's place at a constant rate."""

    fps: Fraction

    def __call__(self, picture: Picture) -> Picture:
        picture.pts = float(round(picture.time * self.fps) / self.fps)
        return picture


def ignore_aspect(picture: Picture) -> Picture:
    picture.pixel_aspect = SQUARE
    return picture
