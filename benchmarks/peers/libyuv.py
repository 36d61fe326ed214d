"""libyuv, through ctypes."""

import re
from collections.abc import Iterator
from ctypes import CDLL, c_void_p
from functools import partial
from pathlib import Path

from benchmarks.contender import Contender, address, chain
from benchmarks.frames import aligned_frames
from benchmarks.jobs import Job
from benchmarks.timing import Call
from scaler import Frame

_library = CDLL("libyuv.so.0")

# No function gives the version, but the name of the loaded file does.
_loaded = re.search(r"libyuv\.so\.0\.0\.(\d+)", Path("/proc/self/maps").read_text())
VERSION = _loaded[1] if _loaded else "unknown"

_MODES = {"nearest": ("none", 0), "bilinear": ("bilinear", 2), "area": ("box", 3)}
_SCALERS = {
    "yuv420p": _library.I420Scale,
    "yuv420p10le": _library.I420Scale_12,
    "yuv444p": _library.I444Scale,
    "gray": _library.ScalePlane,
    "gray16le": _library.ScalePlane_16,
    "nv12": _library.NV12Scale,
    "rgb24": _library.RGBScale,
    "bgr24": _library.RGBScale,
    **dict.fromkeys(("bgra", "rgba", "argb", "abgr"), _library.ARGBScale),
}
# libyuv names channels from the high end of a little-endian word.
_CONVERTERS = {
    ("yuv420p", "bgr24"): _library.I420ToRGB24,
    ("yuv420p", "bgra"): _library.I420ToARGB,
    ("nv12", "bgr24"): _library.NV12ToRGB24,
    ("nv12", "bgra"): _library.NV12ToARGB,
    ("bgra", "bgr24"): _library.ARGBToRGB24,
    ("bgr24", "bgra"): _library.RGB24ToARGB,
    ("rgb24", "bgra"): _library.RAWToARGB,
    ("yuv420p", "rgb24"): _library.I420ToRAW,
    ("nv12", "rgb24"): _library.NV12ToRAW,
    ("yuv420p", "nv12"): _library.I420ToNV12,
    ("nv12", "yuv420p"): _library.NV12ToI420,
    ("yuyv422", "yuv420p"): _library.YUY2ToI420,
    ("yuyv422", "bgra"): _library.YUY2ToARGB,
    ("bgra", "yuv420p"): _library.ARGBToI420,
    ("bgra", "nv12"): _library.ARGBToNV12,
    ("bgr24", "yuv420p"): _library.RGB24ToI420,
    ("rgb24", "yuv420p"): _library.RAWToI420,
    ("yuv420p10le", "yuv420p"): _library.I010ToI420,
}


def contenders(job: Job) -> Iterator[Contender]:
    if job.filter not in _MODES or (
        job.filter == "bilinear" and not job.admits(antialiasing=False)
    ):
        return
    name, mode = _MODES[job.filter]
    scale = partial(_scale, mode)
    # It aligns corners when it enlarges.
    contender = partial(Contender, "libyuv", is_comparable=not job.enlarges)
    if not job.convert_to:
        if job.format in _SCALERS:
            yield contender(name, scale)
        return
    if (job.format, job.out_format) not in _CONVERTERS:
        return
    if job.size == job.source_size:
        yield contender("", _convert)
        return
    if job.format in _SCALERS:
        scaled = aligned_frames(job.size, job.format)
        yield contender("scale first", chain([scale, _convert], scaled))
    if job.out_format in _SCALERS:
        converted = aligned_frames(job.source_size, job.out_format)
        yield contender("convert first", chain([_convert, scale], converted))
    if {(job.format, "bgra"), ("bgra", job.out_format)} <= _CONVERTERS.keys():
        as_bgra = aligned_frames(job.source_size, "bgra") + aligned_frames(job.size, "bgra")
        yield contender("through bgra", chain([_convert, scale, _convert], as_bgra))


def _scale(mode: int, source: Frame, output: Frame) -> Call:
    arguments = (*_planes(source), *source.size, *_planes(output), *output.size, mode)
    return partial(_SCALERS[source.format], *arguments)


def _convert(source: Frame, output: Frame) -> Call:
    arguments = (*_planes(source), *_planes(output), *output.size)
    return partial(_CONVERTERS[source.format, output.format], *arguments)


def _planes(frame: Frame) -> Iterator[c_void_p | int]:
    for plane in frame.planes:
        yield address(plane)
        yield plane.strides[0] // plane.itemsize
