"""`rotate` and `flip`, for a picture from any kind of source."""

from dataclasses import dataclass

import numpy as np

from pipeline.core.picture import Picture
from scaler import Frame, pixel_format, resize
from scaler.frame import Plane


@dataclass(frozen=True)
class Turn:
    """Rotates a picture clockwise, and then flips it."""

    degrees: int
    flip: str | None

    def __call__(self, picture: Picture) -> Picture:
        is_sideways = self.degrees % 180 != 0
        frame = _turnable(picture.pixels, is_sideways)
        # A guess from the size must not change with the turn.
        color = frame.color.completed(pixel_format(frame.format), frame.size)
        turned = Frame.empty(frame.size[::-1] if is_sideways else frame.size, frame.format)
        for target, plane in zip(turned.planes, frame.planes, strict=True):
            pixels = np.rot90(_whole_pixels(plane), -self.degrees // 90)
            if self.flip:
                pixels = np.flip(pixels, int(self.flip == "horizontal"))
            _whole_pixels(target)[...] = pixels
        turned.color, picture.frame, picture.lease = color, turned, None
        if is_sideways:
            picture.pixel_aspect = 1 / picture.pixel_aspect
        return picture


def _turnable(frame: Frame, is_sideways: bool) -> Frame:
    """Give the frame full chroma, where its own would not fall on the same grid afterwards."""
    layout = pixel_format(frame.format)
    across, down = layout.subsampling
    is_packed = len(layout.planes) == 1 and layout.has_chroma
    if not (
        is_packed or frame.width % across or frame.height % down or (is_sideways and across != down)
    ):
        return frame
    family = "yuva" if layout.has_alpha else "yuvj" if layout.full_range else "yuv"
    return resize(frame, out_format=f"{family}444p" + f"{layout.depth}le" * (layout.depth > 8))


def _whole_pixels(plane: Plane) -> Plane:
    """View a plane with one item for each pixel, which NumPy moves several times as fast."""
    if plane.ndim == 2:
        return plane
    length = plane.shape[2] * plane.itemsize
    return plane.view(f"V{length}" if length % 3 == 0 else f"u{length}")[..., 0]
