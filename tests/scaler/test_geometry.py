from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scaler import Frame, Scaler, resize
from tests.scaler.strategies import formats, samplings, sizes
from tests.support import frame_of, levels, noise


@pytest.mark.parametrize(
    ("source", "options", "size", "aspect"),
    [
        ((352, 288), {}, (352, 288), 1),
        ((352, 288), {"width": 704}, (704, 576), 1),
        ((352, 288), {"height": 1080}, (1320, 1080), 1),
        ((352, 288), {"width": 10, "height": 20}, (10, 20), 1),
        ((352, 288), {"height": 288, "pixel_aspect": Fraction(12, 11)}, (384, 288), 1),
        ((640, 360), {"factor": 0.5, "pixel_aspect": 2}, (320, 180), 2),
        ((640, 360), {"size": (64, 36), "pixel_aspect": 2}, (64, 36), 1),
        ((10, 10), {"factor": 0.35}, (4, 4), 1),
        ((640, 360), {"crop": (0, 0, 100, 50), "width": 50}, (50, 25), 1),
        ((16384, 2), {"width": 16}, (16, 1), 1),
    ],
)
def test_the_output_size(source, options, size, aspect):
    geometry = Scaler(source, **options).geometry
    assert (geometry.size, geometry.pixel_aspect) == (size, aspect)


@pytest.mark.parametrize(
    ("options", "crop", "content"),
    [
        ({"fit": "stretch"}, (0, 0, 352, 288), (0, 0, 1920, 1080)),
        ({"fit": "contain"}, (0, 0, 352, 288), (300, 0, 1320, 1080)),
        ({"fit": "contain", "pixel_aspect": 2}, (0, 0, 352, 288), (0, 146, 1920, 786)),
        ({"fit": "inside"}, (0, 0, 352, 288), (0, 0, 1320, 1080)),
        ({"fit": "cover"}, (0, 45, 352, 198), (0, 0, 1920, 1080)),
        ({"fit": "cover", "pixel_aspect": 2}, (48, 0, 256, 288), (0, 0, 1920, 1080)),
        ({"fit": "cover", "crop": (10, 20, 160, 160)}, (10, 55, 160, 90), (0, 0, 1920, 1080)),
    ],
)
def test_the_rectangles(options, crop, content):
    geometry = Scaler((352, 288), (1920, 1080), "yuv420p", **options).geometry
    assert (geometry.crop, geometry.content) == (crop, content)


@given(formats, sizes, samplings, st.integers(0, 5), st.integers(0, 5))
def test_a_crop_is_applied_first(format, size, options, x, y):
    frame = noise((50, 40), format)
    part = {}
    for name, samples in levels(frame).items():
        across, down = 50 // samples.shape[1], 40 // samples.shape[0]
        part[name] = samples[2 * y // down :, 2 * x // across :][: 20 // down, : 30 // across]
    cropped = resize(frame, size, crop=(2 * x, 2 * y, 30, 20), **options)
    assert (
        cropped.tobytes() == resize(frame_of((30, 20), format, **part), size, **options).tobytes()
    )


def test_an_odd_crop_moves_chroma_by_half_a_sample():
    frame = frame_of((16, 2), "nv12", Y=np.arange(16), U=np.arange(8) * 10, V=0)
    result = levels(resize(frame, crop=(3, 0, 8, 2)))
    assert result["Y"][0].tolist() == list(range(3, 11))
    assert result["U"][0].tolist() == [15, 25, 35, 45]


@pytest.mark.parametrize(
    ("format", "options", "expected"),
    [
        ("yuv420p", {}, {"Y": 16, "U": 128, "V": 128}),
        ("yuvj420p", {}, {"Y": 0, "U": 128, "V": 128}),
        ("p010le", {}, {"Y": 64, "U": 512, "V": 512}),
        ("uyvy422", {"background": "#ff0000"}, {"Y": 81, "U": 90, "V": 240}),
        ("bgra", {}, {"R": 0, "G": 0, "B": 0, "A": 255}),
        ("argb", {"background": (1, 2, 3, 4)}, {"R": 1, "G": 2, "B": 3, "A": 4}),
        ("gray16le", {"background": "white"}, {"Y": 65535}),
    ],
)
def test_the_padding_has_the_background_colour(format, options, expected):
    result = levels(resize(noise((8, 8), format), (33, 12), fit="contain", **options))
    for name, level in expected.items():
        assert (result[name][:, [0, 1, -2, -1]] == level).all()


@given(formats, sizes, sizes)
def test_contain_writes_every_byte_and_leaves_the_content_alone(format, source, size):
    frame, scaler = noise(source, format), Scaler(source, size, format, fit="contain")
    results = [scaler.scale(frame, out=noise(size, format, seed)) for seed in (1, 2)]
    assert results[0].tobytes() == results[1].tobytes()
    content = scaler.geometry.content
    assert resize(results[0], crop=content).tobytes() == resize(frame, content[2:]).tobytes()


@pytest.mark.parametrize("align", ["center", "origin", "corners"])
def test_a_point_maps_back_to_where_it_was_sampled(align):
    ys, xs = np.mgrid[:100, :120]
    ramps = np.stack([xs * 256, ys * 256, xs], axis=2).astype(np.uint16)
    options = {"crop": (10, 20, 90, 45), "fit": "contain", "align": align}
    scaler = Scaler((120, 100), (300, 300), "rgb48le", **options)
    result = scaler.scale(Frame([ramps], (120, 100), "rgb48le")).planes[0]
    sampled = result[140, 77, :2] / 256 + 0.5
    assert scaler.geometry.to_source(77.5, 140.5) == pytest.approx(sampled, abs=0.01)


def test_a_box_maps_back_without_the_padding():
    geometry = Scaler((352, 288), (1920, 1080), fit="contain").geometry
    assert geometry.box_to_source(0, 0, 1920, 1080) == pytest.approx((0, 0, 352, 288))
    assert geometry.box_to_source(960, 540, 1335, 915) == pytest.approx((176, 144, 276, 244))


@pytest.mark.parametrize(
    ("options", "size", "content", "aspect"),
    [
        ({"size": (1920, 1080)}, (352, 288), (0, 0, 352, 288), 1),
        ({"size": (1920, 100)}, (352, 100), (0, 0, 352, 100), 1),
        ({"width": 1000}, (352, 288), (0, 0, 352, 288), 1),
        ({"width": 176}, (176, 144), (0, 0, 176, 144), 1),
        ({"factor": (2, 0.5)}, (352, 144), (0, 0, 352, 144), 1),
        ({"size": (1920, 1080), "fit": "inside"}, (352, 288), (0, 0, 352, 288), 1),
        ({"size": (1920, 144), "fit": "inside"}, (176, 144), (0, 0, 176, 144), 1),
        ({"size": (400, 300), "fit": "contain"}, (400, 300), (24, 6, 352, 288), 1),
        ({"size": (400, 100), "fit": "cover"}, (352, 100), (0, 0, 352, 100), 1),
        ({"size": (400, 300), "crop": (1, 1, 33, 21)}, (33, 21), (0, 0, 33, 21), 1),
        ({"height": 720, "pixel_aspect": 2}, (352, 288), (0, 0, 352, 288), 2),
        ({"width": 440, "pixel_aspect": 2}, (440, 180), (0, 0, 440, 180), 1),
        ({"width": 200, "pixel_aspect": 0.5}, (176, 288), (0, 0, 176, 288), 1),
    ],
)
def test_a_smaller_source_keeps_its_size(options, size, content, aspect):
    geometry = Scaler((352, 288), format="yuv420p", enlarge=False, **options).geometry
    assert (geometry.size, geometry.content, geometry.pixel_aspect) == (size, content, aspect)


@given(sizes, sizes, st.sampled_from(["stretch", "contain", "cover", "inside"]))
def test_nothing_is_enlarged_or_larger_than_asked(source, size, fit):
    geometry = Scaler(source, size, "yuv420p", fit=fit, enlarge=False).geometry
    assert np.less_equal(geometry.content[2:], geometry.crop[2:]).all()
    assert np.less_equal(geometry.size, size).all()


def test_a_crop_may_have_fractions():
    ramp = np.arange(40, dtype=np.float32)[None]
    assert resize(ramp, crop=(10.25, 0, 8, 1))[0, :3].tolist() == [10.25, 11.25, 12.25]
    assert Scaler((40, 1), crop=(10.25, 0, 8, 1)).geometry.to_source(0, 0) == (10.25, 0)
