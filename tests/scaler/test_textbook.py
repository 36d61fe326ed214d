"""The worked examples of docs/filters.md."""

import numpy as np
import pytest

from scaler import Scaler, resize
from tests.support import levels, noise


def row(*values):
    return np.array([values], np.uint8)


def test_origin_bilinear_doubles_four_by_four(backend):
    image = np.arange(1, 17, dtype=np.uint8).reshape(4, 4)
    # Doubling the input keeps the halves whole.
    exact = resize(image * 2, (8, 8), align="origin", backend=backend) / 2
    assert exact[0].tolist() == [1, 1.5, 2, 2.5, 3, 3.5, 4, 4]
    assert exact[-1].tolist() == [13, 13.5, 14, 14.5, 15, 15.5, 16, 16]
    rounded = resize(image, (8, 8), align="origin", backend=backend)
    assert rounded[0].tolist() == [1, 2, 2, 3, 3, 4, 4, 4]


def test_origin_nearest_halving_keeps_even_rows_and_columns(backend):
    image = np.arange(36, dtype=np.uint8).reshape(6, 6)
    result = resize(image, (3, 3), filter="nearest", align="origin", backend=backend)
    assert np.array_equal(result, image[::2, ::2])


@pytest.mark.parametrize(
    ("rounding", "expected"),
    [("floor", b"aabbcc"), ("half_down", b"aabbcc"), ("half_up", b"abbccc")],
)
def test_origin_nearest_doubling(rounding, expected):
    result = resize(row(*b"abc"), (6, 1), filter="nearest", align="origin", rounding=rounding)
    assert result.tobytes() == expected


@pytest.mark.parametrize("options", [{}, {"align": "origin", "rounding": "floor"}])
@pytest.mark.parametrize("k", [2, 3, 5, 7, 49])
def test_a_whole_number_enlargement_fills_equal_blocks(k, options):
    image = noise((23, 5), "rgb24").planes[0]
    result = resize(image, factor=k, filter="nearest", **options)
    assert np.array_equal(result, image.repeat(k, axis=0).repeat(k, axis=1))


def test_nearest_goes_by_pixel_centres():
    assert resize(row(0, 1, 2, 3, 4), (3, 1), filter="nearest").tolist() == [[0, 2, 4]]


def test_corners_keeps_the_ends():
    assert resize(row(0, 90), (4, 1), align="corners").tolist() == [[0, 30, 60, 90]]


def test_area_weighs_by_coverage():
    assert resize(row(0, 30, 90), (2, 1), filter="area").tolist() == [[10, 70]]


def test_a_factor_for_each_axis():
    assert Scaler((101, 75), factor=[1.5, 0.5]).size == (152, 38)


@pytest.mark.parametrize("format", ["rgba", "bgra", "argb", "abgr", "yuva420p"])
def test_alpha_scales_as_a_plain_channel(format):
    frame = noise((101, 75), format)
    alpha = levels(frame)["A"].astype(np.uint8)
    assert np.array_equal(levels(resize(frame, (152, 38)))["A"], resize(alpha, (152, 38)))
