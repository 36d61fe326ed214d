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
    return Fraction(x) * (source - 1) / max(output - 1, 1)


def kernel(name, t):
    t = np.abs(t)
    if name == "bilinear":
        return np.where(t < 1, 1 - t, 0)
    if name == "lanczos":
        return np.where(t < 3, np.sinc(t) * np.sinc(t / 3), 0)
    if name == "spline36":
        return np.where(t < 3, _spline36(t), 0)
    _, b, c = {"bicubic": ("cubic", 0, 0.5), "mitchell": ("cubic", 1 / 3, 1 / 3)}.get(name, name)
    near = (12 - 9 * b - 6 * c) * t**3 + (12 * b + 6 * c - 18) * t**2 + 6 - 2 * b
    far = (-b - 6 * c) * t**3 + (6 * b + 30 * c) * t**2 - (12 * b + 48 * c) * t + 8 * b + 24 * c
    return np.where(t < 1, near, np.where(t < 2, far, 0)) / 6


def _spline36(t):
    """The share of a sample in the natural cubic spline through the six around a point."""
    system = np.eye(6)
    for row in range(1, 5):
        system[row, row - 1 : row + 2] = 1, 4, 1
    bends = np.linalg.solve(system, np.pad(6 * np.diff(np.eye(6), 2, axis=0), ((1, 1), (0, 0))))
    sample, x = 2 - np.minimum(t, 2).astype(int), t % 1
    line = (sample == 2) * (1 - x)
    return line + (((1 - x) ** 3 - (1 - x)) * bends[2, sample] + (x**3 - x) * bends[3, sample]) / 6


def axis(
    source,
    output,
    filter="bilinear",
    antialias=True,
    align="center",
    rounding="half_up",
    edge="drop",
    pitch=1,
    site=0,
    source_site=None,
):
    """The matrix for one axis. Sample i of a subsampled plane lies at pixel i·pitch + site."""
    matrix = np.zeros((math.ceil(output / pitch), math.ceil(source / pitch)))
    count, ratio = matrix.shape[1], source / output
    source_site = site if source_site is None else source_site
    if source == output and source_site == site:
        return np.eye(count)
    beyond = 3 * math.ceil(ratio) + 1 if edge == "repeat" else 0
    samples = np.arange(-beyond, count + beyond)
    for i, row in enumerate(matrix):
        at = (position(i * pitch + site, source, output, align) - source_site) / pitch
        at = min(max(at, -HALF), count - HALF)
        if filter == "nearest":
            index = {
                "half_up": math.floor(at + HALF),
                "half_down": math.ceil(at - HALF),
                "floor": math.floor(at),
            }[rounding]
            row[min(max(index, 0), count - 1)] = 1
            continue
        if filter == "area":
            right = np.minimum(samples + 0.5, float(at) + ratio / 2)
            weights = np.maximum(right - np.maximum(samples - 0.5, float(at) - ratio / 2), 0)
        else:
            weights = kernel(filter, (samples - float(at)) / (max(ratio, 1) if antialias else 1))
        row[:] = np.bincount(samples.clip(0, count - 1), weights, count)
    return matrix / matrix.sum(axis=1, keepdims=True)


def scale(samples, source, output, subsampling=(1, 1), siting="left", **options):
    """One component, unrounded and unclamped. Sizes are the frame's, as (width, height)."""
    centered = (siting == "center", siting != "topleft")
    across, down = (
        axis(s, d, pitch=pitch, site=HALF * (pitch - 1) * middle, **options)
        for s, d, pitch, middle in zip(source, output, subsampling, centered, strict=True)
    )
    return down @ np.asarray(samples, float) @ across.T


def scale_array(array, size, **options):
    """An array of shape (H, W, C), to (width, height)."""
    down, across = (axis(s, d, **options) for s, d in zip(array.shape, size[::-1], strict=False))
    return np.einsum("yh,hwc,xw->yxc", down, array.astype(float), across, optimize=True)


def turned(array, rotate=0, flip=None):
    array = np.rot90(array, -rotate // 90)
    return np.flip(array, int(flip == "horizontal")) if flip else array


def to_light(signal, gamma=None):
    """By sRGB, or by a pure gamma. Beyond 1 it goes on straight, and below 0 it is mirrored."""
    x = np.minimum(abs(signal), 1)
    light = x**gamma if gamma else np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)
    return np.copysign(light + (abs(signal) - x) * (gamma or 2.4 / 1.055), signal)


def to_signal(light, gamma=None):
    x = np.minimum(abs(light), 1)
    srgb = np.where(x <= 0.0031308, x * 12.92, 1.055 * x ** (1 / 2.4) - 0.055)
    signal = x ** (1 / gamma) if gamma else srgb
    return np.copysign(signal + (abs(light) - x) / (gamma or 2.4 / 1.055), light)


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
