"""Where samples lie. This is all that a plan is told of a job's sizes."""

from typing import NamedTuple

# Each axis has these five lattices, and a plan names them by number. The last is the output's
# pixels, with one more if their number is odd.
SOURCE, SOURCE_CHROMA, OUTPUT, OUTPUT_CHROMA, OUTPUT_PAIRS = range(5)
ACROSS, DOWN = range(2)
MAX_SPAN = 1 << 22  # beyond which the tables' arithmetic could overflow


class Grid(NamedTuple):
    """A lattice of each axis."""

    x: int
    y: int


class Lattice(NamedTuple):
    """A component's samples along an axis of a rectangle that is scaled, in the extent's units."""

    span: int  # the rectangle's length
    length: int  # the number of samples
    pitch: int = 1  # from one sample to the next
    phase: int = 0  # from the middle of the rectangle's first unit to the first sample, in halves
    start: int = 0  # the first sample's place in its plane


class Extent(NamedTuple):
    """Along one axis: the pixels that are read or written, and the rectangle that is scaled.

    The two differ for a box with fractional edges, and where only a part of the result is kept.
    """

    first: int
    length: int
    origin: int
    span: int
    unit: int = 1  # `origin` and `span` count in so many parts of a pixel

    def lattice(self, pitch: int = 1, site: int = 0) -> Lattice:
        """The samples that cover its pixels, one for every `pitch` of them.

        Each lies `site` half pixels beyond the middle of the first pixel that it covers.
        """
        first, length, origin, span, unit = self
        start, step = first // pitch, pitch * unit
        phase = 2 * (start * step - origin) + (site + 1) * unit - 1
        return Lattice(span, -(-(first + length) // pitch) - start, step, phase, start)

    def moved(self, pixels: int) -> "Extent":
        return self._replace(first=self.first + pixels, origin=self.origin + pixels * self.unit)


Extents = tuple[Extent, Extent]  # across and down
Lattices = tuple[tuple[Lattice, ...], tuple[Lattice, ...]]  # by axis and number


def extents_of(rect: tuple[int, int, int, int]) -> Extents:
    x, y, width, height = rect
    return Extent(x, width, x, width), Extent(y, height, y, height)
