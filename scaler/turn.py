"""The eight ways in which a picture can be rotated and flipped."""

from typing import Any, Literal, NamedTuple, TypeVar

from scaler import checks

Flip = Literal["horizontal", "vertical"]
Pair = TypeVar("Pair", bound=tuple[Any, Any])


class Turn(NamedTuple):
    """Swaps the axes if it `transposes`, and then reverses those that it `mirrors`: x and y."""

    transposes: bool = False
    mirrors: tuple[bool, bool] = (False, False)

    def __bool__(self) -> bool:
        return self.transposes or any(self.mirrors)

    @classmethod
    def of(cls, rotate: int = 0, flip: Flip | None = None) -> "Turn":
        """Rotate clockwise by so many degrees, and then flip."""
        degrees = checks.integer("rotate", rotate, -360, 360) % 360
        if degrees not in _ROTATIONS:
            raise ValueError(f"rotate must be 0, 90, 180 or 270, not {rotate}")
        if flip is None:
            return _ROTATIONS[degrees]
        checks.one_of("flip", flip, _FLIPS)
        return _ROTATIONS[degrees].then(_FLIPS[flip])

    @property
    def options(self) -> dict[str, Any]:
        """A `rotate` and a `flip` that come to this."""
        ways = ({"rotate": n, "flip": flip} for flip in (None, "horizontal") for n in _ROTATIONS)
        return next(way for way in ways if Turn.of(**way) == self)  # type: ignore[arg-type]

    def then(self, other: "Turn") -> "Turn":
        (x, y), (other_x, other_y) = other.swapped(self.mirrors), other.mirrors
        return Turn(self.transposes != other.transposes, (x != other_x, y != other_y))

    def swapped(self, pair: Pair) -> Pair:
        """Return a size, or any other x and y, as it is on the other side of the turn."""
        return pair[::-1] if self.transposes else pair  # type: ignore[return-value]

    def undo(self, x: float, y: float, size: tuple[int, int]) -> tuple[float, float]:
        """Return where a point lay in a picture of this size before that was turned."""
        (mirrors_x, mirrors_y), (width, height) = self.mirrors, self.swapped(size)
        return self.swapped((width - x if mirrors_x else x, height - y if mirrors_y else y))


UPRIGHT = Turn()
_ROTATIONS = {
    0: UPRIGHT,
    90: Turn(True, (True, False)),
    180: Turn(False, (True, True)),
    270: Turn(True, (False, True)),
}
_FLIPS = {"horizontal": Turn(False, (True, False)), "vertical": Turn(False, (False, True))}
