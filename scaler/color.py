"""What sample values mean, and the exact formulas that lead from one meaning to another."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

from scaler import checks
from scaler.formats import PixelFormat, Size, pixel_format

Matrix = Literal["bt601", "bt709", "bt2020"]
Range = Literal["limited", "full"]
Siting = Literal["left", "center", "topleft"]
Primaries = Literal["bt709"]  # that can be converted to
Background = str | Sequence[int]

PQ, HLG = 16, 18  # the transfers of HDR
BT709 = 1  # as a transfer, and as primaries
WIDE_PRIMARIES = (9, 11, 12)  # BT.2020, and P3 for cinemas and for displays

_RED_AND_BLUE_SHARES = {
    "bt601": (Fraction("0.299"), Fraction("0.114")),
    "bt709": (Fraction("0.2126"), Fraction("0.0722")),
    "bt2020": (Fraction("0.2627"), Fraction("0.0593")),
}
_NAMED = {
    "black": "#000000",
    "white": "#ffffff",
    "gray": "#808080",
    "grey": "#808080",
    "transparent": "#00000000",
}


class Rgba(NamedTuple):
    red: int
    green: int
    blue: int
    alpha: int = 255


class Color(NamedTuple):
    """The colour tags of a frame, which say what its sample values mean.

    A tag is None if it is unknown, or if the pixel format has no use for it.

    Attributes:
        matrix: The YUV matrix: "bt601", "bt709" or "bt2020".
        range: "limited" or "full".
        siting: Where the chroma samples lie: "left", "center" or "topleft".
        transfer: The transfer function, as an ITU-T H.273 code.
        primaries: The colour primaries, as an ITU-T H.273 code.
    """

    matrix: Matrix | None = None
    range: Range | None = None
    siting: Siting | None = None
    transfer: int | None = None  # an ITU-T H.273 code; passed through, unless it is tone-mapped
    primaries: int | None = None  # likewise, or converted

    def check(self, prefix: str = "") -> None:
        """Raise ValueError if the matrix, range or siting is not one of the known names.

        The message puts `prefix` before the tag's name, as in "out_matrix".
        """
        for name, kind in (("matrix", Matrix), ("range", Range), ("siting", Siting)):
            if (value := getattr(self, name)) is not None:
                checks.one_of(prefix + name, value, get_args(kind))

    def over(self, other: "Color") -> "Color":
        """Return these tags, with each unknown one taken from `other`."""
        return Color._make(b if a is None else a for a, b in zip(self, other, strict=True))

    def completed(self, format: PixelFormat, size: Size) -> "Color":
        """Return the tags that a picture of this `format` and `size` needs.

        Unknown tags are guessed as players guess them. Those that the format has no use for become
        None.
        """
        if format.is_rgb:
            return self._replace(matrix=None, range="full", siting=None)
        if not format.has_chroma:
            return self._replace(matrix=None, range=self.range or "full", siting=None)
        if format.full_range:  # JPEG's conventions
            return self._replace(range="full").over(Color("bt601", "full", "center"))
        return self.over(Color("bt709" if is_high_definition(size) else "bt601", "limited", "left"))


def is_high_definition(size: Size) -> bool:
    return size[0] >= 1280 or size[1] > 576


def checked_color(color: Color, format: PixelFormat, prefix: str = "") -> Color:
    """Raises ValueError for tags that are unknown, or that this format cannot have."""
    color.check(prefix)
    if color.range == "limited" and (format.is_rgb or format.full_range):
        raise ValueError(f"{prefix}range cannot be limited: {format.name} is always full range")
    return color


def is_hdr(color: Color) -> bool:
    return color.transfer in (PQ, HLG)


def tone_mapped(color: Color) -> Color:
    """The tags of HDR once it has become SDR."""
    return color._replace(matrix="bt709", transfer=BT709, primaries=BT709)


def narrowed(color: Color) -> Color:
    """The tags of SDR in wide primaries once it has BT.709's."""
    matrix = "bt709" if color.matrix == "bt2020" else color.matrix
    return color._replace(matrix=matrix, primaries=BT709)


def output_color(
    color: Color, source: PixelFormat, wanted: Color, output: PixelFormat, size: Size
) -> Color:
    """The output's tags: those that are wanted, else the source's complete ones, else a guess."""
    if source.is_rgb:  # its range says nothing about which one YUV should get
        color = color._replace(range=None)
    if source.subsampling == (1, 1):
        color = color._replace(siting=None)
    return wanted.over(color).completed(output, size)


class Formula(NamedTuple):
    """An output component's level: the constant, plus each input's level times its factor."""

    factors: dict[str, Fraction]
    constant: Fraction = Fraction(0)

    @property
    def is_copy(self) -> bool:
        return not self.constant and list(self.factors.values()) == [1]


def _sum(*terms: tuple[Fraction | int, Formula]) -> Formula:
    factors: dict[str, Fraction] = {}
    for weight, formula in terms:
        for name, factor in formula.factors.items():
            factors[name] = factors.get(name, 0) + weight * factor
    constant = sum((weight * formula.constant for weight, formula in terms), Fraction(0))
    return Formula({name: factor for name, factor in factors.items() if factor}, constant)


_ZERO, _ONE = Formula({}), Formula({}, Fraction(1))


def zero_and_span(name: str, format: PixelFormat, color: Color) -> tuple[int, int]:
    """The level that stands for 0 in a component, and the number of levels that stand for 1."""
    unit = 1 << (format.depth - 8)
    zero, span = (128, 224) if name in "UV" else (16, 219)
    if name in "YUV" and color.range == "limited":
        return zero * unit, span * unit
    return (zero * unit if name in "UV" else 0), (1 << format.depth) - 1


def _to_rgb(yuv: dict[str, Formula], matrix: Matrix) -> dict[str, Formula]:
    kr, kb = _RED_AND_BLUE_SHARES[matrix]
    red = _sum((1, yuv["Y"]), (2 - 2 * kr, yuv["V"]))
    blue = _sum((1, yuv["Y"]), (2 - 2 * kb, yuv["U"]))
    kg = 1 - kr - kb
    return {"R": red, "G": _sum((1 / kg, yuv["Y"]), (-kr / kg, red), (-kb / kg, blue)), "B": blue}


def _to_yuv(rgb: dict[str, Formula], matrix: Matrix) -> dict[str, Formula]:
    kr, kb = _RED_AND_BLUE_SHARES[matrix]
    luma = _sum((kr, rgb["R"]), (1 - kr - kb, rgb["G"]), (kb, rgb["B"]))
    u, v = 1 / (2 - 2 * kb), 1 / (2 - 2 * kr)
    return {"Y": luma, "U": _sum((u, rgb["B"]), (-u, luma)), "V": _sum((v, rgb["R"]), (-v, luma))}


@lru_cache(maxsize=64)
def conversion(
    source: PixelFormat, source_color: Color, output: PixelFormat, output_color: Color
) -> dict[str, Formula]:
    """The formula for each output component. Both sets of tags must be complete."""
    if (source, source_color[:2]) == (output, output_color[:2]):
        return {name: Formula({name: Fraction(1)}) for name in source.components}
    unit = {"U": _ZERO, "V": _ZERO, "A": _ONE}
    for name in source.components:
        zero, span = zero_and_span(name, source, source_color)
        unit[name] = Formula({name: Fraction(1, span)}, Fraction(-zero, span))
    # Gray has no matrix of its own: it keeps a source's luma, and weighs RGB as BT.601 does.
    source_matrix = source_color.matrix or "bt601"
    output_matrix = output_color.matrix or source_matrix
    if not source.is_rgb and (output.is_rgb or output_matrix != source_matrix):
        unit |= _to_rgb(unit, source_matrix)
    if "R" in unit and not output.is_rgb:
        unit |= _to_yuv(unit, output_matrix)
    formulas = {}
    for name in output.components:
        zero, span = zero_and_span(name, output, output_color)
        formulas[name] = _sum((span, unit[name]), (zero, _ONE))
    return formulas


def parse_background(background: Background) -> Rgba:
    if isinstance(background, str):
        return _parse_color(background)
    values = checks.items("background", background, "(r, g, b) or (r, g, b, a)", 3, 4)
    levels = [checks.integer("a background value", value, 0, 255) for value in values]
    return Rgba(*levels)


@lru_cache(maxsize=16)
def _parse_color(name: str) -> Rgba:
    code = _NAMED.get(name.lower(), name)
    if not re.fullmatch(r"#([0-9a-fA-F]{2}){3,4}", code):
        forms = f"{', '.join(_NAMED)}, '#rrggbb' or [r, g, b]"
        raise ValueError(f"background must be {forms}, not {name!r}")
    return Rgba(*bytes.fromhex(code[1:]))


@lru_cache(maxsize=64)
def levels_of(rgba: Rgba, format: PixelFormat, color: Color) -> dict[str, int]:
    """The level of each of `format`'s components that shows this colour."""
    formulas = conversion(pixel_format("rgba"), Color(range="full"), format, color)
    given, levels = dict(zip("RGBA", rgba, strict=True)), {}
    for name, (factors, constant) in formulas.items():
        exact = constant + sum(factor * given[source] for source, factor in factors.items())
        levels[name] = min(int(exact + Fraction(1, 2)), (1 << format.depth) - 1)
    return levels
