"""Frames that enter a pipe without being copied.

The pipe then refers to our pages, and so may any pipe that its reader splices them on to. Nothing
tells when the last reader is done, so each byte of this memory is written once, and then let go.
"""

from weakref import WeakSet

from pipeline.core import system
from pipeline.core.info import Shape
from scaler import Frame, pixel_format

_LEAST_FRAME_BYTES = 1 << 18  # smaller ones are copied while they are still in the cache
_STRETCH_BYTES = 8 << 20  # enough frames share a mapping that little of its last page is wasted
_CACHE_LINE = 64


class FreshFrames:
    """Makes frames in huge pages. On small ones, faults cost as much as the copy that they save."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._bytes = shape, _frame_bytes(shape)
        self._step = _rounded_up(self._bytes, _CACHE_LINE)
        self._stretch = _rounded_up(_rounded_up(_STRETCH_BYTES, self._step), system.HUGE_PAGE)
        self._unused = memoryview(b"")
        self._made: WeakSet[Frame] = WeakSet()

    @staticmethod
    def pay_for(shape: Shape) -> bool:
        return _frame_bytes(shape) >= _LEAST_FRAME_BYTES and system.can_splice_huge_pages()

    def make(self) -> Frame:
        if len(self._unused) < self._bytes:
            self._unused = system.map_huge_pages(self._stretch)
        memory, self._unused = self._unused[: self._bytes], self._unused[self._step :]
        self._made.add(frame := Frame.from_buffer(memory, self._shape.size, self._shape.format))
        return frame

    def __contains__(self, frame: Frame) -> bool:
        return frame in self._made


def _frame_bytes(shape: Shape) -> int:
    return pixel_format(shape.format).frame_bytes(shape.size)


def _rounded_up(number: int, unit: int) -> int:
    return number + -number % unit
