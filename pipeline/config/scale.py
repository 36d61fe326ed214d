"""The `scale` block."""

from fractions import Fraction
from typing import Annotated, Any, get_args

from msgspec import structs

from pipeline.config.convert import RuleError
from pipeline.config.document import SIZE_KEYS
from pipeline.config.section import MATRIX, RANGE, SITING, Section
from pipeline.config.values import (
    BACKGROUND,
    FACTOR,
    FLAG,
    FORMAT,
    SIDE,
    SIZE,
    Kind,
    NamedSize,
    choice,
    integer,
    several,
    text,
)
from scaler import MAX_SIDE, backends
from scaler.backend.threads import MAX_THREADS
from scaler.color import Matrix, Primaries, Range, Siting
from scaler.formats import Size
from scaler.geometry import Align
from scaler.plan.filters import FILTERS, FilterSpec, find_filter
from scaler.plan.tables import Edge, Rounding
from scaler.sizing import Fit

_CROP = several(integer(0, MAX_SIDE), range(4, 5), "[x, y, width, height]")
_BACKEND = choice("avx512", "avx2", "neon", "c", "numpy")
_OF_THE_OUTPUT = ("format", "matrix", "range", "siting", "primaries")


def _filter(value: Any) -> FilterSpec:
    name, *numbers = value if isinstance(value, list) and value else text(value).split(",")
    if not numbers and str(name).lower() != "cubic":
        named: str = choice(*FILTERS).parse(name)
        return named
    try:
        b, c = (float(Fraction(text(number))) for number in numbers)
        find_filter(spec := (text(name).lower(), b, c))
    except (ValueError, ArithmeticError):
        raise ValueError(
            f"expected [cubic, b, c] with b and c from 0 to 1, not {value!r}"
        ) from None
    return spec


# An editor offers the cubics that other libraries have.
_FILTER = Kind(
    _filter, {"enum": [*FILTERS, ["cubic", 0, 0.75], ["cubic", 0, 0.6], ["cubic", 1, 0]]}
)


class ScaleConfig(Section, frozen=True):
    size: Annotated[Size | None, SIZE, "The output's size, with square pixels"] = None
    width: Annotated[int | None, SIDE, "Alone, the height follows from the display aspect"] = None
    height: Annotated[int | None, SIDE, "Alone, the width follows from the display aspect"] = None
    factor: Annotated[
        tuple[Fraction, Fraction] | None, FACTOR, "A number or `[x, y]`; keeps the pixel aspect"
    ] = None
    filter: Annotated[FilterSpec | None, _FILTER, "Or any `[cubic, b, c]`. Default `bilinear`"] = (
        None
    )
    antialias: Annotated[bool | None, FLAG, "Widen the filter when shrinking. Default true"] = None
    align: Annotated[Align | None, choice(*get_args(Align)), "Default `center`"] = None
    rounding: Annotated[
        Rounding | None, choice(*get_args(Rounding)), "For `nearest`. Default `half_up`"
    ] = None
    edge: Annotated[
        Edge | None, choice(*get_args(Edge)), "For taps outside the picture. Default `drop`"
    ] = None
    linear: Annotated[bool | None, FLAG, "Scale in linear light. Default false"] = None
    crop: Annotated[tuple[int, ...] | None, _CROP, "`[x, y, width, height]`, applied first"] = None
    fit: Annotated[Fit | None, choice(*get_args(Fit)), "Default `stretch`"] = None
    enlarge: Annotated[
        bool | None, FLAG, "False: a source that is smaller than asked keeps its size"
    ] = None
    background: Annotated[
        tuple[int, ...] | None,
        BACKGROUND,
        "For padding, and behind alpha: a name, `'#rrggbb'` or `[r, g, b]`",
    ] = None
    premultiply: Annotated[bool | None, FLAG, "Weigh colours by alpha. Default false"] = None
    format: Annotated[
        str | None, FORMAT, "The output's pixel format. The default is the source's"
    ] = None
    matrix: Annotated[Matrix | None, MATRIX, "Convert to this matrix"] = None
    range: Annotated[Range | None, RANGE, "Convert to this range"] = None
    siting: Annotated[Siting | None, SITING, "Move chroma to this siting"] = None
    primaries: Annotated[
        Primaries | None,
        choice(*get_args(Primaries)),
        "Convert BT.2020 and P3 to these. Images and GIFs get that by default",
    ] = None
    dither: Annotated[bool | None, FLAG, "Dither where the depth is reduced. Default false"] = None
    tone_map: Annotated[
        bool | None, FLAG, "Take PQ or HLG to SDR. Default true if the output has 8 bits"
    ] = None
    threads: Annotated[int | None, integer(1, MAX_THREADS), "Row slices. Default 1"] = None
    backend: Annotated[str | None, _BACKEND, "Default the fastest"] = None

    def __post_init__(self) -> None:
        given = self.given(*SIZE_KEYS)
        if len(given) > 1 and given != ["width", "height"]:
            raise RuleError(given[-1], f"give {given[0]} or {given[-1]}, not both")
        if self.backend and self.backend not in backends():
            raise RuleError("backend", f"this machine has {', '.join(backends())}")

    @property
    def turns_with_source(self) -> bool:
        """Whether an upright source swaps the sides of `size`. That makes 720p unlike 1280x720."""
        return self.fit == "inside" and isinstance(self.size, NamedSize)

    def over(self, base: "ScaleConfig") -> "ScaleConfig":
        """These keys, and `base`'s for the rest. Any way to give a size replaces all of its."""
        keys = self.given(*self.__struct_fields__)
        if self.given(*SIZE_KEYS):
            keys += SIZE_KEYS
        return structs.replace(base, **{key: getattr(self, key) for key in keys})

    def arguments(self) -> dict[str, Any]:
        """For `Scaler`."""
        return {
            f"out_{key}" if key in _OF_THE_OUTPUT else key: getattr(self, key)
            for key in self.given(*self.__struct_fields__)
        }
