"""Rows whose size follows the picture, empty boxes, and converting as FFmpeg does."""

import subprocess
import sys

import av
import numpy as np
import pytest

from scaler import Frame, Preprocessor, Scaler
from tests.support import media, noise

DETR = {
    "image_processor_type": "DetrImageProcessor",
    "size": {"shortest_edge": 80, "longest_edge": 133},
}
QWEN = {"image_processor_type": "Qwen2VLImageProcessor", "min_pixels": 3136, "max_pixels": 50_000}


def picture(width, height):
    return noise((width, height), "rgb24").planes[0]


# As transformers 5 and Ultralytics 8 size them.
@pytest.mark.parametrize(
    ("prepare", "sizes"),
    [
        (
            Preprocessor.from_config(DETR),
            {(64, 48): (106, 80), (192, 108): (133, 75), (50, 301): (22, 133)},
        ),
        (
            Preprocessor.from_config(QWEN),
            {(100, 70): (112, 56), (640, 480): (252, 168), (20, 30): (56, 84)},
        ),
        (
            Preprocessor.preset("yolo", multiple_of=32),
            {(1920, 1080): (640, 384), (333, 500): (448, 640)},
        ),
        (
            Preprocessor.from_config({"image_processor_type": "VideoMAEImageProcessor"}),
            {(320, 240): (224, 224)},
        ),
        (Preprocessor(longest_edge=50, multiple_of=16), {(100, 40): (64, 32)}),
    ],
    ids=["DETR", "Qwen2-VL", "YOLO", "VideoMAE", "padded"],
)
def test_sizes(prepare, sizes):
    for source, size in sizes.items():
        assert prepare(picture(*source)).shape == (1, 3, *size[::-1])
        assert prepare.geometry(picture(*source)).size == size


def test_a_rectangular_letterbox_is_the_middle_of_the_square_one():
    image = picture(192, 108)
    square, narrow = (Preprocessor.preset("yolo", multiple_of=step)(image) for step in (None, 32))
    assert (narrow == square[:, :, 128:-128]).all()


@pytest.mark.parametrize("layout", ["nchw", "nhwc"])
def test_rows_of_several_sizes_are_padded_with_zeros(layout):
    prepare, images = (
        Preprocessor.from_config(DETR, layout=layout),
        [picture(64, 48), picture(48, 64)],
    )
    for row, image in zip(prepare(images), images, strict=True):
        (own,) = prepare(image)
        assert (row[tuple(map(slice, own.shape))] == own).all()
        assert np.count_nonzero(row) == np.count_nonzero(own) < row.size


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fit": "contain"},
        {"size": (8, 8), "multiple_of": 4},
        {"min_pixels": 9, "max_pixels": 4},
        {"longest_edge": 9, "max_pixels": 99},
        {"size": (8, 8), "convert_like": "opencv"},
    ],
    ids=str,
)
def test_options_that_do_not_go_together(options):
    with pytest.raises(ValueError, match=r"size|pixels|multiple_of|convert_like"):
        Preprocessor(**options)


@pytest.mark.parametrize("seed", range(30))
def test_boxes_map_back_as_each_does_alone(seed):
    random = np.random.default_rng(seed)
    turn = {"rotate": int(random.integers(4)) * 90, "flip": random.choice([None, "horizontal"])}
    geometry = Scaler((64, 48), (50, 70), fit=random.choice(["contain", "cover"]), **turn).geometry
    boxes = np.sort(random.uniform(-9, 80, (7, 2, 2)), axis=1).reshape(7, 4)
    assert geometry.boxes_to_source(boxes) == pytest.approx(
        np.array([geometry.box_to_source(*box) for box in boxes])
    )
    assert geometry.boxes_to_source([]).shape == (0, 4)


def test_a_box_in_the_padding_gets_a_row_of_background():
    image, detect, cut = (
        picture(192, 108),
        Preprocessor.preset("yolo"),
        Preprocessor((9, 7), background="white"),
    )
    boxes = detect.geometry(image).boxes_to_source([(10, 10, 90, 60), (10, 200, 90, 300)])
    empty, whole = cut(image, boxes)
    assert (empty == 1).all()
    assert (whole == cut(image, boxes[1:])[0]).all()


@pytest.mark.parametrize(
    "name",
    ["cif/foreman_cif_p.264", "containers/h264_full_range.mp4", "containers/no_duration.webm"],
)
def test_converting_like_ffmpeg(name):
    with av.open(media(name)) as container:
        decoded = next(container.decode(video=0))
    options = {"size": (decoded.width, decoded.height), "dtype": "uint8", "layout": "nhwc"}
    ours = Preprocessor(**options, convert_like="ffmpeg")(Frame.from_av(decoded))[0]
    assert np.abs(ours.astype(int) - decoded.to_ndarray(format="rgb24")).max() <= 3


def test_threads_after_the_main_one_has_returned():
    code = """import threading, numpy, scaler
def work():
    threading.main_thread().join()
    print(scaler.resize(numpy.ones((50, 50), "u1"), (90, 90), threads=3).sum())
threading.Thread(target=work).start()"""
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120
    )
    assert (result.stdout, result.stderr) == ("8100\n", "")


@pytest.mark.parametrize("seed", range(40))
def test_a_box_comes_back_from_the_source_where_it_was(seed):
    dice = np.random.default_rng(seed)
    source, size = (tuple(dice.integers(20, 300, 2).tolist()) for _ in range(2))
    options = {"rotate": 90 * (seed % 4), "flip": [None, "horizontal", "vertical"][seed % 3]}
    options |= {"fit": ["stretch", "contain", "cover"][seed // 4 % 3], "crop": (2, 4, 16, 12)}
    geometry = Scaler(source, size, "gray", **options).geometry
    x, y, width, height = geometry.content
    boxes = (np.sort(dice.random((5, 2, 2)), axis=1) * (width, height) + (x, y)).reshape(5, 4)
    assert np.allclose(geometry.boxes_from_source(geometry.boxes_to_source(boxes)), boxes)
    assert np.allclose(geometry.boxes_from_source([0, 0, *source]), (x, y, x + width, y + height))
    assert geometry.boxes_from_source([]).shape == (0, 4)


def test_the_row_of_an_empty_box_maps_back_to_no_area():
    geometry = Preprocessor((32, 32)).geometry(np.zeros((40, 60, 3), np.uint8), (70, 10, 90, 30))
    assert geometry.boxes_to_source([[0, 0, 32, 32]]).tolist() == [[60, 10, 60, 10]]
