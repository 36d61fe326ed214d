"""Lays a transparent frame on a background."""

import numpy as np

from scaler.color import Background, levels_of, parse_background
from scaler.formats import pixel_format
from scaler.frame import Frame, Plane
from scaler.scaling import resize


def flattened(frame: Frame, background: Background) -> Frame:
    """Return an opaque frame of the same format, which is this one if it is opaque already."""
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
    result.is_transparent = False
    return result


def _component(frame: Frame, name: str) -> Plane:
    plane, offset, *_ = pixel_format(frame.format).components[name]
    samples = frame.planes[plane]
    return samples[..., offset] if samples.ndim == 3 else samples
