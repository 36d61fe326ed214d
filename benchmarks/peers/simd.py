"""The Simd Library, through ctypes: an installed libSimd.so, or the one that SIMD_LIBRARY names."""

import os
from collections.abc import Iterator
from ctypes import CDLL, c_char_p, c_size_t, c_void_p
from functools import cache, partial

from benchmarks.contender import Contender, address, chain, plane_by_plane, plane_size
from benchmarks.frames import aligned_frames
from benchmarks.jobs import Job
from benchmarks.timing import Call
from scaler import Frame
from scaler.formats import Size
from scaler.frame import Plane

_library = CDLL(os.environ.get("SIMD_LIBRARY", "libSimd.so"))
_library.SimdVersion.restype = c_char_p
_library.SimdResizerInit.restype = c_void_p
_library.SimdSetThreadNumber(c_size_t(1))

VERSION = _library.SimdVersion().decode()

# As SimdResizeMethodType numbers them. Plain Bilinear has 4-bit weights.
_METHODS = {
    "nearest": {"Nearest": 0},
    "bilinear": {"Bilinear": 2, "BilinearOpenCv": 5},
    "bicubic": {"Bicubic": 6},
    "area": {"Area": 7, "AreaFast": 8},
}
_BT601 = 0


def contenders(job: Job) -> Iterator[Contender]:
    if job.filter == "area" and job.enlarges:
        return
    if job.filter not in ("nearest", "area") and not job.admits(antialiasing=False):
        return
    for name, method in _METHODS.get(job.filter, {}).items():
        if job.format.endswith("10le") and name != "Bilinear":
            continue
        scale = plane_by_plane(partial(_resize, method))
        if not job.convert_to:
            yield Contender("Simd", name, scale)
        elif job.format == "yuv420p":
            scaled = aligned_frames(job.size, job.format)
            converted = aligned_frames(job.source_size, job.out_format)
            yield Contender("Simd", f"{name}, scale first", chain([scale, _convert], scaled))
            yield Contender("Simd", f"{name}, convert first", chain([_convert, scale], converted))


@cache
def _resizer(source: Size, size: Size, channels: int, sample_bytes: int, method: int) -> c_void_p:
    numbers = map(c_size_t, (*source, *size, channels))
    if not (handle := _library.SimdResizerInit(*numbers, sample_bytes - 1, method)):
        raise RuntimeError(f"Simd cannot scale {source} to {size} by method {method}")
    return c_void_p(handle)


def _resize(method: int, source: Plane, output: Plane) -> Call:
    sizes = plane_size(source), plane_size(output)
    resizer = _resizer(*sizes, source[0, 0].size, source.itemsize, method)
    return partial(_library.SimdResizerRun, resizer, *_rows(source), *_rows(output))


def _convert(source: Frame, output: Frame) -> Call:
    planes = [part for plane in source.planes for part in _rows(plane)]
    arguments = *planes, *map(c_size_t, output.size), *_rows(output.planes[0]), _BT601
    return partial(_library.SimdYuv420pToBgrV2, *arguments)


def _rows(plane: Plane) -> tuple[c_void_p, c_size_t]:
    return address(plane), c_size_t(plane.strides[0])
