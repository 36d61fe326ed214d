"""Arrays as pictures: what is taken for one, and the format that its shape and type give it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from scaler import checks
from scaler.formats import PixelFormat, pixel_format
from scaler.frame import Plane, as_array, has_packed_rows

MAX_CHANNELS = 4096

_IMAGES = {
    ("|u1", 1): "gray",
    ("|u1", 3): "rgb24",
    ("|u1", 4): "rgba",
    ("<u2", 1): "gray16le",
    ("<u2", 3): "rgb48le",
    ("<u2", 4): "rgba64le",
}
_ORDERS = {1: "Y", 3: "RGB", 4: "RGBA"}
# The type in which the kernels blend each kind and size of sample.
_BLENDED_AS = {"u1": "u1", "u2": "u2", "i1": "f4", "i2": "f4", "f2": "f4", "f4": "f4", "f8": "f8"}
_MOST_SURE_CHANNELS = 7


@dataclass(frozen=True, eq=False)
class ArrayFormat(PixelFormat):
    """Any number of channels of any type, in one plane. To the rules of colour it is gray."""

    type: str | np.dtype[Any] = "u1"
    channels: int = 1
    order: str = ""  # of its components, if they are known

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.type)

    @cached_property
    def _runs(self) -> list[tuple[int, int, int, int]]:
        return [(1, 1, self.channels, 1)]

    def for_kernels(self, blends: bool, needs_singles: bool) -> "ArrayFormat":
        """Return the format in which it is scaled. Samples that only move go as their bytes."""
        if not blends:
            return array_format(np.dtype("u1"), self.channels * self.dtype.itemsize, "")
        if not (type := _BLENDED_AS.get(f"{self.dtype.kind}{self.dtype.itemsize}")):
            advice = "filter='nearest' keeps its values, and astype(float) lets them mix"
            raise TypeError(f"an array of {self.dtype} cannot be blended; {advice}")
        type = "f4" if needs_singles and type == "f8" else type
        return array_format(np.dtype(type), self.channels, self.order)


@lru_cache(maxsize=256)
def array_format(dtype: np.dtype[Any], channels: int, order: str) -> ArrayFormat:
    name = f"{dtype} with {channels} channel{'s' * (channels > 1)}"
    return ArrayFormat(name, ("Y",), type=dtype, channels=channels, order=order)


def format_for(name: str | None, dtype: DTypeLike | None, channels: int | None) -> PixelFormat:
    """Return an image's format if there is one. Other arrays take only their order from `name`."""
    named = None if name is None and channels is not None else pixel_format(str(name))
    if named and dtype is None and channels is None:
        return named
    type = named.dtype if named and dtype is None else np.dtype(dtype)
    if type.hasobject or not type.itemsize:
        raise TypeError(f"an array of {type} holds no pixels")
    order = named.planes[0] if named else ""
    count = checks.integer(
        "channels", len(order) if channels is None else channels, 1, MAX_CHANNELS
    )
    if named and (named.has_chroma or len(named.planes) > 1):
        return named  # whose own checks say what it needs
    if named and count != len(order):
        raise ValueError(f"{named.name} has {len(order)} channels, not {count}")
    if named and named.dtype == type:
        return named
    usual = _ORDERS.get(count, "")
    if order in ("", usual) and (image := _IMAGES.get((type.str, count))):
        return pixel_format(image)
    return array_format(type, count, order or usual)


def packed_array(pixels: Any) -> Plane:
    """View an image or a batch, or copy it if its rows are not packed."""
    array = as_array(pixels)
    if (
        array.ndim > 1
        and array.size
        and not has_packed_rows(array[0] if array.ndim == 4 else array)
    ):
        return np.ascontiguousarray(array)
    return array


def known_format(
    shape: tuple[int, ...], dtype: np.dtype[Any], format: str | None, channels: int | None
) -> str | None:
    """Check an image's or a batch's shape, and return its format's name if it needs no other."""
    if len(shape) not in (2, 3, 4):
        shapes = "(H, W) or (H, W, C), and a batch (N, H, W, C)"
        raise ValueError(f"an image has shape {shapes}, not {shape}")
    count = shape[-1] if len(shape) > 2 else 1
    if channels is None and count > _MOST_SURE_CHANNELS:
        _check_channels_are_last(shape)
    elif channels not in (None, count):
        raise ValueError(f"channels is {channels}, but the shape {shape} has {count}, last")
    if format is None:
        return _IMAGES.get((dtype.str, count))
    # A format of bytes may just name the order of a deeper array's channels.
    is_image = dtype.kind == "u" and dtype.itemsize <= pixel_format(format).dtype.itemsize
    return format if is_image else None


def _check_channels_are_last(shape: tuple[int, ...]) -> None:
    height, width, count = shape[-3:]
    if min(width, count) > 2 * height or width == count != height:
        stack = "; a batch of gray images needs [..., None]" * (len(shape) == 3)
        raise ValueError(
            f"the shape {shape} is ambiguous. An image has its channels last, as "
            f"np.moveaxis(image, -3, -1) puts them{stack}. If it has {count}, pass channels={count}"
        )
