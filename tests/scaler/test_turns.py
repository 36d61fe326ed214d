"""`rotate` and `flip`."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scaler import Color, Frame, Scaler, pixel_format, resize
from scaler.turn import Turn
from tests import oracle
from tests.scaler.strategies import formats, samplings, seeds, sitings, sizes, turns
from tests.scaler.test_accuracy import bound
from tests.support import frame_of, levels, noise

CHROMA_420 = ["yuv420p", "nv12", "p010le", "yuva420p", "yuv420p12le"]


def sites(siting):
    return Fraction(siting == "center", 2), Fraction(siting != "topleft", 2)


def turned_sites(size, siting, turn):
    """Where the first chroma sample of a 4:2:0 picture lies once that is turned."""
    places = np.meshgrid(
        *(np.arange(0, side, 2) + site for side, site in zip(size, sites(siting), strict=True))
    )
    pixels = np.meshgrid(*map(np.arange, size))
    x, y = (
        oracle.turned(chroma, **turn)[0, 0] - oracle.turned(luma, **turn)[0, 0]
        for chroma, luma in zip(places, pixels, strict=True)
    )
    steps = [oracle.turned(axis, **turn) for axis in np.meshgrid(np.arange(2), np.arange(2))]
    across, down = (
        [step[0, 1] - step[0, 0] for step in steps],
        [step[1, 0] - step[0, 0] for step in steps],
    )
    return x * across[0] + y * across[1], x * down[0] + y * down[1]


@settings(max_examples=400)
@given(formats, sizes, st.none() | sizes, samplings, turns, sitings, seeds)
def test_it_scales_the_turned_picture(format, source, size, sampling, turn, siting, seed):
    frame, layout = noise(source, format, seed), pixel_format(format)
    upright = source[::-1] if turn["rotate"] % 180 else source
    size, given = size or upright, levels(frame)
    result = levels(resize(frame, size, siting=siting, **sampling, **turn))
    for name, component in layout.components.items():
        samples = oracle.turned(given[name], **turn)
        if component.subsampling == (1, 1):
            exact = oracle.scale(samples, upright, size, **sampling)
        elif component.subsampling == (2, 2) and sampling["filter"] != "nearest":
            axes = zip(
                upright, size, sites(siting), turned_sites(source, siting, turn), strict=True
            )
            across, down = (
                oracle.axis(s, d, pitch=2, site=to, source_site=at, **sampling)
                for s, d, to, at in axes
            )
            exact = down @ samples @ across.T
        else:
            continue
        error = abs(result[name] - exact.clip(0, 2**layout.depth - 1)).max()
        assert error <= bound(layout.depth, sampling["filter"]), name


@settings(max_examples=300)
@given(
    *[st.sampled_from([*CHROMA_420[:2], "yuv422p", "yuyv422", "uyvy422", "yuv444p"])] * 2,
    *(st.sampled_from([(60, 44), (61, 45)]), st.sampled_from([(23, 30), (40, 40), (90, 77)])),
    *(turns, sitings, sitings, st.sampled_from([None, (3, 4, 38, 39)])),
    st.sampled_from(["stretch", "contain", "cover"]),
)
def test_every_sample_comes_from_where_the_geometry_says(
    format, out_format, source, size, turn, siting, out_siting, crop, fit
):
    def places(format, size, siting):
        axes = zip(size, pixel_format(format).subsampling, sites(siting), strict=True)
        return np.meshgrid(
            *(
                np.arange(0, side, pitch) + 0.5 + float(site) * (pitch - 1)
                for side, pitch, site in axes
            )
        )

    (x, y), luma = places(format, source, siting), places("gray", source, siting)
    frame = frame_of(source, format, Y=2 * luma[0] + 2 * luma[1], U=4 * x, V=4 * y)
    options = {"siting": siting, "out_siting": out_siting, "out_format": out_format, "crop": crop}
    scaler = Scaler(source, size, format, fit=fit, antialias=False, **options, **turn)
    result, geometry = levels(scaler.scale(frame)), scaler.geometry
    left, top, width, height = geometry.content
    for name, shares in (("Y", (2, 2)), ("U", (4, 0)), ("V", (0, 4))):
        x, y = places("gray" if name == "Y" else out_format, size, out_siting)
        inner = (abs(x - left - width / 2) < width / 3) & (abs(y - top - height / 2) < height / 3)
        for at in list(zip(*np.nonzero(inner), strict=True))[::37]:
            expected = np.dot(shares, geometry.to_source(x[at], y[at]))
            assert result[name][at] == pytest.approx(expected, abs=0.61), name


@given(
    turns,
    sizes,
    st.sampled_from(["u1", "u2", "3u1", "u4", "3u2", "u8", "3u4", "17u1"]),
    st.integers(1, 3),
)
def test_a_turn_alone_moves_whole_pixels(turn, size, pixel, threads):
    data = np.random.default_rng(0).bytes(size[0] * size[1] * np.dtype(pixel).itemsize)
    array = np.frombuffer(data, np.dtype(pixel).base).reshape(size[1], size[0], -1)
    result = resize(array, channels=array.shape[2], threads=threads, **turn)
    assert np.array_equal(result, oracle.turned(array, **turn))


@given(turns, turns)
def test_two_turns_make_one(first, second):
    array, both = np.arange(6).reshape(2, 3), Turn.of(**first).then(Turn.of(**second))
    assert np.array_equal(
        resize(array, **both.options), oracle.turned(oracle.turned(array, **first), **second)
    )


@given(turns)
def test_a_box_maps_back_with_its_corners_in_order(turn):
    picture = np.zeros((60, 100), np.uint8)
    picture[10:20, 30:70] = 255
    scaler = Scaler((100, 60), (200, 200), "gray", fit="contain", filter="nearest", **turn)
    rows, columns = np.nonzero(scaler.scale(picture))
    box = columns.min(), rows.min(), columns.max() + 1, rows.max() + 1
    assert scaler.geometry.box_to_source(*box) == pytest.approx((30, 10, 70, 20))


def test_sizes_and_aspects_are_those_of_the_turned_picture():
    assert Scaler((64, 32), width=16, rotate=90, pixel_aspect=2).size == (16, 64)
    geometry = Scaler((64, 32), rotate=-90, pixel_aspect=2).geometry
    assert (geometry.size, geometry.pixel_aspect) == ((32, 64), Fraction(1, 2))


def test_a_turn_changes_no_guess_about_colour():
    assert resize(Frame.empty((1024, 576), "yuv420p"), rotate=90).color == Color(
        "bt601", "limited", "left"
    )
