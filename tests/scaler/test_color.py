import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scaler import FORMATS, Color, Frame, Scaler, pixel_format, resize
from tests import oracle
from tests.scaler.strategies import samplings, seeds, sizes
from tests.support import frame_of, levels, noise

FULL_BARS = np.array(list(itertools.product([0, 1], repeat=3)))
BARS = np.concatenate([FULL_BARS, 0.75 * FULL_BARS])
MATRICES, RANGES = list(oracle.LUMA_WEIGHTS), ["limited", "full"]


def bars(values, names, format):
    """Bars 16 pixels wide."""
    subsampling = {name: c.subsampling for name, c in pixel_format(format).components.items()}
    rows = {name: values[:, i].repeat(16 // subsampling[name][0]) for i, name in enumerate(names)}
    return frame_of((16 * len(values), 4), format, **rows)


def middles(frame, names):
    found = levels(frame)
    rows = [found[name][0].reshape(len(BARS), -1) for name in names]
    return np.stack([row[:, row.shape[1] // 2] for row in rows], axis=1)


@pytest.mark.parametrize("factor", [0.5, 1, 2])
@pytest.mark.parametrize("range", RANGES)
@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("rgb", ["bgr24", "rgb48le"])
@pytest.mark.parametrize("yuv", ["yuv420p", "yuyv422", "p010le", "yuv444p12le"])
def test_colour_bars_follow_the_standards(yuv, rgb, matrix, range, factor):
    depth, white = pixel_format(yuv).depth, 2 ** pixel_format(rgb).depth - 1
    rgb_levels = np.round(BARS * white)
    exact = oracle.to_yuv(rgb_levels / white, matrix, range, depth).clip(0, 2**depth - 1)
    options = {"factor": factor, "out_format": yuv, "out_matrix": matrix, "out_range": range}
    encoded = resize(bars(rgb_levels, "RGB", rgb), **options)
    assert np.abs(middles(encoded, "YUV") - exact).max() <= 0.75

    options = {"factor": factor, "out_format": rgb, "matrix": matrix, "range": range}
    decoded = resize(bars(exact.round(), "YUV", yuv), **options)
    exact = oracle.to_rgb(exact.round(), matrix, range, depth).clip(0, 1) * white
    assert np.abs(middles(decoded, "RGB") - exact).max() <= 0.75


@pytest.mark.parametrize("factor", [0.5, 1, 2])
@pytest.mark.parametrize("source", list(itertools.product(MATRICES, RANGES)))
@pytest.mark.parametrize("output", list(itertools.product(MATRICES, RANGES)))
def test_one_yuv_to_another(source, output, factor):
    start = oracle.to_yuv(BARS, *source, 8).round().clip(0, 255)
    exact = oracle.to_yuv(oracle.to_rgb(start, *source, 8), *output, 10).clip(0, 1023)
    frame = bars(start, "YUV", "nv12")
    frame.color = Color(*source)
    options = {"out_matrix": output[0], "out_range": output[1]}
    result = resize(frame, factor=factor, out_format="yuv420p10le", **options)
    assert np.abs(middles(result, "YUV") - exact).max() <= 0.75
    assert result.color[:2] == output


# Pure red at 2x2, by BT.601: Y 81, U 90, V 240 in limited range, and 76, 85, 255 in full.
RED = {
    "gray": "4c" * 4,
    "gray16le": "8b4c" * 4,
    "rgb24": "ff0000" * 4,
    "bgr24": "0000ff" * 4,
    "rgba": "ff0000ff" * 4,
    "bgra": "0000ffff" * 4,
    "argb": "ffff0000" * 4,
    "abgr": "ff0000ff" * 4,
    "rgb48le": "ffff00000000" * 4,
    "gbrp": "00" * 8 + "ff" * 4,
    "yuv420p": "51515151 5a f0",
    "yuv422p": "51515151 5a5a f0f0",
    "yuv444p": "51515151 5a5a5a5a f0f0f0f0",
    "yuvj420p": "4c4c4c4c 55 ff",
    "yv12": "51515151 f0 5a",
    "yuva420p": "51515151 5a f0 ffffffff",
    "nv12": "51515151 5af0",
    "nv21": "51515151 f05a",
    "yuyv422": "515a51f0" * 2,
    "uyvy422": "5a51f051" * 2,
    "yuv420p10le": "4601" * 4 + "6901 c003",
    "yuv420p12le": "1805" * 4 + "a305 000f",
    "p010le": "8051" * 4 + "405a 00f0",
}


@pytest.mark.parametrize("format", RED)
def test_red_has_these_bytes(format):
    red = Frame.from_buffer(bytes.fromhex(RED["rgb24"]), (2, 2), "rgb24")
    assert resize(red, out_format=format).tobytes() == bytes.fromhex(RED[format])
    if "gray" not in format:
        frame = Frame.from_buffer(bytes.fromhex(RED[format]), (2, 2), format)
        assert np.abs(resize(frame, out_format="rgb24").planes[0] - [255.0, 0, 0]).max() <= 1


@pytest.mark.parametrize("source", FORMATS)
def test_every_format_converts_to_every_other(source):
    orange = frame_of((5, 3), "rgb24", R=200, G=120, B=40)
    start = resize(orange, out_format=source)
    for output, size in itertools.product(FORMATS, [(3, 2), (9, 7)]):
        back = resize(resize(start, size, out_format=output), out_format="rgb24").planes[0]
        expected = [135.0] * 3 if "gray" in source or "gray" in output else [200.0, 120, 40]
        assert np.abs(back - expected).max() <= 2, output


SAME_PICTURE = [
    ("yuv420p", "nv12"),
    ("yuv420p", "nv21"),
    ("yuv420p", "yv12"),
    ("yuv420p", "yuva420p"),
    ("yuv422p", "yuyv422"),
    ("yuv422p", "uyvy422"),
    ("yuv420p10le", "p010le"),
    ("rgb24", "rgba"),
    ("rgb24", "abgr"),
    ("rgb24", "gbrp"),
]


@given(st.sampled_from(SAME_PICTURE), sizes, sizes, samplings, seeds, st.integers(0, 4))
def test_the_layout_never_changes_the_picture(pair, source, size, options, seed, target):
    out_format = [None, *pair, "bgr24", "yuv420p"][target]
    first = noise(source, pair[0], seed)
    second = frame_of(source, pair[1], **levels(first), A=255)
    one, other = (
        levels(resize(f, size, out_format=out_format, **options)) for f in (first, second)
    )
    for name in one:
        assert np.array_equal(one[name], other[name])


@pytest.mark.parametrize("size", [(50, 31), (211, 140)])
@pytest.mark.parametrize("filter", ["bilinear", "lanczos"])
def test_converting_while_scaling_rounds_once(size, filter):
    source = (96, 64)
    rgb = np.random.default_rng(0).uniform(0.3, 0.7, (64, 96, 3))
    yuv = np.moveaxis(oracle.to_yuv(rgb, "bt601", "limited", 8).round(), 2, 0)
    frame = frame_of(source, "yuv444p", **dict(zip("YUV", yuv, strict=True)))
    scaled = np.stack([oracle.scale(plane, source, size, filter=filter) for plane in yuv], axis=2)
    exact = oracle.to_rgb(scaled, "bt601", "limited", 8) * 255
    result = resize(frame, size, filter=filter, out_format="rgb24")
    assert np.abs(result.planes[0] - exact).max() <= 0.6


def test_a_change_of_matrix_does_not_blur_chroma():
    frame = frame_of((32, 2), "yuv420p", Y=128, U=[100, 156] * 8, V=128)
    assert set(levels(resize(frame, out_matrix="bt709"))["U"].ravel()) == {99, 157}


def test_nearest_gives_each_pixel_the_chroma_that_covers_it():
    frame = frame_of((8, 2), "yuv420p", Y=0, U=[1, 2, 3, 4], V=0)
    options = {"filter": "nearest", "out_format": "yuv444p"}
    assert levels(resize(frame, **options))["U"][0].tolist() == [1, 1, 2, 2, 3, 3, 4, 4]
    assert levels(resize(frame, crop=(1, 0, 4, 2), **options))["U"][0].tolist() == [1, 2, 2, 3]


def test_p010_keeps_its_low_bits_zero():
    frame = Frame.from_buffer(np.random.default_rng(0).bytes(2400), (40, 20), "p010le")
    for size, filter in itertools.product([(40, 20), (77, 9)], ["nearest", "lanczos"]):
        assert not any((plane & 63).any() for plane in resize(frame, size, filter=filter).planes)


@pytest.mark.parametrize(
    ("size", "format", "options", "expected"),
    [
        ((352, 288), "yuv420p", {}, ("bt601", "limited", "left")),
        ((1280, 720), "yuv420p", {}, ("bt709", "limited", "left")),
        ((1280, 720), "yuvj420p", {}, ("bt601", "full", "center")),
        ((352, 288), "yuvj420p", {"out_format": "yuv420p"}, ("bt601", "full", "center")),
        ((352, 288), "rgb24", {"out_format": "nv12"}, ("bt709", "limited", "left")),
        ((352, 288), "nv12", {"out_format": "bgr24"}, (None, "full", None)),
        ((352, 288), "nv12", {"matrix": "bt2020", "range": "full"}, ("bt2020", "full", "left")),
    ],
)
def test_the_output_is_tagged_with_what_was_assumed(size, format, options, expected):
    scaler = Scaler(size, (1920, 1080), format, **options)
    assert scaler.scale(noise(size, format)).color[:3] == scaler.out_color()[:3] == expected


def test_a_frames_tags_beat_the_guess_and_arguments_beat_the_tags():
    frame = frame_of((2, 2), "yuv420p", Y=63, U=102, V=240)  # BT.709's red
    frame.color = Color("bt709", transfer=16, primaries=9)
    tagged = resize(frame, out_format="rgb24")
    assert tagged.planes[0][0, 0].tolist() == [255, 1, 0]
    assert (tagged.color.transfer, tagged.color.primaries) == (16, 9)
    assert resize(frame, out_format="rgb24", matrix="bt601").planes[0][0, 0].tolist() == [233, 0, 2]


@pytest.mark.parametrize("filter", ["bilinear", "lanczos"])
@pytest.mark.parametrize("format", ["rgba", "yuva420p"])
def test_premultiplying_avoids_halos(format, filter):
    image = np.zeros((16, 16, 4), np.uint8)
    image[:, :8], image[:, 8:] = (200, 200, 200, 255), (0, 0, 0, 0)
    frame = resize(Frame([image], (16, 16), "rgba"), out_format=format)
    options = {"filter": filter, "out_format": "rgba"}
    plain, weighed = (resize(frame, (80, 16), premultiply=p, **options).planes[0] for p in (0, 1))
    visible = weighed[..., 3] > 0
    assert np.array_equal(plain[..., 3], weighed[..., 3])
    assert np.abs(weighed[visible][:, :3] - 200.0).max() <= 1
    assert plain[visible][:, :3].min() < 100


def test_premultiplied_scaling_matches_float64():
    frame, size = noise((40, 30), "rgba"), (71, 19)
    source, result = levels(frame), levels(resize(frame, size, premultiply=True))
    alpha = oracle.scale(source["A"], frame.size, size)
    for name in "RGB":
        exact = oracle.scale(source[name] * source["A"], frame.size, size) / alpha
        assert np.abs(result[name] - exact).max() <= 0.51
