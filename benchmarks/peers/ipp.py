"""Intel IPP from its wheel, through ctypes."""

from collections.abc import Iterator
from ctypes import CDLL, RTLD_GLOBAL, Structure, byref, c_float, c_int, c_void_p
from functools import partial
from importlib.metadata import files, version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.contender import Contender, address, chain, plane_by_plane, plane_size
from benchmarks.frames import aligned_bytes, aligned_frames
from benchmarks.jobs import Job
from benchmarks.timing import Call
from scaler import Frame
from scaler.frame import Plane

VERSION = version("ipp")

# The dispatcher looks beside itself for names that the wheel lacks, such as libippil9.so.12.1.
_folder = TemporaryDirectory()
for _file in files("ipp") or ():
    if ".so." in _file.name:
        for _name in (_file.name, f"{_file.name}.1"):
            Path(_folder.name, _name).symlink_to(Path(_file.locate()).resolve())
_, _, _images, _colors = (
    CDLL(str(min(Path(_folder.name).glob(f"libipp{part}.so.*"))), RTLD_GLOBAL)
    for part in ("core", "s", "i", "cc")
)

# Each method's name, its number, and what it takes beside the sizes.
_METHODS: dict[str, tuple[str, int, tuple[Any, ...]]] = {
    "nearest": ("Nearest", 1, ()),
    "bilinear": ("Linear", 2, ()),
    "area": ("Super", 8, ()),
    "bicubic": ("Cubic", 6, (c_float(0), c_float(0.5))),
    "lanczos": ("Lanczos", 16, (3,)),
}
_REPEAT_BORDER = 1


class _Pair(Structure):
    """A size or a point."""

    _fields_ = (("x", c_int), ("y", c_int))


def contenders(job: Job) -> Iterator[Contender]:
    if job.format == "nv12" or (job.filter == "area" and job.enlarges):
        return  # it scales no plane of two channels, and averages only to shrink
    antialiases = job.filter not in ("nearest", "area") and not job.admits(antialiasing=False)
    if antialiases and job.format.endswith("10le"):
        return
    name = _METHODS[job.filter][0].lower() + ", antialiased" * antialiases
    scale = plane_by_plane(partial(_resize, job.filter, antialiases))
    if not job.convert_to:
        yield Contender("IPP", name, scale)
        return
    scaled = aligned_frames(job.size, job.format)
    converted = aligned_frames(job.source_size, job.out_format)
    yield Contender("IPP", f"{name}, scale first", chain([scale, _convert], scaled))
    yield Contender("IPP", f"{name}, convert first", chain([_convert, scale], converted))


def _resize(filter: str, antialiases: bool, source: Plane, output: Plane) -> Call:
    method, number, parameters = _METHODS[filter]
    type, channels = ("8u", "16u")[source.itemsize - 1], source[0, 0].size
    sizes = _Pair(*plane_size(source)), _Pair(*plane_size(output))
    spec_bytes, init_bytes, work_bytes = c_int(), c_int(), c_int()
    _call(f"GetSize_{type}", *sizes, number, antialiases, byref(spec_bytes), byref(init_bytes))
    spec, init = aligned_bytes(spec_bytes.value), aligned_bytes(init_bytes.value + 1)
    prepare = f"Antialiasing{method}Init" if antialiases else f"{method}Init_{type}"
    _call(prepare, *sizes, *parameters, address(spec), address(init))
    _call(f"GetBufferSize_{type}", address(spec), sizes[1], channels, byref(work_bytes))
    work = aligned_bytes(work_bytes.value + 1)

    run = _images[f"ippiResize{'Antialiasing' if antialiases else method}_{type}_C{channels}R"]
    rows = address(source), source.strides[0], address(output), output.strides[0]
    border = () if filter in ("nearest", "area") else (_REPEAT_BORDER, None)
    memory = spec.ctypes.data_as(c_void_p), work.ctypes.data_as(c_void_p)  # these keep it alive
    return partial(run, *rows, _Pair(0, 0), sizes[1], *border, *memory)


def _call(name: str, *arguments: Any) -> None:
    if (status := _images[f"ippiResize{name}"](*arguments)) < 0:
        raise RuntimeError(f"ippiResize{name} failed with {status}")


def _convert(source: Frame, output: Frame) -> Call:
    planes = (c_void_p * 3)(*map(address, source.planes))
    strides = (c_int * 3)(*(plane.strides[0] for plane in source.planes))
    [pixels] = output.planes
    rows = planes, strides, address(pixels), pixels.strides[0]
    return partial(_colors.ippiYCbCr420ToBGR_8u_P3C3R, *rows, _Pair(*output.size))
