"""The curves between a signal and light. They use only what IEEE 754 rounds alike everywhere."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from scaler.color import HLG, PQ
from scaler.plan.filters import Floats

Singles = NDArray[np.float32]

# kernels/transfer.h has these too. A curve is a table of straight lines, each an offset and a
# slope, and a float's exponent and leading bits choose one. The last line goes on beyond 1.
CURVE_OCTAVES, CURVE_BITS = 48, 8
NO_CURVE = np.empty((0, 2), np.float32)

# A display shows video by BT.1886. The others are transfers, by their H.273 codes.
GAMMA, SRGB = 2.4, 13
_GAMMAS: dict[int | None, float] = {4: 2.2, 5: 2.8, 8: 1.0, 17: 2.6}
_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 107 / 128, 2413 / 128, 299 / 16
_A, _B, _C = 0.17883277, 0.28466892, 0.55991073
_LN2 = 0.6931471805599453


@lru_cache(maxsize=8)
def curves(transfer: int) -> tuple[Singles, Singles]:
    """Return the curves from a signal to light and back. Both are 1 at white, or at HDR's peak."""
    octave, step = np.divmod(np.arange((CURVE_OCTAVES << CURVE_BITS) + 1), 1 << CURVE_BITS)
    x = np.ldexp(1 + step / (1 << CURVE_BITS), octave - CURVE_OCTAVES)
    if transfer == PQ:
        light, signal = pq_nits(x) / 10_000, pq_signal(10_000 * x)
    elif transfer == HLG:
        light, signal = hlg_scene(x), _hlg_signal(x)
    else:
        light, signal = sdr_light(x, transfer), sdr_signal(x, transfer)
    slope = (light[-1] - light[-2]) / (x[-1] - x[-2])
    return _lines(x, light, slope), _lines(x, signal, 1 / slope)


def _lines(x: Floats, y: Floats, last_slope: float) -> Singles:
    """Join 0 and these points."""
    x, y = np.append(0, x), np.append(0, np.where(y < 1e-30, 0, y))  # denormals would be slow
    slopes = np.append(np.diff(y) / np.diff(x), last_slope)
    return np.stack([y - slopes * x, slopes], axis=1).astype(np.float32)


def follow(curve: Singles, x: Singles) -> Singles:
    """In single precision, and in this very order. Below 0, a curve is its own mirror image."""
    size = np.abs(x)
    lowest = ((127 - CURVE_OCTAVES) << CURVE_BITS) - 1
    lines = curve[((size.view(np.int32) >> (23 - CURVE_BITS)) - lowest).clip(0, len(curve) - 1)]
    followed: Singles = np.copysign(lines[..., 0] + lines[..., 1] * size, x)
    return followed


def sdr_light(signal: Floats, transfer: int | None) -> Floats:
    if transfer == SRGB:
        return np.where(signal <= 0.04045, signal / 12.92, power((signal + 0.055) / 1.055, 2.4))
    return power(signal, _GAMMAS.get(transfer, GAMMA))


def sdr_signal(light: Floats, transfer: int | None) -> Floats:
    if transfer == SRGB:
        return np.where(light <= 0.0031308, light * 12.92, 1.055 * power(light, 1 / 2.4) - 0.055)
    return power(light, 1 / _GAMMAS.get(transfer, GAMMA))


def pq_nits(signal: Floats) -> Floats:
    root = power(signal, 1 / _M2)
    return 10_000 * power(np.maximum(root - _C1, 0) / (_C2 - _C3 * root), 1 / _M1)


def pq_signal(nits: Floats) -> Floats:
    root = power(nits / 10_000, _M1)
    return power((_C1 + _C2 * root) / (1 + _C3 * root), _M2)


def hlg_scene(signal: Floats) -> Floats:
    return np.where(signal <= 0.5, signal * signal / 3, (_exp((signal - _C) / _A) + _B) / 12)


def _hlg_signal(light: Floats) -> Floats:
    return np.where(light <= 1 / 12, np.sqrt(3 * light), _A * _log(12 * light - _B) + _C)


def power(x: Floats, exponent: float) -> Floats:
    return np.where(x > 0, _exp(_log(x) * exponent), 0)


def _log(x: Floats) -> Floats:
    mantissa, octave = np.frexp(np.maximum(x, 1e-300))
    z = (mantissa - 1) / (mantissa + 1)
    series = np.zeros_like(z)
    for n in range(31, 0, -2):
        series = series * z * z + 1 / n
    logarithm: Floats = 2 * z * series + octave * _LN2
    return logarithm


def _exp(x: Floats) -> Floats:
    octave = np.rint(x / _LN2)
    rest, series = x - octave * _LN2, np.ones_like(x)
    for n in range(13, 0, -1):
        series = 1 + series * rest / n
    result: Floats = np.ldexp(series, octave.astype(np.int32))
    return result
