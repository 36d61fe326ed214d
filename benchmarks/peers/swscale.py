"""The libswscale inside PyAV's wheel, through ctypes, so that its output is preallocated."""

import weakref
from collections.abc import Iterator
from ctypes import CDLL, c_double, c_int, c_void_p
from functools import partial
from pathlib import Path

import av

from benchmarks.contender import Contender, address, chain
from benchmarks.frames import aligned_frames
from benchmarks.jobs import Job
from benchmarks.timing import Call
from scaler import Frame
from scaler.formats import Size

_path = next(Path(av.__file__).parent.with_name("av.libs").glob("libswscale*.so*"), None)
if _path is None:
    raise ImportError("this PyAV has no bundled libswscale")
_library = CDLL(str(_path))
_library.sws_getContext.restype = c_void_p

VERSION = "{}.{}.{} (PyAV {})".format(*av.library_versions["libswscale"], av.__version__)

_FLAGS = {
    "fast_bilinear": 0x1,
    "bilinear": 0x2,
    "bicubic": 0x4,
    "point": 0x10,
    "area": 0x20,
    "lanczos": 0x200,
}
_CATMULL_ROM = (c_double * 2)(0, 0.5)

_Side = tuple[Size, str]


def contenders(job: Job) -> Iterator[Contender]:
    source, output = (job.source_size, job.format), (job.size, job.out_format)
    for method in _methods(job):
        yield Contender("swscale", method, _Context(method, source, output).bind)
        if not job.convert_to or job.size == job.source_size:
            continue
        # Conversion at one size has routines of its own, and the fastest takes yuv420p.
        orders = {
            "scale first": (job.size, "yuv420p" if job.format == "nv12" else job.format),
            "convert first": (job.source_size, job.out_format),
        }
        for order, middle in orders.items():
            steps = [_Context(method, source, middle).bind, _Context(method, middle, output).bind]
            yield Contender("swscale", f"{method}, {order}", chain(steps, aligned_frames(*middle)))


def _methods(job: Job) -> Iterator[str]:
    if job.filter == "bilinear" and job.admits(antialiasing=False):
        yield "fast_bilinear"
    if job.filter == "nearest":
        yield "point"
    elif job.admits(antialiasing=True):
        yield job.filter


class _Context:
    def __init__(self, method: str, source: _Side, output: _Side) -> None:
        parameters = _CATMULL_ROM if method == "bicubic" else None
        self._handle = c_void_p(
            _library.sws_getContext(
                *_described(*source), *_described(*output), _FLAGS[method], None, None, parameters
            )
        )
        if not self._handle:
            raise RuntimeError(f"swscale cannot turn {source} into {output}")
        weakref.finalize(self, _library.sws_freeContext, self._handle)

    def bind(self, source: Frame, output: Frame) -> Call:
        arguments = (*_planes(source), 0, source.height, *_planes(output))
        call = partial(_library.sws_scale, self._handle, *arguments)
        vars(call)["context"] = self  # which must not be freed before the call is
        return call


def _described(size: Size, format: str) -> tuple[int, int, int]:
    return *size, int(av.VideoFormat(format))


def _planes(frame: Frame) -> tuple[object, object]:
    addresses = (c_void_p * 4)(*map(address, frame.planes))
    strides = (c_int * 4)(*(plane.strides[0] for plane in frame.planes))
    return addresses, strides
