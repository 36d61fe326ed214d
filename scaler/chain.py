"""A job that takes several programs: to turn the picture, or to change the type of its samples."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scaler.arrays import ArrayFormat
from scaler.backend import Program
from scaler.backend.moves import Casting, OnBytes, Turning
from scaler.backend.plans import plans_for
from scaler.backend.threads import Bands
from scaler.color import Color
from scaler.formats import FORMATS, PixelFormat, Size
from scaler.frame import Planes, aligned_array
from scaler.placement import Placement
from scaler.plan.kind import Kind, Side
from scaler.plan.lattices import OUTPUT, SOURCE, Extent, extents_of
from scaler.plan.tables import Sampling
from scaler.turn import Turn


class _Link(NamedTuple):
    """A program, and the picture that it makes."""

    program: Program
    format: PixelFormat
    size: Size


class Chain:
    """Makes an output's content. `kind` has the formats of the planes that it is given."""

    def __init__(
        self, kind: Kind, source_size: Size, placement: Placement, turn: Turn, backend: str
    ) -> None:
        self._backend, self._links = backend, list[_Link]()
        self._content = kind.output.format.slices(placement.content)
        self._idle: list[list[Planes]] = []  # sets of pictures for between the links

        size, turned = placement.content[2:], turn.swapped(source_size)
        across, down = (
            Extent(0, each.length, each.origin - each.first, each.span) for each in placement.output
        )
        placement = Placement(placement.source, (across, down))
        is_turned_last = bool(turn) and size[0] * size[1] < turned[0] * turned[1]
        kind = replace(kind, turn=turn, is_turned_last=is_turned_last)
        if not turn:
            self._scale(kind, placement, source_size, size)
        elif is_turned_last:
            self._turn_last(kind, placement, source_size, size)
        else:
            self._turn_first(kind, placement, source_size, size)

    def run(self, source: Planes, output: Planes, bands: Bands) -> None:
        """The planes must have been checked."""
        try:
            between = self._idle.pop()
        except IndexError:
            between = [_new_planes(link.format, link.size) for link in self._links[:-1]]
        content = tuple([plane[part] for plane, part in zip(output, self._content, strict=True)])
        for link, planes in zip(self._links, [*between, content], strict=True):
            bands.run(link.program, source, planes)
            source = planes
        self._idle.append(between)

    def _turn_first(self, kind: Kind, placement: Placement, source_size: Size, size: Size) -> None:
        format, turn = kind.source.format, kind.turn
        if format.is_packed_422:
            self._repack(format, format := _PLANAR_422, source_size)
        format, turned = _turned(format, turn), turn.swapped(source_size)
        self._links.append(_Link(Turning(turn, self._backend), format, turned))
        kind = replace(kind, source=kind.source._replace(format=format))
        if turned != size or not _is_copy(kind, placement, size):
            self._scale(kind, placement, turned, size)

    def _turn_last(self, kind: Kind, placement: Placement, source_size: Size, size: Size) -> None:
        last, turn = kind.output.format, kind.turn
        format = _PLANAR_422 if last.is_packed_422 else last
        kind = replace(
            kind,
            output=kind.output._replace(format=_turned(format, turn)),
            sampling=kind.sampling._replace(mirrored=turn.swapped(turn.mirrors)),
        )
        self._scale(kind, placement, source_size, turn.swapped(size))
        self._links.append(_Link(Turning(turn, self._backend), format, size))
        if format is not last:
            self._repack(format, last, size)

    def _scale(self, kind: Kind, placement: Placement, source_size: Size, size: Size) -> None:
        """The sizes are those of the planes, whichever way up they lie."""
        given = kind.source.format
        if not isinstance(given, ArrayFormat):
            self._links.append(
                _Link(self._program(kind, placement, source_size, size), kind.output.format, size)
            )
            return
        moves = any(_is_resampled(*pair) for pair in zip(*placement, strict=True))
        blends = moves and kind.sampling.filter != "nearest"
        format = given.for_kernels(blends, needs_singles=kind.linear or kind.premultiply)
        kind = replace(
            kind,
            source=kind.source._replace(format=format),
            output=kind.output._replace(format=format),
            linear=kind.linear and blends,
        )
        program = self._program(kind, placement, source_size, size)
        if format.dtype == given.dtype:
            self._links.append(_Link(program, given, size))
        elif not blends:
            self._links.append(_Link(OnBytes(program), given, size))
        else:
            white = np.iinfo(given.dtype).max if kind.linear and given.dtype.kind != "f" else 1
            self._links += [
                _Link(Casting(1 / white), format, source_size),
                _Link(program, format, size),
                _Link(Casting(white), given, size),
            ]

    def _repack(self, source: PixelFormat, output: PixelFormat, size: Size) -> None:
        """Packed 4:2:2 can be turned only as planes."""
        color, whole = Color().completed(source, size), extents_of((0, 0, *size))
        kind = Kind(Side(source, color, SOURCE), Side(output, color, OUTPUT), Sampling())
        self._scale(kind, Placement(whole, whole), size, size)

    def _program(self, kind: Kind, placement: Placement, source_size: Size, size: Size) -> Program:
        turned = kind.turn.swapped(source_size) if kind.is_turned_last else source_size
        rows = kind.source.format.row_layout(source_size), kind.output.format.row_layout(size)
        return plans_for(kind, self._backend).program(kind.lattices(*placement, turned), *rows)


_PLANAR_422 = FORMATS["yuv422p"]


@lru_cache(maxsize=64)
def _turned(format: PixelFormat, turn: Turn) -> PixelFormat:
    subsampling = turn.swapped(format.subsampling)
    return format if subsampling == format.subsampling else replace(format, subsampling=subsampling)


def _is_resampled(read: Extent, written: Extent) -> bool:
    return read.unit > 1 or read.span != written.span


def _is_copy(kind: Kind, placement: Placement, size: Size) -> bool:
    """Tell whether a picture of the output's size is the output already."""
    source, output = kind.source, kind.output
    if (
        source.format is not output.format
        or source.color[:2] != output.color[:2]
        or kind.maps_light
    ):
        return False
    return all(
        axis[SOURCE:OUTPUT] == axis[OUTPUT : OUTPUT + 2] for axis in kind.lattices(*placement, size)
    )


def _new_planes(format: PixelFormat, size: Size) -> Planes:
    return tuple(aligned_array(shape, format.dtype) for shape in format.shapes(size))
