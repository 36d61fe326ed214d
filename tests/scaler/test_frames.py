"""What `scale` takes, and what it refuses."""

import copy
import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from scaler import Color, Frame, Scaler, pixel_format, resize
from tests.support import noise

RGB = np.zeros((6, 8, 3), np.uint8)


def test_subsampled_planes_round_up():
    frame = Frame.from_buffer(bytes(561), (19, 19), "I420")
    assert [plane.shape for plane in frame.planes] == [(19, 19), (10, 10), (10, 10)]
    assert frame.format == "yuv420p"


@pytest.mark.parametrize(
    ("alias", "name"), [("YUY2", "yuyv422"), ("NV12", "nv12"), ("P010", "p010le"), ("Y800", "gray")]
)
def test_fourcc_spellings(alias, name):
    assert pixel_format(alias).name == name


def test_a_buffer_is_viewed_in_place_and_held():
    data = bytearray(6)
    frame = Frame.from_buffer(data, (2, 2), "nv12")
    data[5] = 9
    assert frame.planes[1][0, 0, 1] == frame.data[5] == 9
    plane = frame.planes[0]
    del frame
    with pytest.raises(BufferError):
        data.clear()
    assert plane.shape == (2, 2)


def test_strides_offsets_and_bottom_up_rows():
    frame = Frame.from_buffer(bytes(range(20)), (2, 2), "nv12", strides=(-4, 4), offsets=(1, 18))
    assert frame.tobytes() == bytes([5, 6, 1, 2, 18, 19])


def test_a_deep_copy_keeps_planes_and_bytes_together():
    frame = copy.deepcopy(noise((4, 4), "nv12"))
    frame.planes[0][0, 0] = 7
    assert frame.tobytes()[0] == 7


def test_the_result_is_of_the_inputs_kind(backend):
    assert resize(RGB, (4, 3), backend=backend).shape == (3, 4, 3)
    assert resize(RGB[..., :1].copy(), (4, 3), backend=backend).shape == (3, 4, 1)
    assert resize(RGB, (4, 3), out_format="gray", backend=backend).shape == (3, 4)
    assert resize(memoryview(RGB), (4, 3), backend=backend).shape == (3, 4, 3)
    assert resize(RGB, (4, 3), out_format="nv12", backend=backend).format == "nv12"
    assert resize(noise((8, 6), "rgb24"), (4, 3), backend=backend).size == (4, 3)


def test_any_row_stride_works(backend):
    canvas = noise((200, 90), "rgb24").planes[0]
    scaler = Scaler((70, 40), (100, 31), backend=backend)
    for source in (
        canvas[:40, 3:73],
        canvas[79::-2, :70],
        np.broadcast_to(canvas[0, :70], (40, 70, 3)),
    ):
        expected = scaler.scale(source.copy())
        assert np.array_equal(scaler.scale(source), expected)
        # The output's rows lie between the input's without touching them.
        assert np.array_equal(scaler.scale(source, out=canvas[30::-1, 100:]), expected)


def test_resize_packs_an_array_whose_rows_have_gaps():
    image = noise((20, 10), "rgb24").planes[0]
    assert np.array_equal(resize(image[..., ::-1], (9, 9)), resize(image, (9, 9))[..., ::-1])


def test_scaling_into_an_output_allocates_no_frame():
    scaler = Scaler((352, 288), (1920, 1080), "yuv420p", fit="contain")
    source, out = noise((352, 288), "yuv420p"), Frame.empty((1920, 1080), "yuv420p")
    tracemalloc.start()
    assert scaler.scale(source, out=out) is out
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"size": (0, 5)}, ValueError, "width of the output size must be from 1 to 16384, not 0"),
        ({"size": (5, 16385)}, ValueError, "height of the output size"),
        ({"source_size": (-1, 5)}, ValueError, "width of the source size"),
        ({"size": (5.5, 5)}, TypeError, "whole number"),
        ({"size": "1080p"}, TypeError, r"\(width, height\)"),
        ({"factor": 1e9}, ValueError, "output size"),
        ({"factor": 0.001}, ValueError, "output size"),
        ({"factor": math.nan}, ValueError, "factor"),
        ({"factor": "2"}, TypeError, "factor"),
        ({"size": (4, 4), "factor": 2}, ValueError, "size and factor"),
        ({"width": 4, "height": 0}, ValueError, "height"),
        ({"format": "yuv421p"}, ValueError, "unknown pixel format 'yuv421p'"),
        ({"out_format": 3}, TypeError, "pixel format"),
        ({"filter": "cubic"}, ValueError, "filter must be one of"),
        ({"align": "centre"}, ValueError, "align"),
        ({"rounding": None}, ValueError, "rounding"),
        ({"antialias": "no"}, TypeError, "antialias"),
        ({"fit": "fill"}, ValueError, "fit"),
        ({"crop": (4, 0, 5, 6)}, ValueError, "outside the 8x6 source"),
        ({"crop": (0, 0, 0, 6)}, ValueError, "empty"),
        ({"crop": (0, 0, 4)}, TypeError, "crop"),
        ({"background": "reddish"}, ValueError, "background"),
        ({"background": (0, 0, 256)}, ValueError, "background"),
        ({"pixel_aspect": 0}, ValueError, "pixel_aspect"),
        ({"out_matrix": "bt470"}, ValueError, "out_matrix"),
        ({"out_range": "limited"}, ValueError, "rgb24 is always full range"),
        ({"threads": 0}, ValueError, "threads"),
        ({"backend": "cuda"}, ValueError, "backend is 'cuda'"),
    ],
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=message):
        Scaler(**{"source_size": (8, 6), **options})


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("source", "out", "error", "message"),
    [
        (RGB.transpose(1, 0, 2), None, ValueError, r"input has shape \(8, 6, 3\)"),
        (RGB.astype(np.float32), None, TypeError, "float32"),
        (RGB.view(np.int8), None, TypeError, "int8"),
        (RGB[:, ::-1], None, ValueError, "ascontiguousarray"),
        (RGB.tobytes(), None, ValueError, "from_buffer"),
        ([[1, 2]], None, TypeError, "not list"),
        (noise((8, 6), "bgr24"), None, ValueError, "8x6 bgr24>, not 8x6 rgb24"),
        (Frame([RGB], (8, 6), "rgb24", color=Color("x")), None, ValueError, "matrix"),
        (RGB, np.zeros((3, 5, 3), np.uint8), ValueError, "output has shape"),
        (RGB, np.zeros((3, 8, 3), np.uint8)[:, ::2], ValueError, "output has gaps"),
        (RGB, read_only(np.zeros((3, 4, 3), np.uint8)), ValueError, "read-only"),
        (RGB, Frame.from_buffer(bytes(36), (4, 3), "rgb24"), ValueError, "read-only"),
        (RGB, RGB[3:, 4:], ValueError, "overlaps the input"),
    ],
)
def test_bad_pixels_are_named(source, out, error, message, threads, backend):
    with pytest.raises(error, match=message):
        Scaler((8, 6), (4, 3), threads=threads, backend=backend).scale(source, out)


def test_output_planes_may_not_overlap():
    out = Frame.from_buffer(bytearray(4), (2, 2), "nv12", offsets=(0, 2))
    with pytest.raises(ValueError, match="overlap each other"):
        resize(noise((4, 4), "nv12"), (2, 2), out=out)


@pytest.mark.parametrize(
    ("length", "options", "message"),
    [
        (560, {}, "has 560 bytes, but a 19x19 yuv420p frame takes 561"),
        (562, {}, "has 562 bytes"),
        (561, {"strides": (32, 16, 16)}, "takes 922"),
        (999, {"strides": (18, 16, 16)}, "stride is 18"),
        (999, {"offsets": (0, -1, 0)}, "offset"),
    ],
)
def test_a_buffer_that_does_not_fit_is_named(length, options, message):
    with pytest.raises(ValueError, match=message):
        Frame.from_buffer(bytes(length), (19, 19), "yuv420p", **options)


def test_the_library_imports_neither_pyav_nor_zeromq():
    code = "import scaler, sys; sys.exit(bool({'av', 'zmq', 'pipeline'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
