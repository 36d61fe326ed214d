"""The few of FFmpeg's calls that PyAV does not offer, made through ctypes on PyAV's own objects."""

import ctypes
from functools import cache
from typing import Any

import av
import av.container.core
from av.container import Container

from pipeline.core.errors import PipelineError

_SEARCH_CHILDREN = 1  # AV_OPT_SEARCH_CHILDREN


def flush_muxer(container: Container) -> None:
    """Have a muxer write out every packet that it holds. Raises what its file raises."""
    context, library = _format_context(container), _library()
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


@cache
def _library() -> Any:
    """Symbols are found through PyAV's extension, in the very libraries that it has loaded."""
    return ctypes.CDLL(av.container.core.__file__)


def _format_context(container: Container) -> ctypes.c_void_p:
    """PyAV's core.pxd declares the AVFormatContext just before the name, in both 18 and 19."""
    count = Container.__basicsize__ // ctypes.sizeof(ctypes.c_void_p)
    words = list((ctypes.c_void_p * count).from_address(id(container)))
    if id(container.name) not in words[1:]:
        raise PipelineError(f"PyAV {av.__version__} is not built as expected; try its wheel")
    if not (address := words[words.index(id(container.name)) - 1]):
        raise ValueError("the container is closed")
    return ctypes.c_void_p(address)
