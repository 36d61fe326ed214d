"""Lays a transparent picture on a background, for an output that has no alpha."""

from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec import structs

from pipeline.core.picture import Picture
from scaler.alpha import flattened
from scaler.color import Background


@dataclass(frozen=True)
class Flatten:
    """Lays a transparent picture over the background."""

    background: Background
    on_loss: Callable[[], object] = field(default=lambda: None, compare=False)

    def __call__(self, picture: Picture) -> Picture:
        if not picture.pixels.is_transparent:
            return picture
        if (frame := flattened(picture.pixels, self.background)) is not picture.pixels:
            self.on_loss()
        return structs.replace(picture, frame=frame)
