"""The form of a model's input: its type, its axes, and the number that stands for each level."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from scaler import checks
from scaler.arrays import array_format
from scaler.color import Background, Color
from scaler.formats import Size, pixel_format
from scaler.frame import Plane, Planes, aligned_array
from scaler.geometry import Rect
from scaler.padding import Padding, background_pixels
from scaler.plan.kind import Tensor

Layout = Literal["nchw", "nhwc"]
ChannelOrder = Literal["rgb", "bgr", "gray"]
PerChannel = float | Sequence[float]

FULL_RANGE = Color(range="full")
_FORMATS = {"rgb": "rgb24", "bgr": "bgr24", "gray": "gray"}
_PLAINLY_LEVELS = 16  # a mean above this was meant for the scale of 0 to 255
_LUMA = {"R": np.float32(0.299), "G": np.float32(0.587), "B": np.float32(0.114)}
_PLANAR = pixel_format("gbrp")  # for its shapes
_DTYPES = "float32", "float16", "uint8"


class TensorForm:
    def __init__(
        self,
        size: Size,
        dtype: DTypeLike,
        layout: Layout,
        channels: ChannelOrder,
        mean: PerChannel,
        std: PerChannel,
        background: Background | float,
        keeps_depth: bool,
    ) -> None:
        checks.one_of("layout", layout, ("nchw", "nhwc"))
        checks.one_of("channels", channels, _FORMATS)
        self.format, self.dtype = pixel_format(_FORMATS[channels]), _checked_dtype(dtype)
        (width, height), [names] = size, self.format.planes
        count, self._is_planar = len(names), layout == "nchw"
        self.shape = (count, height, width) if self._is_planar else (height, width, count)
        planes = count if self._is_planar else 1
        self.row_layout = ((height, width * count // planes * self.dtype.itemsize),) * planes

        self._means, self._stds = means, stds = (
            _column("mean", mean, count),
            _column("std", std, count),
        )
        if keeps_depth and self.dtype == np.uint8:
            raise ValueError("keep_depth needs a float dtype")
        if not keeps_depth and self.dtype != np.uint8 and means.max() > _PLAINLY_LEVELS:
            raise ValueError("mean and std are on the scale of 0 to 1, so divide them by 255")
        values = _values(self.dtype, means, stds)
        self.tensor = Tensor(
            self._is_planar,
            b"" if self.dtype == np.uint8 else values.tobytes(),
            np.hstack([means, stds]).tobytes() if self.dtype == np.float32 else b"",
        )
        if keeps_depth and isinstance(background, Real):
            pixel = ((np.float32(background) - means) / stds).astype(self.dtype).ravel()
        else:
            [levels] = background_pixels(background, self.format, FULL_RANGE)
            pixel = values[range(count), levels]
        plane = array_format(self.dtype, count // planes, "")
        self._padding = (
            Padding(plane, size, [pixel]) if planes == 1 else Padding(_PLANAR, size, list(pixel))
        )

    def batch(self, count: int, out: Any) -> Plane:
        """A new one, or `out` if it suits."""
        shape = count, *self.shape
        if out is None:
            return aligned_array(shape, self.dtype)
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
        if out.dtype != self.dtype:
            raise TypeError(f"out has dtype {out.dtype}, not {self.dtype}")
        if out.shape != shape:
            raise ValueError(f"out has shape {out.shape}, not {shape}")
        if not out.flags.writeable:
            raise ValueError("out is read-only")
        if not out[:1].flags.c_contiguous:
            raise ValueError(f"out has gaps or reversed steps (strides {out.strides})")
        return out

    def planes(self, item: Plane) -> Planes:
        return tuple(item) if self._is_planar else (item if item.shape[2] > 1 else item[..., 0],)

    def pad(self, planes: Planes, content: Rect) -> None:
        self._padding.paint(planes, content)

    def normalize(self, values: Plane, order: str, item: Plane, content: Rect) -> None:
        """Write floats of shape (H, W, C), whose channels have this order, as a row's content."""
        x, y, width, height = content
        targets = item if self._is_planar else np.moveaxis(item, 2, 0)
        for name, target, mean, std in zip(
            self.format.planes[0], targets, self._means, self._stds, strict=True
        ):
            if name in order or order == "Y":
                channel = values[..., max(order.find(name), 0)]
            else:
                red, green, blue = (
                    values[..., order.index(c)] * share for c, share in _LUMA.items()
                )
                channel = red + green + blue
            with np.errstate(all="ignore"):
                target[y : y + height, x : x + width] = (channel - mean) / std


def _checked_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    for name in _DTYPES:
        if dtype is not None and np.dtype(name) == dtype:
            return np.dtype(name)
    raise ValueError(f"dtype must be one of {', '.join(_DTYPES)}, not {dtype!r}")


def _column(name: str, value: PerChannel, count: int) -> Plane:
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf" or numbers.size not in (1, count):
        raise ValueError(
            f"{name} must be a number or one for each channel ({count}), not {value!r}"
        )
    return np.resize(numbers.astype(np.float32), (count, 1))


def _values(dtype: np.dtype[Any], mean: Plane, std: Plane) -> Plane:
    """For each channel and level. The arithmetic is single precision, as in training."""
    levels = np.tile(np.arange(256, dtype=np.float32), (len(mean), 1))
    if dtype == np.uint8:
        if mean.any() or (std != 1).any():
            raise ValueError("mean and std need a float dtype, since uint8 keeps the levels")
        return levels.astype(dtype)
    with np.errstate(all="ignore"):
        values: Plane = ((levels / np.float32(255) - mean) / std).astype(dtype)
    if not (np.isfinite(values).all() and np.isfinite(std).all()):
        raise ValueError(f"this mean and std give values that are not finite in {dtype}")
    return values
