"""The table of pixel formats. Everything else derives a format's layout from its row here."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

Size = tuple[int, int]  # width, height
RowLayout = tuple[tuple[int, int], ...]  # each plane's number of rows, and the bytes in a row


class Component(NamedTuple):
    """Where one of Y, U, V, R, G, B and A lies. Offset and step count samples along a row."""

    plane: int
    offset: int
    step: int
    subsampling: Size


@dataclass(frozen=True, eq=False)
class PixelFormat:
    """Describes how a pixel format lies in memory. Get one from `pixel_format` or `FORMATS`.

    Attributes:
        name: FFmpeg's name for the format.
        planes: Each plane's repeating run of components, such as ("Y", "UV") for nv12.
        subsampling: The horizontal and vertical subsampling of U and V.
        depth: The number of significant bits in a sample.
        padding_bits: The number of zero bits below each sample.
        full_range: Whether the name itself means full range, as "yuvj420p" does.
    """

    name: str
    planes: tuple[str, ...]  # each plane's repeating run of components, in memory order
    subsampling: Size = (1, 1)  # of U and V
    depth: int = 8
    padding_bits: int = 0  # zeros below each sample
    full_range: bool = False  # the name itself says so

    @cached_property
    def components(self) -> dict[str, Component]:
        """The plane, offset, step and subsampling of each component, by its letter."""
        return {
            name: Component(
                plane,
                run.index(name),
                len(run) // run.count(name),
                self.subsampling if name in "UV" else (1, 1),
            )
            for plane, run in enumerate(self.planes)
            for name in run
        }

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The NumPy type of a sample: uint8, or little-endian uint16 above 8 bits."""
        return np.dtype(np.uint8 if self.depth == 8 else "<u2")

    @property
    def is_rgb(self) -> bool:
        """Whether the format has R, G and B components."""
        return "R" in self.components

    @property
    def has_chroma(self) -> bool:
        """Whether the format has U and V components."""
        return "U" in self.components

    @property
    def is_packed_422(self) -> bool:
        """Whether two pixels share their chroma within one plane, as in yuyv422."""
        return self.planes[0].count("Y") == 2

    @property
    def has_alpha(self) -> bool:
        """Whether the format has an alpha component."""
        return "A" in self.components

    @cached_property
    def _runs(self) -> list[tuple[int, int, int, int]]:
        """For each plane's run: its subsampling across and down, its samples, and its Ys."""
        return [
            (
                *self.components["U" if "U" in run else run[0]].subsampling,
                len(run),
                run.count("Y") or 1,
            )
            for run in self.planes
        ]

    @lru_cache(maxsize=256)  # noqa: B019 (a format lives as long as the module)
    def shapes(self, size: Size) -> tuple[tuple[int, ...], ...]:
        """Return each plane's array shape for a picture of `size`. Subsampled sides round up."""
        shapes = []
        for across, down, samples, pixels in self._runs:
            shape = -(-size[1] // down), -(-size[0] // across) * pixels, samples // pixels
            shapes.append(shape if samples > pixels else shape[:2])
        return tuple(shapes)

    @lru_cache(maxsize=256)  # noqa: B019
    def row_layout(self, size: Size) -> RowLayout:
        """Return each plane's number of rows and bytes per row, for a picture of `size`."""
        (width, height), item = size, self.dtype.itemsize
        return tuple(
            [
                (-(-height // down), -(-width // across) * samples * item)
                for across, down, samples, _ in self._runs
            ]
        )

    def slices(self, rect: tuple[int, int, int, int]) -> list[tuple[slice, slice]]:
        """Return the slices of rows and of columns that `rect` covers in each plane.

        The rectangle is (x, y, width, height), and must start on the chroma grid.
        """
        x, y, width, height = rect
        corners = zip(self.shapes((x, y)), self.shapes((x + width, y + height)), strict=True)
        return [(slice(start[0], end[0]), slice(start[1], end[1])) for start, end in corners]

    def strides(self, shape: tuple[int, ...], row_stride: int) -> tuple[int, ...]:
        """Return NumPy's strides for a plane of `shape` whose rows are `row_stride` bytes apart."""
        item = self.dtype.itemsize
        return (row_stride, item) if len(shape) == 2 else (row_stride, item * shape[2], item)

    @lru_cache(maxsize=256)  # noqa: B019
    def frame_bytes(self, size: Size) -> int:
        """Return the number of bytes in a packed frame of `size`."""
        return sum(rows * row_bytes for rows, row_bytes in self.row_layout(size))


def subsampled(size: Size, subsampling: Size) -> Size:
    return -(-size[0] // subsampling[0]), -(-size[1] // subsampling[1])


_YUV = ("Y", "U", "V")
_CHROMA = {"420": (2, 2), "422": (2, 1), "444": (1, 1)}

FORMATS = {
    row.name: row
    for row in (
        PixelFormat("gray", ("Y",)),
        PixelFormat("gray16le", ("Y",), depth=16),
        PixelFormat("rgb24", ("RGB",)),
        PixelFormat("bgr24", ("BGR",)),
        PixelFormat("rgba", ("RGBA",)),
        PixelFormat("bgra", ("BGRA",)),
        PixelFormat("argb", ("ARGB",)),
        PixelFormat("abgr", ("ABGR",)),
        PixelFormat("rgb48le", ("RGB",), depth=16),
        PixelFormat("rgba64le", ("RGBA",), depth=16),
        PixelFormat("gbrp", ("G", "B", "R")),
        *(PixelFormat(f"yuv{name}p", _YUV, chroma) for name, chroma in _CHROMA.items()),
        *(
            PixelFormat(f"yuvj{name}p", _YUV, chroma, full_range=True)
            for name, chroma in _CHROMA.items()
        ),
        *(
            PixelFormat(f"yuv{name}p{depth}le", _YUV, chroma, depth)
            for depth in (10, 12)
            for name, chroma in _CHROMA.items()
        ),
        PixelFormat("yv12", ("Y", "V", "U"), (2, 2)),
        PixelFormat("yuva420p", (*_YUV, "A"), (2, 2)),
        PixelFormat("yuva444p", (*_YUV, "A")),
        *(PixelFormat(f"yuva444p{depth}le", (*_YUV, "A"), depth=depth) for depth in (10, 12)),
        PixelFormat("nv12", ("Y", "UV"), (2, 2)),
        PixelFormat("nv21", ("Y", "VU"), (2, 2)),
        PixelFormat("p010le", ("Y", "UV"), (2, 2), depth=10, padding_bits=6),
        PixelFormat("yuyv422", ("YUYV",), (2, 1)),
        PixelFormat("uyvy422", ("UYVY",), (2, 1)),
    )
}

ALIASES = {
    "i420": "yuv420p",
    "iyuv": "yuv420p",
    "yu12": "yuv420p",
    "i422": "yuv422p",
    "i444": "yuv444p",
    "i010": "yuv420p10le",
    "yuy2": "yuyv422",
    "yuyv": "yuyv422",
    "uyvy": "uyvy422",
    "grey": "gray",
    "gray8": "gray",
    "y800": "gray",
    "rgb": "rgb24",
    "bgr": "bgr24",
    **{name.removesuffix("le"): name for name in FORMATS if name.endswith("le")},
}


def pixel_format(name: str) -> PixelFormat:
    """Return the `PixelFormat` that has a given name.

    Args:
        name: FFmpeg's name for the format, or a FourCC such as "I420", in any letter case.

    Raises:
        ValueError: No format has that name. The message lists the formats.
        TypeError: `name` is not a string.
    """
    if not isinstance(name, str):
        raise TypeError(f"a pixel format is a name such as 'yuv420p', not {name!r}")
    found = FORMATS.get(name) or FORMATS.get(ALIASES.get(name.lower(), name.lower()))
    if found is None:
        raise ValueError(f"unknown pixel format {name!r}; the formats are {', '.join(FORMATS)}")
    return found
