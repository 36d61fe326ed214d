"""The raw formats that the scaler lacks, and that FFmpeg converts for it."""

from scaler.formats import ALIASES, FORMATS

_BAYER = ("bggr", "rggb", "gbrg", "grbg")
# Each has one plane, whose rows are made of groups of so many pixels in so many bytes.
CONVERTED = {
    **{f"{order}565{end}": (1, 2) for order in ("rgb", "bgr") for end in ("le", "be")},
    **{f"bayer_{order}8": (1, 1) for order in _BAYER},
    **{f"bayer_{order}16{end}": (1, 2) for order in _BAYER for end in ("le", "be")},
    "yvyu422": (2, 4),
    "v210": (48, 128),
}
# Every name of a raw input's format, with FFmpeg's own.
NAMES = {
    **{name: name for name in (*FORMATS, *CONVERTED)},
    **{name.removesuffix("le"): name for name in CONVERTED},
    **ALIASES,
    "yvyu": "yvyu422",
}


def row_bytes(format: str, width: int) -> int:
    pixels, size = CONVERTED[format]
    return -(-width // pixels) * size
