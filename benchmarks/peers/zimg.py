"""zimg, through ctypes. It takes planar formats only."""

import weakref
from collections.abc import Iterator
from ctypes import (
    CDLL,
    Structure,
    byref,
    c_char,
    c_double,
    c_int,
    c_size_t,
    c_ssize_t,
    c_uint,
    c_void_p,
    create_string_buffer,
)
from functools import partial

from benchmarks.contender import Bind, Contender, address, plane_by_plane
from benchmarks.frames import aligned_bytes
from benchmarks.jobs import Job
from benchmarks.timing import Call
from scaler import pixel_format
from scaler.frame import Plane

_library = CDLL("libzimg.so.2")
_library.zimg_filter_graph_build.restype = c_void_p

_version = c_uint(), c_uint(), c_uint()
_library.zimg_get_version_info(*map(byref, _version))
VERSION = ".".join(str(part.value) for part in _version)

_API = 0x0204
_FILTERS = {"nearest": 0, "bilinear": 1, "bicubic": 2, "lanczos": 5}
_CPU_TYPES = {"auto": 1, "auto_64b": 2}
_BYTE, _WORD, _FLOAT = 0, 1, 3
_ALL_ROWS = 0xFFFFFFFF


class _Format(Structure):
    _fields_ = (
        ("version", c_uint),
        ("width", c_uint),
        ("height", c_uint),
        ("pixel_type", c_int),
        ("subsampling", c_uint * 2),
        ("family_matrix_transfer_primaries", c_int * 4),
        ("depth", c_uint),
        ("range_parity_siting", c_int * 3),
        ("active_region", c_double * 4),
        ("alpha", c_int),
    )


class _Parameters(Structure):
    _fields_ = (
        ("version", c_uint),
        ("filter", c_int),
        ("filter_shape", c_double * 2),
        ("chroma_filter", c_int),
        ("chroma_filter_shape", c_double * 2),
        ("dither", c_int),
        ("cpu_type", c_int),
        ("peak_luminance", c_double),
        ("approximate_gamma", c_char),
    )


class _Rows(Structure):
    _fields_ = (("data", c_void_p), ("stride", c_ssize_t), ("mask", c_uint))


class _Buffer(Structure):
    _fields_ = (("version", c_uint), ("planes", _Rows * 4))


def contenders(job: Job) -> Iterator[Contender]:
    is_planar = all(len(run) == 1 for run in pixel_format(job.format).planes)
    if (
        is_planar
        and not job.convert_to
        and job.filter in _FILTERS
        and job.admits(antialiasing=True)
    ):
        for name, cpu_type in _CPU_TYPES.items():
            yield Contender("zimg", name, _scaler(job, cpu_type))


def float_call(source: Plane, output: Plane, filter: str) -> Call:
    """Scale one plane of float32."""
    graph = _Graph(
        _gray(source.shape, 32),
        _gray(output.shape, 32),
        _parameters(filter, _CPU_TYPES["auto_64b"]),
    )
    call = graph.bind(source, output)
    return lambda graph=graph: call()  # which keeps the graph alive


def _parameters(filter: str, cpu_type: int) -> _Parameters:
    parameters = _Parameters()
    _library.zimg_graph_builder_params_default(byref(parameters), _API)
    parameters.filter, parameters.cpu_type = _FILTERS[filter], cpu_type
    if filter == "bicubic":
        parameters.filter_shape = (0, 0.5)  # Catmull-Rom
    return parameters


def _scaler(job: Job, cpu_type: int) -> Bind:
    """Each plane is scaled as a gray picture, since zimg refuses odd sizes in 4:2:0."""
    parameters = _parameters(job.filter, cpu_type)
    format = pixel_format(job.format)
    shapes = dict(zip(format.shapes(job.source_size), format.shapes(job.size), strict=True))
    graphs = {
        source: _Graph(_gray(source, format.depth), _gray(output, format.depth), parameters)
        for source, output in shapes.items()
    }
    return plane_by_plane(lambda source, output: graphs[source.shape].bind(source, output))


def _gray(shape: tuple[int, ...], depth: int) -> _Format:
    format = _Format()
    _library.zimg_image_format_default(byref(format), _API)
    format.height, format.width = shape
    format.pixel_type, format.depth = {8: _BYTE, 32: _FLOAT}.get(depth, _WORD), depth
    return format


class _Graph:
    def __init__(self, source: _Format, output: _Format, parameters: _Parameters) -> None:
        build = _library.zimg_filter_graph_build
        self._handle = c_void_p(build(byref(source), byref(output), byref(parameters)))
        if not self._handle:
            message = create_string_buffer(256)
            _library.zimg_get_last_error(message, c_size_t(len(message)))
            raise RuntimeError(f"zimg: {message.value.decode()}")
        weakref.finalize(self, _library.zimg_filter_graph_free, self._handle)
        length = c_size_t()
        _library.zimg_filter_graph_get_tmp_size(self._handle, byref(length))
        self._scratch = aligned_bytes(length.value)

    def bind(self, source: Plane, output: Plane) -> Call:
        no_callbacks = (None,) * 4
        arguments = (_buffer(source), _buffer(output), address(self._scratch), *no_callbacks)
        return partial(_library.zimg_filter_graph_process, self._handle, *arguments)


def _buffer(plane: Plane) -> object:
    return byref(_Buffer(_API, (_Rows(address(plane), plane.strides[0], _ALL_ROWS),)))
