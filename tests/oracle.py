"""Scaling and colour in float64, straight from the definitions. It imports nothing from scaler."""

import math
from fractions import Fraction

import numpy as np

HALF = Fraction(1, 2)


def position(x, source, output, align):
    if align == "center":
        return (x + HALF) * source / output - HALF
    if align == "origin":
        return Fraction(x) * source / output
    return Fraction(x) * (source - 1) / (output - 1) if output > 1 else Fraction(0)


def kernel(name, t):
    t = np.abs(t)
    if name == "bilinear":
        return np.where(t < 1, 1 - t, 0)
    if name == "lanczos":
        return np.where(t < 3, np.sinc(t) * np.sinc(t / 3), 0)
    a = -0.5
    near, far = (a + 2) * t**3 - (a + 3) * t**2 + 1, a * (t**3 - 5 * t**2 + 8 * t - 4)
    return np.where(t <= 1, near, np.where(t < 2, far, 0))


def axis(
    source,
    output,
    filter="bilinear",
    antialias=True,
    align="center",
    rounding="half_up",
    pitch=1,
    site=0,
):
    """The matrix for one axis. Sample i of a subsampled plane lies at pixel i·pitch + site."""
    matrix = np.zeros((math.ceil(output / pitch), math.ceil(source / pitch)))
    count, ratio = matrix.shape[1], source / output
    if source == output:
        return np.eye(count)
    samples = np.arange(count)
    for i, row in enumerate(matrix):
        at = (position(i * pitch + site, source, output, align) - site) / pitch
        at = min(max(at, -HALF), count - HALF)
        if filter == "nearest":
            index = {
                "half_up": math.floor(at + HALF),
                "half_down": math.ceil(at - HALF),
                "floor": math.floor(at),
            }[rounding]
            row[min(max(index, 0), count - 1)] = 1
        elif filter == "area":
            right = np.minimum(samples + 0.5, float(at) + ratio / 2)
            row[:] = np.maximum(right - np.maximum(samples - 0.5, float(at) - ratio / 2), 0)
        else:
            row[:] = kernel(filter, (samples - float(at)) / (max(ratio, 1) if antialias else 1))
    return matrix / matrix.sum(axis=1, keepdims=True)


def scale(samples, source, output, subsampling=(1, 1), siting="left", **options):
    """One component, unrounded and unclamped. Sizes are the frame's, as (width, height)."""
    centered = (siting == "center", siting != "topleft")
    across, down = (
        axis(s, d, pitch=pitch, site=HALF * (pitch - 1) * middle, **options)
        for s, d, pitch, middle in zip(source, output, subsampling, centered, strict=True)
    )
    return down @ np.asarray(samples, float) @ across.T


LUMA_WEIGHTS = {
    "bt601": (0.299, 0.587, 0.114),
    "bt709": (0.2126, 0.7152, 0.0722),
    "bt2020": (0.2627, 0.6780, 0.0593),
}


def encoding(matrix, range, depth):
    """YUV levels = gain @ (R, G, B) + offset, for R, G and B from 0 to 1."""
    luma = np.array(LUMA_WEIGHTS[matrix])
    blue = (np.array([0, 0, 1]) - luma) / (2 - 2 * luma[2])
    red = (np.array([1, 0, 0]) - luma) / (2 - 2 * luma[0])
    unit = 2 ** (depth - 8)
    if range == "full":
        return np.array([luma, blue, red]) * (2**depth - 1), np.array([0, 128, 128]) * unit
    return np.array([219 * luma, 224 * blue, 224 * red]) * unit, np.array([16, 128, 128]) * unit


def to_yuv(rgb, matrix, range, depth):
    gain, offset = encoding(matrix, range, depth)
    return np.asarray(rgb) @ gain.T + offset


def to_rgb(yuv, matrix, range, depth):
    gain, offset = encoding(matrix, range, depth)
    return (np.asarray(yuv) - offset) @ np.linalg.inv(gain).T
