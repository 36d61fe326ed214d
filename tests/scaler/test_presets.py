"""The training recipes, against the steps of their originals done with Pillow and OpenCV."""

import json

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from scaler import Frame, Preprocessor
from tests.support import media, noise

IMAGENET = np.float32([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])
CLIP = np.float32([[0.48145466, 0.4578275, 0.40821073], [0.26862954, 0.26130258, 0.27577711]])


@pytest.fixture(scope="module", params=[(352, 288), (1280, 721), (333, 500), (1003, 400)], ids=str)
def photograph(request):
    with av.open(media("y4m/kodim03_420jpeg_full.y4m")) as container:
        image = next(container.decode(video=0)).to_image()
    return np.asarray(image.resize(request.param, Image.Resampling.LANCZOS))


def levels_apart(batch, pixels, mean=0, std=1):
    return np.abs((batch[0].transpose(1, 2, 0) * std + mean) * 255 - pixels).max().round(2)


def test_yolo_is_within_a_level_of_opencv(photograph):
    prepare = Preprocessor.preset("yolo")
    x, y, width, height = prepare.geometry(photograph).content
    expected = np.full((640, 640, 3), 114)
    expected[y : y + height, x : x + width] = cv2.resize(photograph, (width, height))
    assert levels_apart(prepare(photograph), expected) <= 1


@pytest.mark.parametrize(
    ("name", "edge", "filter", "halved", "normal"),
    [("imagenet", 256, "BILINEAR", round, IMAGENET), ("clip", 224, "BICUBIC", int, CLIP)],
)
def test_a_crop_is_within_two_levels_of_pillow(photograph, name, edge, filter, halved, normal):
    image = Image.fromarray(photograph)
    size = [int(edge * side / min(image.size)) for side in image.size]
    left, top = (halved((side - 224) / 2) for side in size)
    expected = image.resize(size, Image.Resampling[filter]).crop((left, top, left + 224, top + 224))
    assert levels_apart(Preprocessor.preset(name)(photograph), expected, *normal) <= 2


@pytest.mark.parametrize("filter", ["bicubic", "lanczos"])
def test_overshoot_is_clipped_between_the_passes_as_in_pillow(filter, backend):
    picture = noise((150, 97), "rgb24", extremes=True).planes[0]
    for size in ((100, 80), (200, 60), (170, 130)):
        expected = Image.fromarray(picture)
        for step in ((size[0], 97), size):  # PyTorch's order, which Pillow 13 does not always take
            expected = expected.resize(step, Image.Resampling[filter.upper()])
        prepare = Preprocessor(size, filter=filter, round_like="transformers", backend=backend)
        assert levels_apart(prepare(picture), expected) <= 2


# As Ultralytics 8.4 places them. Each scales to a whole number and a half.
@pytest.mark.parametrize(
    ("source", "content"),
    [
        ((1280, 721), (0, 140, 640, 360)),
        ((1280, 723), (0, 139, 640, 362)),
        ((5, 1280), (319, 0, 2, 640)),
        ((1280, 1), (0, 319, 640, 1)),
    ],
)
def test_yolo_rounds_as_its_original(source, content):
    assert Preprocessor.preset("yolo").geometry(Frame.empty(source, "gray")).content == content


def test_a_keyword_overrides_and_the_mean_follows_it():
    frame = noise((300, 260), "rgb24")
    rgb = Preprocessor.preset("imagenet")(frame)
    assert np.array_equal(Preprocessor.preset("imagenet", channels="bgr")(frame), rgb[:, ::-1])
    levels = Preprocessor.preset("imagenet", dtype="u1", layout="nhwc")(frame)
    assert levels_apart(rgb, levels[0], *IMAGENET) == 0
    assert Preprocessor.preset("yolo", size=(320, 192))(frame).shape == (1, 3, 192, 320)
    with pytest.raises(ValueError, match="one of yolo, imagenet, clip, not 'vit'"):
        Preprocessor.preset("vit")


def test_a_way_to_fit_replaces_the_recipes_own():
    frame = Frame.empty((600, 300), "gray")
    assert Preprocessor.preset("clip", fit="stretch").geometry(frame).crop == (0, 0, 600, 300)
    assert Preprocessor.preset("yolo", shortest_edge=640).geometry(frame).crop == (150, 0, 300, 300)
    with pytest.raises(ValueError, match="exceeds the recipe's shortest_edge, 224"):
        Preprocessor.preset("clip", size=(336, 336))


HALVES = {"mean": 0.5, "std": 0.5}
CROP = {"do_center_crop": True, "crop_size": {"height": 20, "width": 24}}
FOLLOWED = [
    (
        {"size": 32, "do_normalize": True, "image_mean": [0.5] * 3, "image_std": 0.5},
        {"size": (32, 32), **HALVES},
    ),
    (
        {"size": {"height": 20, "width": 30, "longest_edge": None}, "resample": 1},
        {"size": (30, 20), "filter": "lanczos"},
    ),
    ({"size": [20, 30], "resample": 0, "do_pad": False}, {"size": (30, 20), "filter": "nearest"}),
    ({"size": {"shortest_edge": 28}, **CROP}, {"size": (24, 20), "shortest_edge": 28}),
    ({"size": 28, "crop_size": 24}, {"size": (24, 24), "shortest_edge": 28}),
    ({"size": 28, "crop_size": 24, "do_center_crop": False}, {"size": (28, 28)}),
    ({"size": 9, "do_rescale": False}, {"size": (9, 9), "std": 1 / 255}),
    (
        {"size": 9, "rescale_factor": 1 / 127.5, "image_mean": 1, "image_std": 1},
        {"size": (9, 9), **HALVES},
    ),
    ({"size": 9, "do_normalize": False, "image_mean": 1, "image_std": 2}, {"size": (9, 9)}),
    ({"image_processor_type": "ViTImageProcessorFast"}, {"size": (224, 224), **HALVES}),
    (
        {"feature_extractor_type": "DeiTFeatureExtractor", "size": 28, **CROP},
        {"size": (24, 20), "scaled_size": (28, 28), "filter": "bicubic", **HALVES},
    ),
    (
        {"image_processor_type": "CLIPImageProcessor", "processor_class": "CLIPProcessor"},
        {
            "size": (224, 224),
            "shortest_edge": 224,
            "filter": "bicubic",
            "mean": CLIP[0],
            "std": CLIP[1],
        },
    ),
    (
        {"feature_extractor_type": "ConvNextFeatureExtractor", "size": 28, "crop_pct": 0.875},
        {"size": (28, 28), "shortest_edge": 32, "filter": "bicubic", **HALVES},
    ),
]


@pytest.mark.parametrize(("config", "options"), FOLLOWED)
def test_a_config_is_followed(config, options):
    frame = noise((71, 50), "rgb24")
    assert np.array_equal(
        Preprocessor.from_config(config)(frame),
        Preprocessor(round_like="transformers", **options)(frame),
    )


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({}, "has no size"),
        ({"size": {"shortest_edge": 800, "longest_edge": 1333}}, "size: .*longest_edge"),
        ({"size": 224, "do_center_crop": True}, "has no crop_size"),
        ({"size": 224, "do_resize": False}, "do_resize: False"),
        ({"size": 224, "resample": 5}, "resample: 5"),
        ({"size": 224, "do_pad": True}, "do_pad: True"),
        ({"size": 224, "crop_pct": 0.9}, "crop_pct"),
        ({"image_processor_type": "ConvNextImageProcessor", "size": 9, "crop_pct": 0}, "crop_pct"),
        ({"size": 224, "rescale_factor": 0}, "rescale_factor: 0"),
        ({"size": 224, "do_normalize": True}, "has no image_mean"),
        ({"size": 224, "image_mean": "imagenet"}, "image_mean: 'imagenet'"),
        ({"size": 224, "image_processor_type": "SamImageProcessor"}, "SamImageProcessor"),
    ],
)
def test_a_config_that_cannot_be_followed_is_refused_by_name(config, message):
    with pytest.raises(ValueError, match=message):
        Preprocessor.from_config(config)


def test_a_config_is_read_from_a_file_or_its_folder(tmp_path):
    path = tmp_path / "preprocessor_config.json"
    path.write_text(json.dumps({"size": [20, 30]}))
    assert (
        Preprocessor.from_config(path).size
        == Preprocessor.from_config(str(tmp_path)).size
        == (30, 20)
    )
    for text, message in (("{", "is not JSON"), ("[]", "does not hold a JSON object")):
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            Preprocessor.from_config(path)
