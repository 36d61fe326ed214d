"""Steps by which the config overrules what a source says about its pictures."""

from dataclasses import dataclass
from fractions import Fraction

from pipeline.core.picture import SQUARE, Picture
from scaler import Color
from scaler.turn import Turn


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


@dataclass(frozen=True)
class AddTurn:
    """Has the picture rotated or flipped, beyond what its source asks for."""

    turn: Turn

    def __call__(self, picture: Picture) -> Picture:
        picture.turn = picture.turn.then(self.turn)
        return picture


def ignore_aspect(picture: Picture) -> Picture:
    picture.pixel_aspect = SQUARE
    return picture
