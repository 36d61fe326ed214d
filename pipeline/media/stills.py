"""What FFmpeg gets wrong about images, found from their own headers."""

import struct
from contextlib import suppress
from typing import Any, BinaryIO

from av.container import InputContainer
from av.stream import Disposition

from pipeline.core.errors import PipelineError
from pipeline.media.inputs import Input, from_the_start
from pipeline.media.report import Report

_HEAD_BYTES = 1 << 16
_HEIF_ALPHA = (b"auxiliary:alpha", b"hevc:2015:auxid:1")
_BITS, _COMPRESSION, _SAMPLE_FORMAT = 258, 259, 339  # TIFF's tags


def are_stills(container: InputContainer) -> bool:
    return container.format.name == "image2" or container.format.name.endswith("_pipe")


def check(container: InputContainer, input: Input, is_stream_chosen: bool, report: Report) -> None:
    """Raises PipelineError for an image that would not come out whole and right."""
    brand = container.metadata.get("major_brand", "")
    is_heif = brand.startswith(("avi", "hei", "mif", "msf")) and not is_stream_chosen
    if not (is_heif or are_stills(container)):
        return
    with from_the_start(input) as file:
        if not file:
            return
        head, problem = file.read(_HEAD_BYTES), None
        if is_heif:
            problem = _heif_problem(container, head)
        elif head[8:12] == b"WEBP" and b"ANIM" in head[:64]:
            problem = "is an animated WebP, which this FFmpeg cannot decode"
        elif head[:4] in (b"II*\0", b"MM\0*"):
            with suppress(struct.error):  # the decoder reports the damage
                problem = _tiff_problem(file, head, report)
    if problem:
        raise PipelineError(f"{report.label} {problem}")


def states_aspect(input: Input) -> bool:
    """FFmpeg also takes unequal DPI for a pixel aspect, which no viewer does."""
    with from_the_start(input) as file:
        head = file.read(_HEAD_BYTES) if file else b""
    if head[6:11] == b"JFIF\0":
        return head[13:14] == b"\0"
    density = head.partition(b"pHYs")[2]
    return head.startswith(b"\x89PNG") and density[8:9] == b"\0"


def _heif_problem(container: InputContainer, head: bytes) -> str | None:
    marks = [stream.disposition for stream in container.streams.video]
    tiles = sum(bool(mark & Disposition.dependent) for mark in marks)
    if tiles and not any(mark & Disposition.default for mark in marks):
        return f"is stored as {tiles} tiles, which FFmpeg does not join; convert it to PNG or JPEG"
    if any(name in head for name in _HEIF_ALPHA):
        return "keeps its alpha apart, which FFmpeg does not join; source.video_stream: 0 drops it"
    return None


def _tiff_problem(file: BinaryIO, head: bytes, report: Report) -> str | None:
    order = "<" if head.startswith(b"II") else ">"

    def read(code: str) -> tuple[Any, ...]:
        return struct.unpack(order + code, file.read(struct.calcsize(order + code)))

    file.seek(4)
    file.seek(*read("I"))
    entries, tags = [read("HHI4s") for _ in range(*read("H"))], {}
    if read("I") != (0,):
        report.log.warning("%s has several pages, and only the first is read", report.label)
    for tag, _, count, value in entries:
        if tag in (_BITS, _COMPRESSION, _SAMPLE_FORMAT):
            if count > 2:  # they lie elsewhere
                file.seek(*struct.unpack(order + "I", value))
                value = file.read(2)
            (tags[tag],) = struct.unpack_from(order + "H", value)
    if tags.get(_COMPRESSION) in (6, 7):
        return "is a JPEG-compressed TIFF, which FFmpeg decodes as black"
    if tags.get(_SAMPLE_FORMAT) == 3 or tags.get(_BITS, 8) > 16:
        return "is a TIFF of floating-point or 32-bit samples, which FFmpeg cannot decode"
    return None
