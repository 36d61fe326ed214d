"""The form of a model's input: its type, its axes, and the number that stands for each level."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from scaler import checks
from scaler.color import Background, Color, levels_of, parse_background
from scaler.formats import Size, pixel_format
from scaler.frame import Plane, Planes, aligned_array
from scaler.plan.kind import Tensor
from scaler.plan.lattices import Extents

Layout = Literal["nchw", "nhwc"]
ChannelOrder = Literal["rgb", "bgr", "gray"]
PerChannel = float | Sequence[float]

FULL_RANGE = Color(range="full")
_FORMATS = {"rgb": "rgb24", "bgr": "bgr24", "gray": "gray"}
_PLAINLY_LEVELS = 16  # a mean above this was meant for the scale of 0 to 255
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
        background: Background,
    ) -> None:
        checks.one_of("layout", layout, ("nchw", "nhwc"))
        checks.one_of("channels", channels, _FORMATS)
        self.format, self.dtype = pixel_format(_FORMATS[channels]), _checked_dtype(dtype)
        (width, height), [names] = size, self.format.planes
        count, self._is_planar = len(names), layout == "nchw"
        self.shape = (count, height, width) if self._is_planar else (height, width, count)
        planes = count if self._is_planar else 1
        self.row_layout = ((height, width * count // planes * self.dtype.itemsize),) * planes

        means, stds = _column("mean", mean, count), _column("std", std, count)
        values = _values(self.dtype, means, stds)
        self.tensor = Tensor(
            self._is_planar,
            b"" if self.dtype == np.uint8 else values.tobytes(),
            np.hstack([means, stds]).tobytes() if self.dtype == np.float32 else b"",
        )
        levels = levels_of(parse_background(background), self.format, FULL_RANGE)
        pixel = values[range(count), [levels[name] for name in names]]
        self._blank_rows = np.tile(pixel[:, None], width) if planes > 1 else [np.tile(pixel, width)]
        self._step = count // planes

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
        return tuple(item) if self._is_planar else (item.reshape(len(item), -1),)

    def pad(self, planes: Planes, content: Extents) -> None:
        across, down = content
        left, right = across.first * self._step, (across.first + across.length) * self._step
        top, bottom = down.first, down.first + down.length
        for plane, row in zip(planes, self._blank_rows, strict=True):
            if down.length < len(plane):
                plane[:top] = plane[bottom:] = row
            if right - left < len(row):
                plane[top:bottom, :left], plane[top:bottom, right:] = row[:left], row[right:]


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
    if mean.max() > _PLAINLY_LEVELS:
        raise ValueError("mean and std are on the scale of 0 to 1, so divide them by 255")
    with np.errstate(all="ignore"):
        values: Plane = ((levels / np.float32(255) - mean) / std).astype(dtype)
    if not (np.isfinite(values).all() and np.isfinite(std).all()):
        raise ValueError(f"this mean and std give values that are not finite in {dtype}")
    return values
