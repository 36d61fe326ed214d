"""The tables that take PQ or HLG to SDR: BT.2390's curve, BT.709 primaries, and gamma 2.4.

Light is in units of SDR's white. The curve acts on the largest of R, G and B, and the other two
follow, which keeps hues. SDR in wide primaries takes the same way, with no curve and its own
transfer. Like the filters, this uses only what IEEE 754 rounds alike everywhere.
"""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaler.color import HLG, Color, conversion, zero_and_span
from scaler.formats import PixelFormat, pixel_format
from scaler.plan.filters import Floats
from scaler.plan.transfers import (
    GAMMA,
    Singles,
    hlg_scene,
    power,
    pq_nits,
    pq_signal,
    sdr_light,
    sdr_signal,
)

WHITE_NITS = 203
SDR_DEPTH = 12  # of what the stage makes

# kernels/tone.h has these too. A signal is looked up in even steps, and light by a float's
# exponent and leading bits, from 2^LOWEST_OCTAVE on.
SIGNAL_STEPS = 4096
LOWEST_OCTAVE, OCTAVES, OCTAVE_BITS = -24, 30, 9

_HLG_NITS, _HLG_GAMMA = 1000, 1.2
# By their H.273 codes: x and y of red, green and blue, in thousandths. White stays white.
_BT709, _BT2020 = 1, 9
_PRIMARIES = {
    _BT709: ((640, 330), (300, 600), (150, 60)),
    _BT2020: ((708, 292), (170, 797), (131, 46)),
    **dict.fromkeys((11, 12), ((680, 320), (265, 690), (150, 60))),  # P3
}


class ToneTables(NamedTuple):
    zeros: Singles  # of the three inputs
    to_signal: Singles  # 3 x 3, from the inputs less their zeros to R'G'B', in table steps
    light: Singles  # for each step, and one beyond the last
    luminance: Singles  # the shares of R, G and B
    display_gain: Singles  # HLG's, by luminance. Empty for PQ, whose light is the display's
    curve_gain: Singles  # by the largest of R, G and B
    to_709: Singles  # 3 x 2: each output is G, plus these shares of R - G and B - G
    levels: NDArray[np.int16]  # by light


def inputs_of(format: PixelFormat) -> str:
    return "RGB" if format.is_rgb else "YUV" if format.has_chroma else "YYY"


@lru_cache(maxsize=4)
def tone_tables(
    format: PixelFormat, color: Color, fraction: int, peak_nits: float | None
) -> ToneTables:
    """For inputs that hold this format's levels, times 2^fraction. SDR has no `peak_nits`."""
    names, is_hlg = inputs_of(format), color.transfer == HLG
    formulas = conversion(format, color, pixel_format("rgb48le"), Color(range="full"))
    unit = Fraction(SIGNAL_STEPS, 65535 << fraction)
    to_signal = [
        [
            formulas[channel].factors.get(name, 0) * unit * (names.index(name) == k)
            for k, name in enumerate(names)
        ]
        for channel in "RGB"
    ]
    signal, light = np.minimum(np.arange(SIGNAL_STEPS + 2) / SIGNAL_STEPS, 1), _lookup_points()
    to_xyz = _to_xyz(_PRIMARIES.get(color.primaries or _BT2020, _PRIMARIES[_BT2020]))
    to_709 = _inverse(_to_xyz(_PRIMARIES[_BT709])) @ to_xyz
    display_gain = _HLG_NITS / WHITE_NITS * power(light, _HLG_GAMMA - 1) if is_hlg else light[:0]
    if peak_nits:
        linear = hlg_scene(signal) if is_hlg else pq_nits(signal) / WHITE_NITS
        gain = _curve(light * WHITE_NITS, _HLG_NITS if is_hlg else peak_nits) / WHITE_NITS / light
        encoded = power(np.minimum(light, 1), 1 / GAMMA)
    else:
        linear, gain = sdr_light(signal, color.transfer), np.ones_like(light)
        encoded = sdr_signal(np.minimum(light, 1), color.transfer)
    tables = (
        [zero_and_span(name, format, color)[0] << fraction for name in names],
        to_signal,
        linear,
        to_xyz[1],
        display_gain,
        gain,
        to_709[:, ::2],
    )
    levels = np.rint(encoded * ((1 << SDR_DEPTH) - 1))
    levels[0] = 0  # for black, and for whatever lies outside the gamut
    singles = [np.array(table, np.float64).astype(np.float32) for table in tables]
    return ToneTables._make([*singles, levels.astype(np.int16)])


def light_index(light: Singles) -> NDArray[np.int32]:
    """Its place in the tables that go by light."""
    places = (light.view(np.int32) >> (23 - OCTAVE_BITS)) - ((127 + LOWEST_OCTAVE) << OCTAVE_BITS)
    return places.clip(0, (OCTAVES << OCTAVE_BITS) - 1)


def _lookup_points() -> Floats:
    """The light in the middle of each place."""
    octave, step = np.divmod(np.arange(OCTAVES << OCTAVE_BITS), 1 << OCTAVE_BITS)
    points: Floats = np.ldexp(1 + (step + 0.5) / (1 << OCTAVE_BITS), octave + LOWEST_OCTAVE)
    return points


def _curve(nits: Floats, peak: float) -> Floats:
    """BT.2390's EETF: unchanged up to a knee, and then a spline that brings the peak to white."""
    top, white = pq_signal(np.array([max(peak, WHITE_NITS + 1), WHITE_NITS], np.float64))
    given, most = np.minimum(pq_signal(nits) / top, 1), white / top
    knee = 1.5 * most - 0.5
    t = np.maximum(given - knee, 0) / (1 - knee)
    t2, t3 = t * t, t * t * t
    spline = (
        (2 * t3 - 3 * t2 + 1) * knee + (t3 - 2 * t2 + t) * (1 - knee) + (3 * t2 - 2 * t3) * most
    )
    return np.where(given < knee, nits, pq_nits(spline * top))


def _to_xyz(primaries: tuple[tuple[int, int], ...]) -> NDArray[np.object_]:
    """In exact fractions."""
    columns = np.array([[Fraction(n) for n in (x, y, 1000 - x - y)] for x, y in primaries]).T
    white = np.array([Fraction(3127, 3290), Fraction(1), Fraction(3583, 3290)])
    matrix: NDArray[np.object_] = columns * (_inverse(columns) @ white)
    return matrix


def _inverse(matrix: NDArray[np.object_]) -> NDArray[np.object_]:
    a, b, c = matrix.T
    rows = np.array([np.cross(b, c), np.cross(c, a), np.cross(a, b)])
    inverse: NDArray[np.object_] = rows / (rows[0] @ a)
    return inverse
