"""Dither and linear light, on frames."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from scaler import FORMATS, Color, pixel_format, resize
from scaler.color import HLG, PQ, conversion
from tests import oracle
from tests.scaler.strategies import formats, samplings, seeds, sizes, turns
from tests.support import frame_of, levels, noise

deep_formats = st.sampled_from([name for name, format in FORMATS.items() if format.depth > 8])


@settings(max_examples=300)
@given(deep_formats, formats, sizes, samplings, turns, seeds, st.booleans())
def test_dither_keeps_a_flat_levels_mean(format, out_format, source, sampling, turn, seed, linear):
    layout, output = pixel_format(format), pixel_format(out_format)
    assume(output.depth < layout.depth)
    # Inside the gamut, so that nothing is clipped.
    shares = np.random.default_rng(seed).uniform(0.46, 0.54, len(layout.components))
    given = dict(zip(layout.components, map(int, shares * 2**layout.depth), strict=True))
    frame = frame_of(source, format, **given)
    options = {"dither": True, "linear": linear and output.depth < 12, **sampling, **turn}
    result = resize(frame, (64, 32), out_format=out_format, **options)
    formulas = conversion(layout, Color().completed(layout, source), output, result.color)
    for name, samples in levels(result).items():
        factors, constant = formulas[name]
        exact = float(constant + sum(factor * given[key] for key, factor in factors.items()))
        assert abs(samples.mean() - exact) <= 1 / 16, name
        assert np.ptp(samples) <= 1


def test_a_dithered_ramp_keeps_its_steps():
    frame = frame_of((33 * 16, 32), "yuv420p10le", Y=np.arange(400, 433).repeat(16), U=512, V=512)
    for dither, steps in ((False, 9), (True, 33)):
        result = levels(resize(frame, out_format="yuv420p", dither=dither))
        assert len(set(result["Y"].reshape(32, 33, 16).mean(axis=(0, 2)))) == steps
        assert (result["U"] == 128).all()


def test_dithered_grey_stays_grey():
    frame = frame_of((70, 20), "yuv420p10le", Y=401, U=512, V=512)
    result = resize(frame, out_format="rgb24", dither=True).planes[0]
    assert (np.ptp(result), np.ptp(result, axis=2).max()) == (1, 0)


@given(formats, sizes, sizes)
def test_dither_does_nothing_where_no_depth_is_lost(format, source, size):
    frame = noise(source, format)
    assert resize(frame, size, dither=True).tobytes() == resize(frame, size).tobytes()


@settings(max_examples=200)
@given(
    *[st.sampled_from(["yuv444p", "yuv444p10le", "yuva444p12le", "gbrp", "bgra", "rgb48le"])] * 2,
    *(sizes, sizes, samplings, turns, st.sampled_from([None, 1, 4, 13])),
)
def test_linear_light_against_float64(format, out_format, source, size, sampling, turn, transfer):
    def encoded(rgb, layout):
        if layout.is_rgb:
            return dict(zip("RGB", np.moveaxis(rgb, 2, 0) * (2**layout.depth - 1), strict=True))
        yuv = oracle.to_yuv(rgb, "bt601", "limited", layout.depth)
        return dict(zip("YUV", np.moveaxis(yuv, 2, 0), strict=True))

    layout, output = pixel_format(format), pixel_format(out_format)
    rgb = np.random.default_rng(0).uniform(0.45, 0.75, (*source[::-1], 3))  # no ringing clips
    frame = frame_of(source, format, **encoded(rgb, layout), A=7)
    frame.color, given = Color(transfer=transfer), levels(frame)
    if layout.is_rgb:
        rgb = np.dstack([given[name] for name in "RGB"]) / (2**layout.depth - 1)
    else:
        rgb = oracle.to_rgb(
            np.dstack([given[name] for name in "YUV"]), "bt601", "limited", layout.depth
        )
    gamma = {None: None if layout.is_rgb else 2.4, 1: 2.4, 4: 2.2, 13: None}[transfer]
    light = oracle.scale_array(oracle.to_light(oracle.turned(rgb, **turn), gamma), size, **sampling)
    assume(light.min() > 0.02)
    result = levels(resize(frame, size, out_format=out_format, linear=True, **sampling, **turn))
    for name, exact in encoded(oracle.to_signal(light, gamma), output).items():
        assert abs(result[name] - exact).max() <= {8: 0.6, 10: 1, 12: 1.5, 16: 16}[output.depth]


@given(
    formats,
    sizes,
    sizes,
    samplings,
    st.floats(0.07, 0.9),
    st.sampled_from([None, 5, PQ, HLG]),
    st.booleans(),
)
def test_a_flat_grey_stays_flat_in_linear_light(
    format, source, size, sampling, share, transfer, weighs
):
    depth = pixel_format(format).depth
    level, middle = int(share * 2**depth), 2 ** (depth - 1)
    frame = frame_of(source, format, **dict.fromkeys("YRGBA", level), U=middle, V=middle)
    frame.color = Color(transfer=transfer)
    for name, samples in levels(
        resize(frame, size, linear=True, premultiply=weighs, **sampling)
    ).items():
        assert (samples == (middle if name in "UV" else level)).all(), name


@pytest.mark.parametrize(
    ("format", "dark", "light", "grey"), [("rgb24", 0, 255, 188), ("nv12", 16, 235, 180)]
)
def test_stripes_keep_their_brightness(format, dark, light, grey):
    stripes = np.resize([dark, light], 64)
    frame = frame_of((64, 8), format, **dict.fromkeys("YRGB", stripes), U=128, V=128)
    result = levels(resize(frame, (16, 2), filter="area", linear=True))
    assert (result.get("Y", result.get("G")) == grey).all()


@pytest.mark.parametrize("size", [(20, 10), (90, 70)])
def test_hdr_is_tone_mapped_in_linear_light_too(size):
    frame = frame_of((40, 30), "yuv420p10le", Y=500, U=490, V=530)
    frame.color = Color("bt2020", transfer=PQ, primaries=9)
    plain, linear = (
        resize(frame, size, out_format="rgb24", tone_map=True, linear=on) for on in (False, True)
    )
    assert plain.color == linear.color
    assert abs(plain.planes[0] - linear.planes[0].astype(int)).max() <= 1
