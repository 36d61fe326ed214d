"""The section on `resize` when no two calls have the same geometry."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cv2
import cykooz_resizer as cykooz
import numpy as np
from PIL import Image

from benchmarks.jobs import FULL_HD
from benchmarks.races import OURS, Race, report_races
from benchmarks.section import Options
from scaler import Frame, Rect, resize
from scaler.frame import Plane

_COUNT = 100  # far more than `resize` remembers
_SIZE = 256, 256


def report(options: Options) -> str:
    cv2.setNumThreads(1)
    return report_races("sizes", _RACES, options)


def random_rects(count: int) -> list[Rect]:
    """Within 1080p, from 64 to 600 pixels a side."""
    random = np.random.default_rng(0)
    sizes = random.integers(64, 600, (count, 2), endpoint=True)
    corners = random.integers(0, FULL_HD - sizes, endpoint=True)
    return [Rect(*values) for values in np.hstack([corners, sizes]).tolist()]


def _noise(width: int, height: int) -> Plane:
    return np.random.default_rng(0).integers(0, 256, (height, width, 3), np.uint8)


def _pictures() -> list[Plane]:
    sizes = np.random.default_rng(0).integers(200, 1200, (_COUNT, 2), endpoint=True)
    return [_noise(*size) for size in sizes]


def _each(scale: Callable[[Any], object], items: Sequence[Any]) -> None:
    for item in items:
        scale(item)


def _two_tap() -> Race:
    ways = {
        OURS: lambda picture: resize(picture, _SIZE, antialias=False),
        "OpenCV": lambda picture: cv2.resize(picture, _SIZE),
    }
    pictures = _pictures()
    return Race({name: partial(_each, way, pictures) for name, way in ways.items()}, _COUNT)


def _antialiased() -> Race:
    pictures = _pictures()
    images = [Image.fromarray(picture) for picture in pictures]
    wrapped = [
        cykooz.ImageData(*p.shape[1::-1], cykooz.PixelType.U8x3, p.tobytes()) for p in pictures
    ]
    resizer, bilinear = cykooz.Resizer(), cykooz.ResizeAlg.convolution(cykooz.FilterType.bilinear)

    def in_rust(image: cykooz.ImageData) -> None:
        output = cykooz.ImageData(*_SIZE, cykooz.PixelType.U8x3)
        resizer.resize(image, output, cykooz.ResizeOptions(bilinear))

    calls = {
        OURS: partial(_each, lambda picture: resize(picture, _SIZE), pictures),
        "cykooz-resizer": partial(_each, in_rust, wrapped),
        "Pillow": partial(_each, lambda image: image.resize(_SIZE, Image.BILINEAR), images),
    }
    return Race(calls, _COUNT)


def _tiny() -> Race:
    pictures = [_noise(64, 64)] * _COUNT
    ways = {
        OURS: lambda picture: resize(picture, (32, 48), antialias=False),
        "OpenCV": lambda picture: cv2.resize(picture, (32, 48)),
    }
    return Race({name: partial(_each, way, pictures) for name, way in ways.items()}, _COUNT)


def _crops(format: str) -> Race:
    rgb = _noise(*FULL_HD)
    frame = resize(Frame([rgb], FULL_HD, "rgb24"), out_format=format)
    ways = {
        OURS: lambda r: resize(frame, _SIZE, crop=r, antialias=False, out_format="rgb24"),
        "OpenCV on RGB": lambda r: cv2.resize(
            rgb[r.y : r.y + r.height, r.x : r.x + r.width], _SIZE
        ),
    }
    rects = random_rects(_COUNT)
    return Race({name: partial(_each, way, rects) for name, way in ways.items()}, _COUNT)


_RACES: dict[str, Callable[[], Race]] = {
    "A new size each call, two-tap": _two_tap,
    "A new size each call, antialiased": _antialiased,
    "The same size each call: 64×64 to 32×48, two-tap": _tiny,
    "A new crop of 1080p rgb24 each call, two-tap": partial(_crops, "rgb24"),
    "A new crop of 1080p yuv420p each call, two-tap, into RGB": partial(_crops, "yuv420p"),
}
