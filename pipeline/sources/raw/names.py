"""What a raw file's name and length say about its frames."""

import re
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from pipeline.config.values import NAMED_SIZES, RATE
from pipeline.core import filetypes
from pipeline.core.raw_formats import NAMES
from scaler import MAX_SIDE, pixel_format
from scaler.formats import Size

_COMMON_SIZES = sorted({*NAMED_SIZES.values(), (720, 480), (720, 576), (800, 600), (1920, 1088)})
_COMMON_FORMATS = ("yuv420p", "yuyv422", "rgb24", "rgba")
_MOST_SUGGESTED = 6


class Named(NamedTuple):
    size: Size | None
    format: str | None
    rate: Fraction | None


def from_name(path: str) -> Named:
    """As in cars_320x240.nv12, foreman_cif.yuv or tree_1080p_yuv422p_50fps.yuv."""
    stem = Path(path).stem.lower()
    words = re.findall("[a-z0-9]+", stem)
    size = next((NAMED_SIZES[word] for word in words if word in NAMED_SIZES), None)
    if match := re.search(r"(?<![0-9])([1-9][0-9]{0,4})[x×]([1-9][0-9]{0,4})(?![0-9])", stem):
        stated = int(match[1]), int(match[2])
        size = stated if max(stated) <= MAX_SIDE else None
    format = filetypes.RAW_INPUTS.get(filetypes.extension(path)) or _format_among(words)
    rate = re.search(r"(?<![0-9.])([1-9][0-9]{0,2}(\.[0-9]{1,3})?)fps", stem)
    return Named(size, format, rate and RATE.parse(rate[1]))


def _format_among(words: list[str]) -> str | None:
    """It may be one that we cannot read, such as bayer_rggb10."""
    sizes = [n for n, word in enumerate(words) if word in NAMED_SIZES or re.match("[0-9]+x", word)]
    # "gray", "rgb" and "422" are common in names. They mean the format only after the size.
    vague = {"gray", "grey", "rgb", "bgr", "400", "420", "422", "444"}
    words = [w for n, w in enumerate(words) if w not in vague or n > min(sizes, default=n)]
    bits = next((word[:2] for word in words if word in ("10bit", "12bit")), "")
    for word in words:
        if match := re.fullmatch("(?:yuv|p)?(420|422|444)p?(10|12)?(?:le)?", word):
            return NAMES[f"yuv{match[1]}p{match[2] or bits}"]
        if match := re.fullmatch("s?(bggr|rggb|gbrg|grbg)([0-9]*(?:[lb]e)?)", word):
            name = f"bayer_{match[1]}{match[2] or bits or 8}"
            return NAMES.get(name, name)
        if word in NAMES or word == "400":
            return NAMES.get(word, "gray")
    return "bayer" if "bayer" in words else NAMES[f"yuv420p{bits}"] if bits else None


def fitting(length: int, size: Size, format: str) -> str:
    """A hint at the common geometries whose frames would use up exactly `length` bytes."""
    candidates = [(other, format) for other in _COMMON_SIZES]
    candidates += [(other, name) for other in (size, *_COMMON_SIZES) for name in _COMMON_FORMATS]
    fits = [
        f"{width}x{height} {name}"
        for (width, height), name in dict.fromkeys(candidates)
        if length and length % pixel_format(name).frame_bytes((width, height)) == 0
    ]
    return (
        f"these would fit: {', '.join(fits[:_MOST_SUGGESTED])}" if fits else "no common size fits"
    )
