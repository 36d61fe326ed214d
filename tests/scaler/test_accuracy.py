"""The error bounds, against float64."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scaler import FORMATS, Scaler, pixel_format, resize
from tests import oracle
from tests.scaler.strategies import FILTERS, formats, samplings, seeds, sitings, sizes
from tests.support import frame_of, levels, noise


def bound(depth, filter, two_tap=False):
    if filter == "nearest":
        return 0
    return 0.52 if depth == 8 and two_tap else {8: 0.6, 10: 1, 12: 1.5, 16: 16}[depth]


def worst_error(frame, size, siting="left", **options):
    layout, source = pixel_format(frame.format), levels(frame)
    result = levels(Scaler(frame.size, size, frame.format, siting=siting, **options).scale(frame))
    worst = 0
    for name, component in layout.components.items():
        exact = oracle.scale(
            source[name], frame.size, size, component.subsampling, siting, **options
        )
        worst = max(worst, np.abs(result[name] - exact.clip(0, 2**layout.depth - 1)).max())
    return worst


@settings(max_examples=400)
@given(formats, sizes, sizes, samplings, sitings, seeds, st.booleans())
def test_every_filter_stays_within_its_bound(format, source, size, options, siting, seed, extremes):
    enlarges = size[0] >= source[0] and size[1] >= source[1]
    two_tap = options["filter"] == "bilinear" and (enlarges or not options["antialias"])
    error = worst_error(noise(source, format, seed, extremes), size, siting, **options)
    assert error <= bound(pixel_format(format).depth, options["filter"], two_tap)


@pytest.mark.slow
@pytest.mark.parametrize("format", ["rgb24", "yuv420p"])
def test_the_main_job_stays_within_its_bound(format):
    assert 0.4 < worst_error(noise((352, 288), format), (1920, 1080)) <= 0.52


@pytest.mark.parametrize("format", ["gray", "yuv444p10le", "yuv444p12le", "gray16le"])
@pytest.mark.parametrize("filter", FILTERS[1:])
@pytest.mark.parametrize(
    ("source", "size"), [((16384, 3), (3, 2)), ((2, 16384), (5, 1)), ((700, 600), (3, 2))]
)
def test_thousands_of_taps_stay_within_the_bound(source, size, filter, format):
    error = worst_error(noise(source, format, extremes=True), size, filter=filter)
    assert error <= bound(pixel_format(format).depth, filter)


@pytest.mark.parametrize("format", ["gray", "yuv444p10le", "yuv444p12le", "gray16le"])
@pytest.mark.parametrize("filter", ["bicubic", "lanczos"])
def test_overshoot_is_not_clipped_between_the_passes(filter, format):
    source, size = (40, 40), (97, 83)
    signs = np.outer(oracle.axis(40, 83, filter)[40], oracle.axis(40, 97, filter)[45])
    depth = pixel_format(format).depth
    picture = (signs > 0) * (2**depth - 1)
    frame = frame_of(source, format, Y=picture, U=picture[::-1], V=2**depth - 1 - picture)
    assert worst_error(frame, size, filter=filter) <= bound(depth, filter)


@given(formats, sizes, sizes, samplings, st.integers(0, 65535), st.booleans())
def test_a_flat_picture_stays_flat(format, source, size, options, level, premultiply):
    level >>= 16 - pixel_format(format).depth
    frame = frame_of(source, format, **dict.fromkeys("YUVRGB", level), A=max(level, 1))
    result = resize(frame, size, premultiply=premultiply, **options)
    for name, samples in levels(result).items():
        assert (samples == (max(level, 1) if name == "A" else level)).all()


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("filter", FILTERS)
def test_the_same_size_is_the_identity(format, filter):
    frame = noise((38, 21), format)
    for align in ("center", "origin", "corners"):
        assert resize(frame, frame.size, filter=filter, align=align).tobytes() == frame.tobytes()


@pytest.mark.parametrize("filter", FILTERS[1:])
def test_stripes_shrunk_six_to_one_are_flat_grey(filter):
    stripes = np.tile(np.array([0, 254], np.uint8), (12, 180))
    assert (resize(stripes, (60, 2), filter=filter)[:, 3:-3] == 127).all()


def test_two_taps_alias_where_antialiasing_does_not():
    stripes = np.tile(np.array([0, 255], np.uint8), (3, 90))
    two_tap = resize(stripes, (60, 1), antialias=False)
    assert np.array_equal(two_tap, resize(stripes, (60, 1), filter="nearest"))
    assert np.ptp(two_tap) == 255
    assert np.ptp(resize(stripes, (60, 1))) < 40


@pytest.mark.parametrize(
    ("siting", "x", "y"), [("left", 0, 0.5), ("center", 0.5, 0.5), ("topleft", 0, 0)]
)
def test_a_chroma_ramp_lands_where_its_siting_says(siting, x, y):
    ramp = np.arange(16) * 16
    frame = frame_of((32, 32), "yuv420p", Y=0, U=ramp[None, :], V=ramp[:, None])
    result = levels(resize(frame, (64, 64), siting=siting))
    for got, site in ((result["U"][0], x), (result["V"][:, 0], y)):
        pixel = (2 * np.arange(32) + site + 0.5) / 2 - 0.5
        assert np.array_equal(got[1:-2], (16 * (pixel - site) / 2)[1:-2])
