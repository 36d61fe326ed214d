"""How to scale, apart from sizes. It is checked once, however many sizes it then serves."""

from functools import lru_cache
from typing import Any, NamedTuple, get_args

from scaler import checks
from scaler.arrays import ArrayFormat
from scaler.backend.plans import Plans, plans_for
from scaler.color import (
    WIDE_PRIMARIES,
    Color,
    Primaries,
    checked_color,
    is_hdr,
    is_high_definition,
    narrowed,
    output_color,
    tone_mapped,
)
from scaler.formats import PixelFormat, Size
from scaler.geometry import Align
from scaler.plan.filters import find_filter
from scaler.plan.kind import Kind, Side, Tensor
from scaler.plan.lattices import OUTPUT, SOURCE
from scaler.plan.tables import Edge, Rounding, Sampling

DEFAULT_PEAK_NITS = 1000

_MOST_KNOWN = 16


class Options(NamedTuple):
    """As `Scaler` takes them, not yet checked."""

    source: PixelFormat
    output: PixelFormat
    backend: str
    sampling: Sampling
    stated: Color = Color()
    wanted: Color = Color()
    premultiply: bool = False
    tone_map: bool = False
    peak_nits: float = DEFAULT_PEAK_NITS
    tensor: Tensor | None = None
    out_primaries: Primaries | None = None
    linear: bool = False
    dither: bool = False


class Recipe:
    def __init__(self, options: Options) -> None:
        sampling = options.sampling
        find_filter(sampling.filter)
        for name, kind in (("align", Align), ("rounding", Rounding), ("edge", Edge)):
            checks.one_of(name, getattr(sampling, name), get_args(kind))
        checks.flag("antialias", sampling.antialias)
        for name in ("premultiply", "tone_map", "linear", "dither"):
            checks.flag(name, getattr(options, name))
        if options.out_primaries is not None:
            checks.one_of("out_primaries", options.out_primaries, get_args(Primaries))
        if not 0 < (nits := options.peak_nits) <= 10_000:
            raise ValueError(f"peak_nits must be above 0 and at most 10000, not {nits}")
        self.source, self.output, self.options = options.source, options.output, options
        checked_color(options.stated, self.source)
        checked_color(options.wanted, self.output, "out_")
        is_converted = self.output is not self.source or any((*options.stated, *options.wanted))
        if isinstance(self.source, ArrayFormat) and is_converted:
            problem = "cannot be converted; that needs an image of uint8 or uint16, or a Frame"
            raise ValueError(f"the colours of {self.source.name} {problem}")
        self._known: dict[tuple[Color, bool, bool], Plans] = {}

    def with_peak(self, nits: float | None) -> "Recipe":
        """The same, for a frame that may state its own peak."""
        return self if nits is None else recipe_for(*self.options._replace(peak_nits=nits))

    def colors(self, tags: Color, source_size: Size, size: Size) -> tuple[Color, Color]:
        """The source's complete tags, and the output's. What is guessed depends on the sizes."""
        tags.check()
        options = self.options
        source = options.stated.over(tags).completed(self.source, source_size)
        shown = tone_mapped(source) if options.tone_map and is_hdr(source) else source
        if options.out_primaries and shown.primaries in WIDE_PRIMARIES:
            if is_hdr(shown):
                raise ValueError("out_primaries cannot convert HDR without tone_map")
            shown = narrowed(shown)
        return source, output_color(shown, self.source, options.wanted, self.output, size)

    def plans(self, tags: Color, source_size: Size, size: Size) -> Plans:
        key = tags, is_high_definition(source_size), is_high_definition(size)
        if not (plans := self._known.get(key)):
            if len(self._known) >= _MOST_KNOWN:
                self._known.clear()
            kind = self.kind(tags, source_size, size)
            plans = self._known[key] = plans_for(kind, self.options.backend)
        return plans

    def kind(self, tags: Color, source_size: Size, size: Size) -> Kind:
        options, (source, output) = self.options, self.colors(tags, source_size, size)
        return Kind(
            Side(self.source, source, SOURCE),
            Side(self.output, output, OUTPUT),
            options.sampling,
            options.premultiply,
            float(options.peak_nits) if options.tone_map and is_hdr(source) else None,
            options.tensor,
            options.linear,
            options.dither and self.source.depth > self.output.depth,
        )


_recipes = lru_cache(maxsize=64)(Recipe)


def recipe_for(*options: Any) -> Recipe:
    try:
        return _recipes(Options(*options))
    except TypeError:  # perhaps only from hashing, where the checks would name the argument
        return Recipe(Options(*options))
