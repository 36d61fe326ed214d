"""Other libraries as oracles, for each match that docs/filters.md claims."""

from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from scaler import FORMATS, Frame, pixel_format, resize
from tests.support import levels, noise

PAIRS = [((352, 288), (640, 360)), ((333, 201), (100, 77)), ((64, 200), (201, 63))]
DEPTHS = [("gray", 0.6), ("yuv444p10le", 1), ("yuv444p12le", 1.5), ("gray16le", 16)]


def error(frame, size, expected, **options):
    top = 2 ** pixel_format(frame.format).depth - 1
    return np.abs(levels(resize(frame, size, **options))["Y"] - np.clip(expected, 0, top)).max()


@pytest.mark.parametrize(("source", "size"), PAIRS)
@pytest.mark.parametrize(("format", "bound"), DEPTHS)
@pytest.mark.parametrize("filter", ["bilinear", "bicubic", "lanczos"])
def test_pillow_in_float_mode(filter, format, bound, source, size):
    frame = noise(source, format)
    image = Image.fromarray(levels(frame)["Y"].astype(np.float32))
    expected = np.asarray(image.resize(size, Image.Resampling[filter.upper()]))
    assert error(frame, size, expected, filter=filter) <= bound


@pytest.mark.parametrize(("source", "size"), PAIRS)
def test_opencv_linear_on_floats(source, size):
    frame = noise(source, "gray")
    expected = cv2.resize(levels(frame)["Y"], size, interpolation=cv2.INTER_LINEAR)
    assert error(frame, size, expected, antialias=False) <= 0.52


@pytest.mark.parametrize(("source", "size"), [*PAIRS[:2], ((300, 200), (100, 50))])
def test_opencv_area_on_floats(source, size):
    frame = noise(source, "gray")
    expected = cv2.resize(levels(frame)["Y"], size, interpolation=cv2.INTER_AREA)
    assert error(frame, size, expected, filter="area") <= 0.6


@pytest.mark.parametrize(("source", "size"), [((101, 75), (37, 151)), ((64, 64), (256, 16))])
def test_nearest_of_opencv_and_pillow(source, size):
    image = noise(source, "gray").planes[0]
    assert np.array_equal(
        resize(image, size, filter="nearest", align="origin", rounding="floor"),
        cv2.resize(image, size, interpolation=cv2.INTER_NEAREST),
    )
    pillow = Image.fromarray(image).resize(size, Image.Resampling.NEAREST)
    assert np.array_equal(resize(image, size, filter="nearest"), pillow)


@pytest.mark.parametrize(("source", "size"), PAIRS)
@pytest.mark.parametrize("filter", ["bilinear", "lanczos"])
def test_swscale_away_from_the_edges(filter, source, size):
    frame = resize(noise((source[0] // 4, source[1] // 4), "gray"), source)
    expected = frame.to_av().reformat(*size, interpolation=filter.upper()).to_ndarray()
    difference = resize(frame, size, filter=filter).planes[0].astype(int) - expected
    assert np.abs(difference[8:-8, 8:-8]).max() <= 1


@pytest.mark.parametrize("format", [name for name in FORMATS if name != "yv12"])
@pytest.mark.parametrize("size", [(19, 19), (32, 8)])
def test_layouts_are_those_of_ffmpeg_rawvideo(format, size):
    frame = noise(size, format)
    encoder = av.CodecContext.create("rawvideo", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = *size, format, Fraction(1)
    (packet,) = encoder.encode(frame.to_av())
    assert bytes(packet) == frame.tobytes()


def test_a_pyav_frame_is_viewed_in_place():
    original = av.VideoFrame(19, 19, "yuv420p")
    original.colorspace, original.color_range, original.color_trc = 1, 2, 16
    frame = Frame.from_av(original)
    assert [plane.ctypes.data for plane in frame.planes] == [p.buffer_ptr for p in original.planes]
    assert not frame.planes[0].flags.writeable
    assert frame.color == ("bt709", "full", None, 16, None)
    back = resize(frame, (8, 8)).to_av()
    assert (back.colorspace, back.color_range, back.color_trc) == (1, 2, 16)


def test_a_pyav_frame_with_a_negative_stride_outlives_its_owner():
    frame = noise((19, 7), "yuv420p")
    graph = av.filter.Graph()
    source = graph.add_buffer(width=19, height=7, format="yuv420p", time_base=Fraction(1))
    graph.link_nodes(source, graph.add("vflip"), graph.add("buffersink")).configure()
    graph.push(frame.to_av())
    flipped = Frame.from_av(graph.pull())
    del graph, source
    assert flipped.planes[0].strides[0] < 0
    assert np.array_equal(resize(flipped).planes[0], frame.planes[0][::-1])


def test_yv12_reaches_pyav_as_yuv420p():
    frame = Frame.from_buffer(bytes([1, 2, 3, 4, 50, 60]), (2, 2), "YV12")
    assert Frame.from_av(frame.to_av()).tobytes() == bytes([1, 2, 3, 4, 60, 50])


@pytest.mark.parametrize("code", [8, 11, 12, 13, 14])
def test_a_matrix_that_the_scaler_lacks_is_warned_of(code):
    frame = av.VideoFrame(4, 4, "yuv420p")
    frame.colorspace = code
    with pytest.warns(UserWarning, match=f"code {code}. is not supported"):
        assert Frame.from_av(frame).color.matrix is None


@pytest.mark.parametrize(("source", "size"), PAIRS)
def test_opencv_cubic_on_floats_up_to_the_edges(source, size):
    image = noise(source, "rgb24").planes[0].astype(np.float32)
    result = resize(image, size, filter=("cubic", 0, 0.75), antialias=False, edge="repeat")
    assert abs(result - cv2.resize(image, size, interpolation=cv2.INTER_CUBIC)).max() < 0.02


@pytest.mark.parametrize(("source", "size"), PAIRS)
def test_swscale_bicubic_away_from_the_edges(source, size):
    frame = resize(noise((source[0] // 4, source[1] // 4), "gray"), source)
    expected = frame.to_av().reformat(*size, interpolation="BICUBIC").to_ndarray()
    difference = resize(frame, size, filter=("cubic", 0, 0.6)).planes[0].astype(int) - expected
    assert np.abs(difference[8:-8, 8:-8]).max() <= 1
