"""How a subscriber is to finish a frame: a `Target`, in the terms of a header."""

from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from msgspec import Meta, Struct, structs

from pipeline.core.coded import Place
from pipeline.core.info import Shape
from pipeline.core.picture import Picture
from pipeline.core.plan import Target
from pipeline.resize.flatten import Flatten
from pipeline.resize.resizer import make_scaler
from scaler import MAX_SIDE, Color, pixel_format
from scaler.turn import Flip, Turn

Side = Annotated[int, Meta(ge=1, le=MAX_SIDE)]
Ratio = Annotated[int, Meta(ge=1, le=(1 << 63) - 1)]
Nits = Annotated[float, Meta(gt=0, le=10_000)]

_OF_THE_OUTPUT = ("size", "out_format", "out_matrix", "out_range", "out_siting")
_OF_THE_MACHINE = ("threads", "backend")


class Frames(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Says what some frames are, and which way up."""

    size: tuple[Side, Side]
    format: str
    color: Color
    pixel_aspect: tuple[Ratio, Ratio] = (1, 1)
    rotate: Literal[0, 90, 180, 270] = 0
    flip: Flip | None = None
    peak_nits: Nits | None = None
    transparent: bool = False

    @classmethod
    def of(cls, shape: Shape) -> Self:
        return cls(
            size=shape.size,
            format=shape.format,
            color=shape.color,
            pixel_aspect=shape.pixel_aspect.as_integer_ratio(),
            **shape.turn.options,
        )

    @classmethod
    def like(cls, picture: Picture) -> Self:
        frame = picture.pixels
        return structs.replace(
            cls.of(picture.shape), peak_nits=frame.peak_nits, transparent=frame.is_transparent
        )

    @property
    def shape(self) -> Shape:
        turn = Turn.of(self.rotate, self.flip)
        return Shape(self.size, self.format, self.color, Fraction(*self.pixel_aspect), turn)

    @property
    def frame_bytes(self) -> int:
        return pixel_format(self.format).frame_bytes(self.size)


class Options(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """These are `Scaler`'s, which checks them. One that is not known would change the pixels."""

    filter: str | tuple[str, float, float] | None = None
    antialias: bool | None = None
    align: str | None = None
    rounding: str | None = None
    edge: str | None = None
    linear: bool | None = None
    crop: tuple[Place, Place, Place, Place] | None = None
    fit: str | None = None
    enlarge: bool | None = None
    background: tuple[int, ...] | None = None
    premultiply: bool | None = None
    out_primaries: str | None = None
    dither: bool | None = None
    tone_map: bool | None = None
    peak_nits: Nits | None = None


class Recipe(Struct, frozen=True, kw_only=True):
    source: Frames  # as they are now
    first: Frames  # as they were when the output's size was settled
    output: Frames
    options: Options

    @classmethod
    def of(cls, target: Target, picture: Picture) -> Self:
        left_out = _OF_THE_OUTPUT + _OF_THE_MACHINE
        options = Options(**{k: v for k, v in target.options.items() if k not in left_out})
        first, output = Frames.of(target.source), Frames.of(target.shape)
        return cls(source=Frames.like(picture), first=first, output=output, options=options)

    def target(self) -> Target:
        """Raises ValueError or ConfigError if it cannot be followed."""
        shape, first = self.output.shape, self.first.shape
        options: dict[str, Any] = {
            k: v for k, v in structs.asdict(self.options).items() if v is not None
        }
        options |= zip(_OF_THE_OUTPUT, (shape.size, shape.format, *shape.color[:3]), strict=True)
        has_alpha = pixel_format(shape.format).has_alpha
        steps = () if has_alpha else (Flatten(self.options.background or "black"),)
        return Target(shape, steps, options, first, make_scaler(first, shape, options, first))
