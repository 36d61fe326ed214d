"""`Preprocessor` against `Scaler` followed by NumPy, and what it refuses."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from scaler import Color, Frame, Preprocessor, Scaler, backends, resize
from scaler.color import PQ
from tests.scaler.strategies import formats, seeds, sizes
from tests.support import frame_of, noise

PACKED = {"rgb": "rgb24", "bgr": "bgr24", "gray": "gray"}
FILTERS = "nearest", "bilinear", "area", "bicubic", "lanczos"
LEVELS = {"dtype": "uint8", "layout": "nhwc"}
PICTURE = noise((90, 60), "rgb24").planes[0]

scalings = st.fixed_dictionaries(
    {
        "filter": st.sampled_from(FILTERS),
        "antialias": st.booleans(),
        "fit": st.sampled_from(["stretch", "contain", "cover"]),
        "background": st.sampled_from(["black", (114, 30, 200)]),
    }
)
forms = st.fixed_dictionaries(
    {
        "dtype": st.sampled_from(["float32", "float16", "uint8"]),
        "layout": st.sampled_from(["nchw", "nhwc"]),
        "channels": st.sampled_from(list(PACKED)),
    }
)


@settings(max_examples=200)
@given(formats, sizes, sizes, scalings, forms, seeds, st.integers(1, 3))
def test_it_equals_scaling_and_then_normalising(format, source, size, scaling, form, seed, threads):
    frame, out_format = noise(source, format, seed), PACKED[form["channels"]]
    scaled = Scaler(source, size, format, out_format=out_format, out_range="full", **scaling)
    expected = np.atleast_3d(scaled.scale(frame).planes[0])
    if form["dtype"] != "uint8":
        mean, std = np.float32([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[
            :, : expected.shape[2]
        ]
        expected = ((expected.astype(np.float32) / 255 - mean) / std).astype(form["dtype"])
        form = {**form, "mean": mean, "std": std}
    if form["layout"] == "nchw":
        expected = expected.transpose(2, 0, 1)
    for backend in backends():
        batch = Preprocessor(size, backend=backend, threads=threads, **scaling, **form)(frame)
        assert (batch.dtype, batch.shape) == (expected.dtype, (1, *expected.shape))
        assert batch.flags.c_contiguous
        assert batch.tobytes() == expected.tobytes(), backend


@pytest.mark.parametrize("layout", ["nchw", "nhwc"])
@pytest.mark.parametrize("std", [1, 0.26862954, (1, 1e-3, -7)])
def test_every_level_becomes_the_float_of_training(layout, std, backend):
    levels = np.arange(259).astype(np.uint8)[None, :, None].repeat(3, axis=2)
    options = {"layout": layout, "mean": (0, 0.456, 1), "std": std, "backend": backend}
    expected = (levels.astype(np.float32) / 255 - np.float32(options["mean"])) / np.float32(std)
    for format in ("rgb24", "bgr24"):  # straight from the plane, and through a stage
        [row] = Preprocessor((259, 1), format=format, **options)(levels)
        assert (row if layout == "nhwc" else row.transpose(1, 2, 0)).tobytes() == expected.tobytes()


def test_channels_and_padding_against_numbers_written_out():
    pixel = np.uint8([[[255, 51, 0]]])
    prepare = Preprocessor((3, 1), fit="contain", background=(0, 0, 255), channels="bgr")
    assert (
        prepare(pixel).round(3).tolist()
        == np.float32([[[[1, 0, 1]], [[0, 0.2, 0]], [[0, 1, 0]]]]).tolist()
    )
    assert Preprocessor((1, 1), format="bgr24", **LEVELS)(pixel).ravel().tolist() == [0, 51, 255]
    white = frame_of((2, 2), "yuv420p", Y=235, U=128, V=128)
    assert Preprocessor((1, 1), channels="gray")(white).item() == 1


def test_a_batch_takes_any_sizes_and_formats():
    prepare = Preprocessor((32, 24), fit="contain", background="gray")
    pictures = [noise((50, 20), "nv12"), PICTURE, PICTURE[::2, ::-1, :1], noise((7, 9), "p010le")]
    out = np.full((8, 3, 24, 32), np.nan, np.float32)
    assert prepare(iter(pictures), out=out[::2]).base is out
    assert np.array_equal(out[::2], np.concatenate([prepare(each) for each in pictures]))
    assert np.isnan(out[1::2]).all()
    assert np.array_equal(prepare(np.stack([PICTURE] * 2)), prepare([PICTURE] * 2))


def test_nothing_gives_an_empty_batch():
    prepare = Preprocessor((8, 6))
    for batch in (prepare([]), prepare(PICTURE, []), prepare(PICTURE, np.empty((0, 4)))):
        assert (batch.shape, batch.dtype) == ((0, 3, 6, 8), np.float32)


@pytest.mark.parametrize("format", ["rgb24", "yuv420p", "yuyv422"])
@pytest.mark.parametrize("fit", ["stretch", "contain", "cover"])
def test_a_whole_box_is_a_crop_and_is_clipped_to_the_frame(format, fit):
    frame = noise((90, 60), format)
    boxes = {(3, 5, 80, 31): (3, 5, 77, 26), (-9, 50.0, 11, 1e9): (0, 50, 11, 10)}
    batch = Preprocessor((20, 20), fit=fit, **LEVELS)(frame, boxes=list(boxes))
    for row, crop in zip(batch, boxes.values(), strict=True):
        assert np.array_equal(
            row, resize(frame, (20, 20), crop=crop, fit=fit, out_format="rgb24").planes[0]
        )


@pytest.mark.parametrize("filter", ["bilinear", "bicubic", "lanczos"])
@pytest.mark.parametrize("box", [(10.25, 7.5, 70.75, 50.125), (30.5, 20, 42.25, 33.75)])
def test_a_fractional_box_is_sampled_where_pillow_samples_it(filter, box, backend):
    gray, size = PICTURE[..., 0], (37, 29)
    image = Image.fromarray(gray.astype(np.float32)).resize(
        size, Image.Resampling[filter.upper()], box
    )
    prepare = Preprocessor(size, filter=filter, channels="gray", dtype="uint8", backend=backend)
    error = prepare(gray, [box])[0, 0] - np.clip(image, 0, 255)
    assert np.abs(error[10:-10, 10:-10]).max() <= 0.6  # its taps also reach outside the box


edges = st.tuples(*[st.floats(-5, 40)] * 2, *[st.floats(40.1, 100)] * 2)
fittings = st.sampled_from(
    [{}, {"fit": "contain"}, {"fit": "cover"}, {"shortest_edge": 40}, {"scaled_size": (50, 20)}]
)


@settings(max_examples=150)
@given(formats, edges, fittings, st.sampled_from(FILTERS), st.booleans())
def test_every_backend_cuts_the_same_box(format, box, fitting, filter, antialias):
    frame, options = noise((90, 60), format), {"filter": filter, "antialias": antialias, **fitting}
    made = [Preprocessor((33, 31), backend=name, **options)(frame, [box]) for name in backends()]
    assert len({batch.tobytes() for batch in made}) == 1


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("format", ["rgb24", "yuv420p"])
@pytest.mark.parametrize(("source", "scaled"), [((700, 90), (311, 40)), ((20, 101), (40, 202))])
def test_the_central_crop_is_that_of_the_whole_scaled_picture(filter, format, source, scaled):
    frame, (left, top) = noise(source, format), (np.array(scaled) - 32) // 2
    whole = resize(frame, scaled, filter=filter, out_format="rgb24").planes[0]
    [row] = Preprocessor((32, 32), shortest_edge=40, filter=filter, **LEVELS)(frame)
    error = row.astype(int) - whole[top : top + 32, left : left + 32]
    assert np.abs(error).max() <= (filter != "nearest")  # the passes may come in another order


@given(st.none() | edges, fittings)
def test_the_geometry_says_where_each_pixel_came_from(box, fitting):
    ramps = np.dstack([*np.meshgrid(np.arange(90), np.arange(60)), np.zeros((60, 90))])
    picture, prepare = (
        (2 * ramps).astype(np.uint8),
        Preprocessor((33, 31), antialias=False, **LEVELS, **fitting),
    )
    geometry = prepare.geometry(picture, box)
    [row] = prepare(picture, box and [box])
    x, y, width, height = geometry.content
    for column, line in ((x, y), (x + width // 3, y + height - 1)):
        place = geometry.to_source(column + 0.5, line + 0.5)
        assert row[line, column, :2] / 2 + 0.5 == pytest.approx(place, abs=0.76)


def test_a_detection_maps_back_to_the_frame():
    frame = Frame.empty((1920, 1080), "nv12")
    geometry = Preprocessor.preset("yolo").geometry(frame)
    assert (geometry.crop, geometry.content) == ((0, 0, 1920, 1080), (0, 140, 640, 360))
    assert geometry.box_to_source(10, 0, 640, 320) == (30, 0, 1920, 540)
    for dtype in (np.uint16, np.float16):  # as a model may give them
        box = geometry.box_to_source(*np.array([10, 20, 637, 433], dtype))
        assert (box, set(map(type, box))) == ((30, 0, 1911, 879), {float})
    geometry = Preprocessor((100, 50)).geometry(frame, (100.5, 200, 300.5, 2000))
    assert geometry.box_to_source(0, 0, 50, 50) == pytest.approx((100.5, 200, 200.5, 1080))


def test_hdr_is_tone_mapped_unless_that_is_turned_off():
    frame = noise((40, 30), "yuv420p10le")
    frame.color = Color("bt2020", transfer=PQ)
    for options, tone_map in (({}, True), ({"tone_map": False}, False)):
        expected = resize(frame, (20, 20), out_format="rgb24", tone_map=tone_map).planes[0]
        assert np.array_equal(Preprocessor((20, 20), **LEVELS, **options)(frame)[0], expected)


@pytest.mark.parametrize("dtype", ["uint16", "float32", "float64"])
@pytest.mark.parametrize("layout", ["nchw", "nhwc"])
@pytest.mark.parametrize("channels", ["gray", "bgr"])
def test_a_depth_map_keeps_its_millimetres(dtype, layout, channels):
    depths, white = np.tile(np.arange(500, 4000), (4, 1)), 65535 if dtype == "uint16" else 1
    options = {"layout": layout, "channels": channels, "mean": 500 / white, "std": 1 / white}
    [row] = Preprocessor((3500, 8), fit="contain", keep_depth=True, **options)(depths.astype(dtype))
    for channel in row if layout == "nchw" else row.transpose(2, 0, 1):
        assert channel[2:6] == pytest.approx(depths - 500, abs=0.01)
        assert channel[[0, 7]] == pytest.approx(-500, abs=0.01)


@given(formats, st.none() | edges, fittings, st.sampled_from(list(PACKED)))
def test_keeping_the_depth_changes_no_more_than_rounding(format, box, fitting, channels):
    smooth = resize(noise((3, 2), "rgb24"), (90, 60))
    frame = resize(Frame([smooth.planes[0] // 2 + 64], (90, 60), "rgb24"), out_format=format)
    plain, deep = (
        Preprocessor((33, 31), channels=channels, keep_depth=keeps, **fitting)(frame, box and [box])
        for keeps in (False, True)
    )
    assert abs(plain - deep).max() < 3 / 255


def test_it_pickles_after_use_and_serves_several_threads():
    mean = [0.5] * 3
    prepare = Preprocessor.preset("clip", size=(30, 30), shortest_edge=32, mean=mean, threads=2)
    mean[0] = 0
    frames = [noise((64 + seed, 48), "nv12", seed) for seed in range(20)]
    expected = prepare(frames)
    with ThreadPoolExecutor(6) as pool:
        rows = pool.map(pickle.loads(pickle.dumps(prepare)), frames * 3)
        assert np.array_equal(np.concatenate(list(rows)), np.concatenate([expected] * 3))


def test_it_lets_other_threads_run():
    prepare, picture = Preprocessor((900, 900), filter="lanczos"), np.zeros((900, 700, 3), np.uint8)
    out, go, ran = prepare(picture), threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(go.wait()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so only a call that gives the lock up lets it run
    try:
        other.start()
        go.set()
        assert any(prepare(picture, out=out) is out and ran for _ in range(200))
    finally:
        sys.setswitchinterval(interval)
        other.join()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 224}, r"size must be \(width, height\)"),
        ({"fit": "inside"}, "fit must be one of stretch, contain, cover"),
        ({"fit": "cover", "shortest_edge": 9}, "only one of fit and shortest_edge"),
        ({"shortest_edge": 0}, "shortest_edge must be from 1"),
        ({"dtype": "float64"}, "dtype must be one of"),
        ({"dtype": "nonsense"}, "dtype must be one of"),
        ({"round_like": "pillow"}, "round_like must be one of"),
        ({"layout": "chw"}, "layout must be one of"),
        ({"channels": "rgba"}, "channels must be one of"),
        ({"mean": (1, 2)}, "mean must be a number or one for each channel"),
        ({"mean": (123.7, 116.3, 103.5)}, "scale of 0 to 1"),
        ({"std": "0.5"}, "std must be a number"),
        ({"std": (1, 0, 1)}, "not finite in float32"),
        ({"std": 1e-6, "dtype": "float16"}, "not finite in float16"),
        ({"mean": 0.5, "dtype": "uint8"}, "need a float dtype"),
        ({"filter": "box"}, "filter must be one of"),
        ({"format": "rgb23"}, "rgb23"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Preprocessor(**{"size": (8, 8), **options})


@pytest.mark.parametrize(
    ("source", "boxes", "message"),
    [
        (PICTURE, [(0, 0, 9, 9), (5, 5, 4, 9)], r"box \[5.0, 5.0, 4.0, 9.0\] is empty"),
        (PICTURE, [(0, 0, 9, 9), (0, 0, np.nan, 9)], "not finite"),
        (PICTURE, (0, 0, 9, 9), r"have shape \(4,\)"),
        (PICTURE, [(0, 0, 9, 9), (1, 2)], "rows of four numbers"),
        ([PICTURE] * 2, [(0, 0, 9, 9)] * 2, "one frame, not from 2"),
        ([PICTURE, PICTURE / 255], None, "must be uint8 or uint16"),
        ("cat.jpg", None, "a Frame or an array, not str"),
        (PICTURE.transpose(2, 0, 1), None, "channels last"),
    ],
)
def test_wrong_input_is_named_before_anything_is_written(source, boxes, message):
    out = np.full((2, 3, 8, 8), 7, np.float32)
    with pytest.raises((TypeError, ValueError), match=message):
        Preprocessor((8, 8))(source, boxes, out=out)
    assert (out == 7).all()


def test_a_wrong_out_is_named():
    prepare, picture = Preprocessor((90, 60), **LEVELS), PICTURE.copy()
    right = np.empty((1, 60, 90, 3), np.uint8)
    for out, message in (
        (right[0], r"shape \(60, 90, 3\), not \(1, 60, 90, 3\)"),
        (right.astype(float), "dtype float64, not uint8"),
        (right[..., ::-1], "gaps or reversed steps"),
        (np.broadcast_to(right, right.shape), "read-only"),
        (picture[None], "overlaps the input"),
        (bytearray(right.size), "not bytearray"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            prepare(picture, out=out)
