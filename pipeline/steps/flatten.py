"""Lays a transparent picture on a background, for an output that has no alpha."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from msgspec import structs

from pipeline.core.picture import Picture
from scaler import Frame, pixel_format, resize
from scaler.color import Background, levels_of, parse_background
from scaler.frame import Plane


@dataclass(frozen=True)
class Flatten:
    """Lays a transparent picture over the background."""

    background: Background
    on_loss: Callable[[], object] = field(default=lambda: None, compare=False)

    def __call__(self, picture: Picture) -> Picture:
        if not picture.is_transparent:
            return picture
        if (frame := _flattened(picture.pixels, self.background)) is not picture.pixels:
            self.on_loss()
        return structs.replace(picture, frame=frame)


def _flattened(frame: Frame, background: Background) -> Frame:
    layout = pixel_format(frame.format)
    opaque, alpha = (1 << layout.depth) - 1, _component(frame, "A")
    if alpha.min() >= opaque:
        return frame
    color = frame.color.completed(layout, frame.size)
    result, signed = frame.copy(), np.int32 if layout.depth < 16 else np.int64
    for name, level in levels_of(parse_background(background), layout, color).items():
        samples = _component(result, name)
        if name == "A":
            samples[...] = opaque
            continue
        is_coarser = samples.shape != alpha.shape
        share = resize(alpha, samples.shape[::-1], filter="area") if is_coarser else alpha
        samples[...] = level + ((samples - signed(level)) * share + opaque // 2) // opaque
    return result


def _component(frame: Frame, name: str) -> Plane:
    plane, offset, *_ = pixel_format(frame.format).components[name]
    samples = frame.planes[plane]
    return samples[..., offset] if samples.ndim == 3 else samples
