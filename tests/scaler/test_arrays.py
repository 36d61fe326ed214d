"""`resize` on arrays of any type and any number of channels, against float64."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from scaler import Preprocessor, Scaler, backends, resize
from tests import oracle
from tests.scaler.strategies import FILTERS, samplings, seeds, sizes, turns

# The error beyond the oracle's, with values up to `top`.
BLENDED = {
    "uint8": (255, 0.6),
    "uint16": (65535, 16),
    "int8": (127, 0.501),
    "int16": (32767, 0.6),
    ">i2": (32767, 0.6),
    "float16": (1, 1e-3),
    "float32": (1, 3e-6),
    "float64": (1, 1e-12),
}
OPAQUE = ["bool", "int32", "int64", "uint64", "complex128", "datetime64[s]", "S3", "<u2,<f4", "f4"]

channel_counts = st.sampled_from([1, 1, 2, 3, 3, 4, 4, 5, 7, 19])


def random_array(size, channels, dtype, seed=0):
    top, dtype = BLENDED[dtype][0], np.dtype(dtype)
    values = np.random.default_rng(seed).uniform(
        -top * (dtype.kind != "u"), top, (*size[::-1], channels)
    )
    return values.astype(dtype)


def any_bytes(size, channels, dtype, seed):
    data = np.random.default_rng(seed).bytes(
        size[0] * size[1] * channels * np.dtype(dtype).itemsize
    )
    array = np.frombuffer(data, np.uint8) & (1 if dtype == "bool" else 255)
    return array.view(dtype).reshape(size[1], size[0], channels)


@settings(max_examples=500)
@given(st.sampled_from(list(BLENDED)), channel_counts, sizes, sizes, samplings, turns, seeds)
def test_every_type_stays_within_its_bound(dtype, channels, source, size, sampling, turn, seed):
    array = random_array(source, channels, dtype, seed)
    result = resize(array, size, channels=channels, **sampling, **turn)
    exact = oracle.scale_array(oracle.turned(array, **turn), size, **sampling)
    if array.dtype.kind != "f":
        exact = exact.clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    assert (result.dtype, result.shape) == (array.dtype, exact.shape)
    assert abs(result - exact).max() <= BLENDED[dtype][1]


@settings(max_examples=250)
@given(
    st.sampled_from(["uint8", "uint16", "float32", "float64"]),
    *(channel_counts, sizes, sizes, samplings, turns, st.booleans(), st.booleans()),
)
def test_light_and_alpha_against_float64(
    dtype, channels, source, size, sampling, turn, linear, weighs
):
    white, array = BLENDED[dtype][0], abs(random_array(source, channels, dtype))
    colors = slice(0, 3) if channels == 4 else slice(None)
    if channels == 4:  # where little is left of alpha, any error is magnified
        array[..., 3] = array[..., 3] * 0.25 + white * 0.75
    options = {"linear": linear, "premultiply": weighs, "channels": channels}
    result = resize(array, size, **options, **sampling, **turn) / white

    values = oracle.turned(array, **turn) / white
    alpha = values[..., 3:] if weighs and channels == 4 else np.ones_like(values[..., :1])
    light = oracle.to_light(values[..., colors]) if linear else values[..., colors]
    light, share = (oracle.scale_array(each, size, **sampling) for each in (light * alpha, alpha))
    exact = oracle.scale_array(values, size, **sampling)
    exact[..., colors] = oracle.to_signal(light / share) if linear else light / share
    exact = exact if array.dtype.kind == "f" else exact.clip(0, 1)
    assert (
        abs(result - exact).max()
        <= {255: 0.6 / 255, 65535: 16 / 65535, 1: 1e-3 if linear else 1e-5}[white]
    )


@settings(max_examples=400)
@given(
    st.sampled_from(["float32"] * 5 + list(BLENDED)),
    *(channel_counts, sizes, sizes, samplings, turns, seeds, st.integers(1, 3)),
    st.fixed_dictionaries({"linear": st.booleans(), "premultiply": st.booleans()}),
    st.sampled_from(["plain", "holes", "any bits"]),
)
def test_all_backends_give_the_same_bits(
    dtype, channels, source, size, sampling, turn, seed, threads, extra, kind
):
    array = (any_bytes if kind == "any bits" else random_array)(source, channels, dtype, seed)
    if kind == "holes" and array.dtype.kind == "f":
        array.ravel()[seed % 5 :: 97] = np.resize(
            [np.nan, np.inf, -np.inf, -0.0], array.ravel()[seed % 5 :: 97].size
        )
    options = {"channels": channels, "fit": "contain", **sampling, **turn, **extra}
    expected = resize(array, size, backend="numpy", **options).tobytes()
    for backend in backends()[:-1]:
        assert (
            resize(array, size, backend=backend, threads=threads, **options).tobytes() == expected
        ), backend


@given(st.sampled_from(OPAQUE), channel_counts, sizes, sizes, samplings, turns, seeds)
def test_nearest_keeps_the_values_of_any_type(dtype, channels, source, size, sampling, turn, seed):
    array, sampling = any_bytes(source, channels, dtype, seed), sampling | {"filter": "nearest"}
    upright = oracle.turned(array, **turn)
    rows, columns = (
        oracle.axis(s, d, **sampling).argmax(axis=1)
        for s, d in zip(upright.shape, size[::-1], strict=False)
    )
    for backend in backends():
        result = resize(array, size, channels=channels, backend=backend, **sampling, **turn)
        assert (result.dtype, result.tobytes()) == (
            array.dtype,
            upright[rows][:, columns].tobytes(),
        )


@settings(max_examples=200)
@given(sizes, sizes, st.integers(1, 4), samplings, seeds, st.sampled_from(["float32", "float64"]))
def test_a_nan_spreads_only_as_far_as_the_filter_reaches(
    source, size, channels, sampling, seed, dtype
):
    array, (x, y) = random_array(source, channels, dtype), np.remainder(seed, source)
    array[y, x, 0] = np.nan

    def reached(sampling):
        sides = zip(source[::-1], size[::-1], strict=True)
        down, across = (abs(oracle.axis(*pair, **sampling)) > 1e-13 for pair in sides)
        return np.outer(down[:, y], across[:, x])

    result, filter = np.isnan(resize(array, size, **sampling)), sampling["filter"]
    # These cross zero between two samples, where rounding decides. A B-spline reaches as far.
    crosses = filter == "mitchell" or (filter[0] == "cubic" and filter[1] > 0)
    assert (result[..., 0] >= reached(sampling)).all()
    assert (
        result[..., 0] <= reached(sampling | {"filter": ("cubic", 1, 0)} if crosses else sampling)
    ).all()
    assert not result[..., 1:].any()


@pytest.mark.parametrize("filter", FILTERS)
def test_floats_are_not_clamped(filter):
    step = np.repeat([[-1e30, 3e30]], 6, axis=1).astype(np.float32)
    result = resize(step, (50, 1), filter=filter)
    assert result[0, [0, -1]] == pytest.approx([-1e30, 3e30], rel=1e-6)
    assert (result.max() > 3.01e30) == (filter not in ("nearest", "bilinear", "area"))
    assert resize(step.astype(float) * 1e200, (5, 1), filter=filter)[0, 0] < -0.8e230


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2"])
def test_the_largest_integer_is_white_in_linear_light(dtype):
    white = np.iinfo(dtype).max
    [[mean]] = resize(np.array([[0, white]], dtype), (1, 1), linear=True)
    assert abs(mean - 0.735357 * white) < 1  # sRGB's code for half the light


def test_an_infinity_stays_one():
    depths = np.float32([[1, 1, np.inf, np.inf, 1, 1]] * 40)
    assert set(resize(depths, (18, 120)).ravel().round(3)) == {1, np.inf}


@pytest.mark.parametrize("shape", [(0, 6, 8, 3), (1, 6, 8, 1), (3, 6, 8, 5)])
@pytest.mark.parametrize("dtype", ["uint8", "float16"])
def test_a_batch_is_its_images(shape, dtype):
    batch = np.random.default_rng(0).uniform(0, 255, shape).astype(dtype)[:, :, ::-1]
    result, out = resize(batch, (5, 4)), np.empty((shape[0], 4, 5, shape[3]), dtype)
    assert (result.shape, result.dtype) == (out.shape, dtype)
    assert all(np.array_equal(a, resize(b, (5, 4))) for a, b in zip(result, batch, strict=True))
    assert resize(batch, (5, 4), out=out) is out
    assert np.array_equal(out, result)


def test_many_channels_are_each_scaled_alone():
    features = random_array((14, 9), 600, "uint8")
    result = resize(features, (30, 4), channels=600, filter="bicubic")
    assert np.array_equal(result[..., 577], resize(features[..., 577], (30, 4), filter="bicubic"))


class Tensor:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


def test_whatever_numpy_can_view_is_taken():
    array = random_array((8, 6), 3, "uint8")
    for like in (Image.fromarray(array), Tensor(array), memoryview(array)):
        for result in (resize(like, (5, 4)), Scaler((8, 6), (5, 4)).scale(like)):
            assert type(result) is np.ndarray
            assert np.array_equal(result, resize(array, (5, 4)))
    labels = Image.fromarray(array).quantize(4)
    assert set(resize(labels, (30, 30), filter="nearest").ravel()) == {0, 1, 2, 3}
    with pytest.raises(ValueError, match="palette"):
        resize(labels, (30, 30))


@pytest.mark.parametrize(
    ("dtype", "channels", "background", "pixel"),
    [
        ("float32", 1, "black", [0]),
        ("float32", 4, "#ff0000", [1, 0, 0, 1]),
        ("float64", 2, (np.inf, -2.5), [np.inf, -2.5]),
        ("int64", 1, -100, [-100]),
        ("bool", 5, "black", [False] * 5),
        ("uint8", 1, 255, [255]),
        ("uint16", 3, 700, [700] * 3),
    ],
)
def test_an_arrays_padding(dtype, channels, background, pixel):
    array = np.ones((2, 2, channels), dtype)
    result = resize(array, (6, 4), fit="contain", background=background, filter="nearest")
    assert (result[:, [0, 5]] == pixel).all()
    assert (result[:, 1:5] == 1).all()


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "HSV"])
def test_a_pillow_image_in_other_colours_does_not_pass_for_rgb(mode):
    image = Image.new("RGB", (8, 6), "red").convert(mode)
    assert np.array_equal(resize(image, (8, 6), filter="nearest"), image)
    for call in (
        Preprocessor((4, 4)),
        Scaler((8, 6), (4, 4), channels=len(image.getbands())).scale,
        lambda image: resize(image, (4, 4), filter="nearest", out_format="gray"),
    ):
        with pytest.raises(ValueError, match=r"convert\('RGB'\)"):
            call(image)


def test_three_channels_of_uint16_are_rgb_or_in_the_order_that_is_named():
    array, options = random_array((8, 6), 3, "uint16"), {"fit": "contain", "background": "#ff0000"}
    expected = resize(array, (5, 9), **options)
    assert np.array_equal(Scaler((8, 6), (5, 9), dtype="uint16", **options).scale(array), expected)
    assert np.array_equal(resize(array, (5, 4), format="bgr24"), resize(array, (5, 4)))
    for keep_depth in (False, True):
        rgb, bgr = (Preprocessor((4, 4), format=f, keep_depth=keep_depth) for f in (None, "bgr24"))
        assert np.array_equal(bgr(array[..., ::-1]), rgb(array))


@pytest.mark.parametrize(("keep_depth", "number", "value"), [(True, 7.5, 3.5), (False, 255, 0.25)])
def test_a_models_padding_can_be_a_number(keep_depth, number, value):
    options = {"fit": "contain", "mean": 0.5, "std": 2, "keep_depth": keep_depth}
    tensor = Preprocessor((4, 4), background=number, **options)(np.zeros((2, 4), "uint8"))
    assert (tensor[0, :, 0] == value).all()


def test_a_scaler_takes_the_type_and_the_channels():
    array = random_array((8, 6), 2, "float32")
    scaler = Scaler((8, 6), (5, 4), dtype="float32", channels=2)
    assert np.array_equal(scaler.scale(array), resize(array, (5, 4)))


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "message"),
    [
        ((3, 48, 64), "f4", {}, "channels last.*channels=64"),
        ((8, 48, 64), "u1", {}, r"\[..., None\]"),
        ((2, 3, 48, 64), "f4", {}, "ambiguous"),
        ((1, 21, 32, 32), "f4", {}, "ambiguous"),
        ((6, 8), "u1", {"dtype": "f4"}, "keeps the array's dtype"),
        ((48,), "f4", {}, "has shape"),
        ((6, 8, 3), "f4", {"channels": 2}, "channels is 2"),
        ((6, 8), "i4", {}, "filter='nearest'"),
        ((6, 8), "bool", {}, "filter='nearest'"),
        ((6, 8), "O", {"filter": "nearest"}, "holds no pixels"),
        ((6, 8, 3), "f4", {"out_format": "gray"}, "cannot be converted"),
        ((6, 8, 4), "f4", {"format": "rgb24"}, "rgb24 has 3 channels"),
        ((6, 8), "f4", {"dtype": "u1"}, "keeps the array's dtype"),
        ((6, 8), "i2", {"background": "white"}, "as a number"),
        ((6, 8), "i2", {"background": 0.5}, "cannot hold"),
        ((6, 8), "u1", {"background": 256}, "cannot hold"),
        ((6, 8, 2), "f4", {"background": (1, 2, 3)}, "a number or 2"),
        ((2, 6, 8, 3), "u1", {"out_format": "nv12"}, "several planes"),
    ],
)
def test_a_wrong_array_is_told_what_to_pass(shape, dtype, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        resize(np.zeros(shape, dtype), (5, 4), **options)
