"""The few of FFmpeg's calls that PyAV does not offer, made through ctypes on PyAV's own objects."""

import ctypes
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from ctypes import POINTER, c_int, c_int64, c_size_t, c_uint32, c_void_p
from fractions import Fraction
from functools import cache
from typing import Any

import av
import av.container.core
from av.container import Container
from av.packet import packet_sidedata_type_from_literal, packet_sidedata_type_to_literal
from av.sidedata.sidedata import Type

from pipeline.core import system
from pipeline.core.errors import PipelineError

_SEARCH_CHILDREN = 1  # AV_OPT_SEARCH_CHILDREN
_WRITE = 2  # AVIO_FLAG_WRITE
_UNEXPECTED = f"PyAV {av.__version__} is not built as expected; try its wheel"
_GIVE_POINTERS = (
    "av_find_program_from_stream",
    "av_frame_get_side_data",
    "av_frame_new_side_data",
    "av_opt_find",
    "av_packet_side_data_new",
)


# The leading fields of FFmpeg's public structures, which are the same in its versions 7 to 9.
class _PacketSideData(ctypes.Structure):
    _fields_ = (("data", c_void_p), ("size", c_size_t), ("type", c_int))


class _FrameSideData(ctypes.Structure):
    _fields_ = (("type", c_int), ("data", c_void_p), ("size", c_size_t))


class _CodecParameters(ctypes.Structure):
    _fields_ = (
        ("codec_type", c_int),
        ("codec_id", c_int),
        ("codec_tag", c_uint32),
        ("extradata", c_void_p),
        ("extradata_size", c_int),
        ("coded_side_data", POINTER(_PacketSideData)),
        ("nb_coded_side_data", c_int),
    )


class _Stream(ctypes.Structure):
    _fields_ = (
        ("av_class", c_void_p),
        ("index", c_int),
        ("id", c_int),
        ("codecpar", POINTER(_CodecParameters)),
        ("priv_data", c_void_p),
        ("time_base", c_int * 2),
        ("start_time", c_int64),
        ("duration", c_int64),
        ("nb_frames", c_int64),
        ("disposition", c_int),
        ("discard", c_int),
        ("sample_aspect_ratio", c_int * 2),
        ("metadata", c_void_p),
        ("avg_frame_rate", c_int * 2),
    )


class _FormatContext(ctypes.Structure):
    _fields_ = tuple(
        (name, c_void_p) for name in ("av_class", "iformat", "oformat", "priv_data", "pb")
    )


class _Option(ctypes.Structure):
    _fields_ = (("name", c_void_p), ("help", c_void_p), ("offset", c_int))


_GivesUp = ctypes.CFUNCTYPE(c_int, c_void_p)


class _Interrupt(ctypes.Structure):
    _fields_ = (("callback", _GivesUp), ("opaque", c_void_p))


class Connection:
    """Writes a container to the URL that it has been opened with, in place of its own methods.

    Those would hold Python's lock while they wait for the server, and with no limit. These wait
    until `gives_up`, which FFmpeg asks ten times a second.
    """

    def __init__(self, container: Container, gives_up: Callable[[], bool]) -> None:
        self._container, self._context = container, _format_context(container)
        self._callback = _GivesUp(lambda _: gives_up())
        self._interrupt = _interrupt_of(self._context)
        self._interrupt.callback = self._callback
        self._file = c_void_p.from_address((self._context.value or 0) + _FormatContext.pb.offset)
        self._has_header = False

    def write_header(self, options: Mapping[str, str]) -> None:
        library, container, given = _library(), self._container, c_void_p()
        try:
            for name, value in options.items():
                library.av_dict_set(ctypes.byref(given), name.encode(), os.fsencode(value), 0)
            if not container.format.no_file:
                file, interrupt = ctypes.byref(self._file), ctypes.byref(self._interrupt)
                url = os.fsencode(container.name)
                av.error.err_check(
                    library.avio_open2(file, url, _WRITE, interrupt, ctypes.byref(given))
                )
            av.error.err_check(library.avformat_write_header(self._context, ctypes.byref(given)))
            self._has_header = True
        finally:
            library.av_dict_free(ctypes.byref(given))

    def write(self, packet: Any) -> None:
        av.error.err_check(_library().av_write_frame(self._context, _pointer(packet)))

    def close(self) -> None:
        """Frees the connection even if it raises."""
        has_header, self._has_header = self._has_header, False
        ended = _library().av_write_trailer(self._context) if has_header else 0
        closed = _library().avio_closep(ctypes.byref(self._file))
        av.error.err_check(min(ended, closed))


def flush_muxer(container: Container, interleaved: bool = True) -> None:
    """Have a muxer write out what it holds, by default also what waits to be interleaved.

    Raises what its file raises.
    """
    context, library = _format_context(container), _library()
    if interleaved:
        av.error.err_check(library.av_interleaved_write_frame(context, None))
    av.error.err_check(library.av_write_frame(context, None))


def set_option(container: Container, name: str, value: str) -> None:
    """Change an option of an open container's muxer."""
    arguments = _format_context(container), name.encode(), value.encode(), _SEARCH_CHILDREN
    av.error.err_check(_library().av_opt_set(*arguments))


def get_option(container: Container, name: str) -> str:
    """Read an option of an open container or of its protocol. One that neither has is empty."""
    text, library = ctypes.c_char_p(), _library()
    arguments = _format_context(container), name.encode(), _SEARCH_CHILDREN, ctypes.byref(text)
    if library.av_opt_get(*arguments) < 0:
        return ""
    try:
        return (text.value or b"").decode(errors="surrogateescape")
    finally:
        library.av_free(text)


def programs_of(stream: Any) -> set[int]:
    """Return an identity for each programme of its container that a stream is part of."""
    context, found = _format_context(stream.container), [0]
    find = _library().av_find_program_from_stream
    while program := find(context, c_void_p(found[-1]), stream.index):
        found.append(program)
    return set(found[1:])


def codec_tag(stream: Any) -> bytes:
    """Return its four bytes, which need not be text."""
    tag: int = _stream(stream).codecpar.contents.codec_tag
    return tag.to_bytes(4, "little")


def copy_parameters(source: Any, target: Any, tag: bytes) -> None:
    """Give a stream all of another's codec parameters, with this tag.

    PyAV's own way refuses the codecs that Matroska holds only by their tag in AVI.
    """
    own = _stream(target).codecpar
    av.error.err_check(_library().avcodec_parameters_copy(own, _stream(source).codecpar))
    own.contents.codec_tag = int.from_bytes(tag, "little")


def load_parameters(codec: Any, stream: Any) -> None:
    """Tell a decoder that is not yet open all that a stream's container says."""
    load = _library().avcodec_parameters_to_context
    av.error.err_check(load(_pointer(codec), _stream(stream).codecpar))


def describe_video(stream: Any, aspect: Fraction | None, rate: Fraction | None) -> None:
    """Set what a container states apart from the codec's parameters."""
    own = _stream(stream)
    for field, ratio in ((own.sample_aspect_ratio, aspect), (own.avg_frame_rate, rate)):
        field[:] = ratio.as_integer_ratio() if ratio else (0, 1)


def stream_side_data(stream: Any) -> Iterator[tuple[str, bytes]]:
    """Give each entry, under PyAV's name for its kind."""
    own = _stream(stream).codecpar.contents
    for number in range(own.nb_coded_side_data):
        entry = own.coded_side_data[number]
        with suppress(IndexError, ValueError):  # it is newer than PyAV
            kind = packet_sidedata_type_to_literal(entry.type)
            yield kind, ctypes.string_at(entry.data, entry.size)


def set_stream_side_data(stream: Any, kind: Any, data: bytes) -> None:
    own, fields = _stream(stream).codecpar.contents, _CodecParameters
    entries = ctypes.byref(own, fields.coded_side_data.offset)
    count = ctypes.byref(own, fields.nb_coded_side_data.offset)
    code = packet_sidedata_type_from_literal(kind)
    if not (
        entry := _library().av_packet_side_data_new(entries, count, code, c_size_t(len(data)), 0)
    ):
        raise MemoryError
    ctypes.memmove(_PacketSideData.from_address(entry).data, data, len(data))


def frame_side_data(frame: av.VideoFrame, kind: Type) -> bytes:
    """Return no bytes if it has none. PyAV's own way keeps the frame until a collection."""
    if not (address := _library().av_frame_get_side_data(_pointer(frame), kind.value)):
        return b""
    entry = _FrameSideData.from_address(address)
    return ctypes.string_at(entry.data, entry.size)


def add_frame_side_data(frame: av.VideoFrame, kind: Type, data: bytes) -> None:
    add = _library().av_frame_new_side_data
    if not (entry := add(_pointer(frame), kind.value, c_size_t(len(data)))):
        raise MemoryError
    ctypes.memmove(_FrameSideData.from_address(entry).data, data, len(data))


class _Functions:
    """Finds FFmpeg's functions in the very libraries that PyAV has loaded."""

    def __init__(self) -> None:
        self._libraries = list(map(ctypes.CDLL, system.libraries_of(av.container.core.__file__)))

    def __getattr__(self, name: str) -> Any:
        found = (getattr(library, name) for library in self._libraries if hasattr(library, name))
        if (function := next(found, None)) is None:
            raise PipelineError(_UNEXPECTED)
        if name in _GIVE_POINTERS:
            function.restype = c_void_p
        setattr(self, name, function)
        return function


@cache
def _library() -> _Functions:
    return _Functions()


def _pointer(wrapper: Any) -> c_void_p:
    """FFmpeg's pointer is the first field of PyAV's streams, codec contexts, frames and packets."""
    assert isinstance(wrapper, av.stream.Stream | av.CodecContext | av.VideoFrame | av.Packet)
    # Cython puts a table of methods before it, if the class that declares it has one.
    has_table = "__pyx_vtable__" in vars(type(wrapper).__mro__[-2])
    field = id(wrapper) + object.__basicsize__ + has_table * ctypes.sizeof(c_void_p)
    return c_void_p(c_void_p.from_address(field).value)


def _stream(stream: Any) -> _Stream:
    index = stream.index  # which fails if its container has been closed
    own = _Stream.from_address(_pointer(stream).value or 0)
    if (own.index, own.nb_frames, own.discard) != (index, stream.frames, stream.discard):
        raise PipelineError(_UNEXPECTED)
    return own


def _format_context(container: Container) -> c_void_p:
    """PyAV's core.pxd declares the AVFormatContext just before the name, in both 18 and 19."""
    count = Container.__basicsize__ // ctypes.sizeof(c_void_p)
    words = list((c_void_p * count).from_address(id(container)))
    if id(container.name) not in words[1:]:
        raise PipelineError(_UNEXPECTED)
    if not (address := words[words.index(id(container.name)) - 1]):
        raise ValueError("the container is closed")
    return c_void_p(address)


def _interrupt_of(context: c_void_p) -> _Interrupt:
    """It lies between the fields of two options, which say where they are."""
    find, size = _library().av_opt_find, ctypes.sizeof(_Interrupt)
    found = [find(context, name, None, 0, 0) for name in (b"err_detect", b"fdebug")]
    before, after = (_Option.from_address(each).offset if each else 0 for each in found)
    if not 0 < after - size - before <= ctypes.sizeof(c_void_p):
        raise PipelineError(_UNEXPECTED)
    return _Interrupt.from_address((context.value or 0) + after - size)
