"""Training recipes as `Preprocessor`'s options: the named ones, and Hugging Face's configs."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from scaler import checks
from scaler.formats import Size
from scaler.geometry import checked_size

Options = dict[str, Any]

_IMAGENET = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_CLIP = (0.48145466, 0.4578275, 0.40821073), (0.26862954, 0.26130258, 0.27577711)
_HALVES = 0.5, 0.5
_WAYS_TO_FIT = {"fit", "shortest_edge", "scaled_size"}
_OWN_SIZE = {"shortest_edge", "longest_edge", "multiple_of", "min_pixels", "max_pixels"}

_PRESETS: dict[str, Options] = {
    "yolo": {
        "size": (640, 640),
        "fit": "contain",
        "background": (114, 114, 114),
        "antialias": False,
        "round_like": "ultralytics",
    },
    "imagenet": {
        "size": (224, 224),
        "shortest_edge": 256,
        "round_like": "torchvision",
        "mean": _IMAGENET[0],
        "std": _IMAGENET[1],
    },
    "clip": {
        "size": (224, 224),
        "shortest_edge": 224,
        "filter": "bicubic",
        "round_like": "transformers",
        "mean": _CLIP[0],
        "std": _CLIP[1],
    },
}

_FILTERS = {0: "nearest", 1: "lanczos", 2: "bilinear", 3: "bicubic"}  # by Pillow's numbers
_BILINEAR, _BICUBIC = 2, 3


def _defaults(
    size: int, is_square: bool, crop: int | None, resample: int, normal: tuple[Any, Any]
) -> Options:
    return {
        "size": size,
        "default_to_square": is_square,
        "do_center_crop": crop is not None,
        "crop_size": crop or size,
        "resample": resample,
        "do_normalize": True,
        "image_mean": normal[0],
        "image_std": normal[1],
    }


# What each class of processor does where its config is silent. Others may have steps of their own.
_PROCESSORS = {
    "Beit": _defaults(224, True, None, _BICUBIC, _HALVES),
    "Bit": _defaults(224, False, 224, _BICUBIC, _CLIP),
    "Blip": _defaults(384, True, None, _BICUBIC, _CLIP),
    "CLIP": _defaults(224, False, 224, _BICUBIC, _CLIP),
    "ConvNext": _defaults(384, False, None, _BICUBIC, _HALVES) | {"crop_pct": 224 / 256},
    "DeiT": _defaults(256, True, 224, _BICUBIC, _HALVES),
    "DINOv3ViT": _defaults(224, True, None, _BILINEAR, _IMAGENET),
    "MobileNetV2": _defaults(256, False, 224, _BILINEAR, _HALVES),
    "Siglip": _defaults(224, False, None, _BICUBIC, _HALVES) | {"size": [224, 224]},
    "VideoMAE": _defaults(224, False, 224, _BILINEAR, _HALVES),
    "ViT": _defaults(224, True, None, _BILINEAR, _HALVES),
}
_DETR = _defaults(800, False, None, _BILINEAR, _IMAGENET) | {"max_size": 1333, "do_pad": True}
_PROCESSORS |= dict.fromkeys(("Detr", "ConditionalDetr", "DeformableDetr"), _DETR)
_PROCESSORS["Qwen2VL"] = _defaults(1, False, None, _BICUBIC, _CLIP) | {
    "size": {"shortest_edge": 56 * 56, "longest_edge": 28 * 28 * 1280},
    "min_pixels": None,
    "max_pixels": None,
    "patch_size": 14,
    "merge_size": 2,
    "temporal_patch_size": 2,
}
_CLASS_KEYS = "image_processor_type", "feature_extractor_type"
_FOLLOWED = {*_PROCESSORS["ViT"], *_CLASS_KEYS, "do_resize", "do_rescale", "rescale_factor"}
# These do nothing to an opaque picture's pixels.
_IGNORED = {
    "data_format",
    "device",
    "disable_grouping",
    "do_convert_annotations",
    "do_convert_rgb",
    "do_reduce_labels",
    "format",
    "image_seq_length",
    "input_data_format",
    "processor_class",
    "reduce_labels",
    "return_tensors",
}
_CONVNEXT_STRETCHES_FROM = 384


def named(name: str) -> Options:
    checks.one_of("the preset", name, _PRESETS)
    return _PRESETS[name]


def overridden(recipe: Options, options: Options) -> Options:
    """The options, and as much of the recipe as still goes with them."""
    recipe = dict(recipe)
    if "size" not in recipe:  # its sizes follow the picture, unless one is given
        recipe = {k: v for k, v in recipe.items() if not (options.get("size") and k in _OWN_SIZE)}
    elif options.keys() & _WAYS_TO_FIT:
        recipe = {name: value for name, value in recipe.items() if name not in _WAYS_TO_FIT}
    elif options.get("size") is not None:
        _check_crop(recipe, checked_size("size", options["size"]))
    for name in {"mean", "std"} & recipe.keys():  # they are for floats, in RGB order
        if np.dtype(np.uint8) == options.get("dtype"):
            del recipe[name]
        elif options.get("channels") == "bgr" and isinstance(recipe[name], tuple):
            recipe[name] = recipe[name][::-1]
    return recipe | options


def _check_crop(recipe: Options, size: Size) -> None:
    """A larger size alone would get the same small picture, with padding."""
    for name in ("shortest_edge", "scaled_size"):
        if name in recipe and np.greater(size, recipe[name]).any():
            raise ValueError(f"size exceeds the recipe's {name}, {recipe[name]}; give that too")


def from_config(config: Mapping[str, Any] | str | PathLike[str]) -> Options:
    stated = config if isinstance(config, Mapping) else _loaded(config)
    stated = {key: value for key, value in stated.items() if value is not None}
    defaults = _class_defaults(stated)
    for key, value in stated.items():
        if value and key not in {*defaults, *_FOLLOWED, *_IGNORED} and not key.startswith("_"):
            raise _cannot_follow(key, value)
    keys = defaults | stated
    if not keys.get("do_resize", True):
        raise _cannot_follow("do_resize", False)
    if not isinstance(keys["resample"], int) or keys["resample"] not in _FILTERS:
        raise _cannot_follow("resample", keys["resample"])
    filter = _FILTERS[keys["resample"]]
    return {"filter": filter, "round_like": "transformers", **_sizes(keys), **_normalisation(keys)}


def _loaded(place: str | PathLike[str]) -> Mapping[str, Any]:
    import json
    from pathlib import Path

    path = Path(place) / "preprocessor_config.json" if Path(place).is_dir() else Path(place)
    try:
        config = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None
    if not isinstance(config, dict):
        raise ValueError(f"{path} does not hold a JSON object")
    return config


def _class_defaults(stated: Options) -> Options:
    key = next((key for key in _CLASS_KEYS if key in stated), None)
    if key is None:  # each step is then on if its numbers are there
        crops = stated.get("do_center_crop", "crop_size" in stated)
        switches = {"do_center_crop": crops, "do_normalize": "image_mean" in stated}
        return {"default_to_square": not crops, "resample": _BILINEAR, **switches}
    name = re.sub(r"(ImageProcessor(Fast|Pil)?|FeatureExtractor)$", "", str(stated[key]))
    if name not in _PROCESSORS:
        raise _cannot_follow(key, stated[key], f"the known ones are {', '.join(_PROCESSORS)}")
    return _PROCESSORS[name]


def _sizes(keys: Options) -> Options:
    if "merge_size" in keys:
        return _areas(keys)
    match keys.get("size"):
        case {"shortest_edge": int(short), "longest_edge": int(long)} if "max_size" in keys:
            return {"shortest_edge": short, "longest_edge": long}
        case int(short) if "max_size" in keys:
            return {"shortest_edge": short, "longest_edge": keys["max_size"]}
    scaled = _size(keys, "size", keys["default_to_square"])
    if "crop_pct" in keys and isinstance(scaled, int):
        if scaled >= _CONVNEXT_STRETCHES_FROM:
            return {"size": (scaled, scaled)}
        if not isinstance(keys["crop_pct"], int | float) or keys["crop_pct"] <= 0:
            raise _cannot_follow("crop_pct", keys["crop_pct"])
        return {"size": (scaled, scaled), "shortest_edge": int(scaled / keys["crop_pct"])}
    if keys["do_center_crop"]:
        how = "shortest_edge" if isinstance(scaled, int) else "scaled_size"
        return {"size": _size(keys, "crop_size", True), how: scaled}
    return {"shortest_edge" if isinstance(scaled, int) else "size": scaled}


def _areas(keys: Options) -> Options:
    """Qwen2-VL's `size` counts pixels, under the names of edges."""
    size, step = keys["size"], (keys["patch_size"], keys["merge_size"])
    if not (isinstance(size, Mapping) and all(isinstance(each, int) for each in step)):
        raise _cannot_follow("size", size)
    least = keys["min_pixels"] or size.get("shortest_edge") or size.get("min_pixels")
    most = keys["max_pixels"] or size.get("longest_edge") or size.get("max_pixels")
    return {"multiple_of": step[0] * step[1], "min_pixels": least, "max_pixels": most}


def _size(keys: Options, key: str, is_square: bool) -> Size | int:
    """A width and a height, or the shortest edge."""
    value = _needed(keys, key)
    match {k: v for k, v in value.items() if v} if isinstance(value, Mapping) else value:
        case int(side):
            return (side, side) if is_square else side
        case [int(height), int(width)]:
            return width, height
        case {"height": int(height), "width": int(width), **rest} if not rest:
            return width, height
        case {"shortest_edge": int(side), **rest} if not rest and key == "size":
            return side
    raise _cannot_follow(key, value)


def _normalisation(keys: Options) -> Options:
    factor = keys.get("rescale_factor", 1 / 255) if keys.get("do_rescale", True) else 1
    if not isinstance(factor, int | float) or factor <= 0:
        raise _cannot_follow("rescale_factor", factor)
    options: Options = {"mean": 0, "std": 1}
    for name in options:
        value = _needed(keys, f"image_{name}") if keys["do_normalize"] else options[name]
        # Ours are on the scale of 0 to 1, whatever the config's is.
        match value:
            case int() | float():
                options[name] = value / (255 * factor)
            case [*numbers] if all(isinstance(number, int | float) for number in numbers):
                options[name] = tuple(number / (255 * factor) for number in numbers)
            case _:
                raise _cannot_follow(f"image_{name}", value)
    return options


def _needed(keys: Options, key: str) -> Any:
    if key not in keys:
        raise ValueError(f"the config has no {key}")
    return keys[key]


def _cannot_follow(key: str, value: Any, why: str = "") -> ValueError:
    return ValueError(f"cannot follow the config's {key}: {value!r}" + (why and f"; {why}"))
