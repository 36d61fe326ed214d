"""YUV4MPEG2: a line of tags, then raw frames that each follow a FRAME line."""

import itertools
import re
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pipeline.config.source import SourceConfig
from pipeline.core.errors import PipelineError
from pipeline.core.info import SourceInfo
from pipeline.core.picture import DEFAULT_RATE, NO_RATE, SQUARE, Picture, Pictures
from pipeline.core.pool import Lease, Pool
from pipeline.core.timeline import forecast
from pipeline.core.y4m import FRAME_LINE, MAGIC, SPACES_420
from pipeline.sources.base import SourceContext, decode_options
from pipeline.sources.raw.byte_reader import ByteReader
from scaler import FORMATS, MAX_SIDE, Color, Frame
from scaler.color import Range, Siting
from scaler.formats import Size, subsampled

MAX_LINE = 4096

_SUBSAMPLING = {"420": (2, 2), "422": (2, 1), "411": (4, 1), "444": (1, 1)}
_SITINGS: dict[str, Siting] = {"420": "center", **{name: key for key, name in SPACES_420.items()}}
_RANGES: dict[str, Range] = {"FULL": "full", "LIMITED": "limited"}


class Header(NamedTuple):
    size: Size
    format: str  # FFmpeg's name, which the scaler may lack
    frame_bytes: int
    color: Color
    rate: Fraction | None
    pixel_aspect: Fraction
    interlacing: str


def parse_header(line: bytes) -> Header:
    """Raises ValueError."""
    if not line.startswith(MAGIC):
        raise ValueError("it does not start with YUV4MPEG2")
    if not line.endswith(b"\n"):
        too_long = len(line) >= MAX_LINE
        raise ValueError(f"its header is {f'over {MAX_LINE} bytes' if too_long else 'cut short'}")
    words = line.decode("latin-1").split()[1:]
    tags = {word[0]: word[1:] for word in words}
    extras = dict(word[1:].upper().partition("=")[::2] for word in words if word[0] == "X")
    size = _side(tags, "W"), _side(tags, "H")
    space = tags.get("C", extras.get("YSCSS", "420jpeg")).lower()
    color = Color(range=_RANGES.get(extras.get("COLORRANGE", "")), siting=_SITINGS.get(space))
    aspect = _ratio(tags, "A") or SQUARE
    return Header(size, *_layout(space, size), color, _ratio(tags, "F"), aspect, tags.get("I", "p"))


def _side(tags: dict[str, str], tag: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text := tags.get(tag, "")) or not 0 < int(text) <= MAX_SIDE:
        raise ValueError(f"its {tag} tag must be from 1 to {MAX_SIDE}, not {text[:20]!r}")
    return int(text)


def _ratio(tags: dict[str, str], tag: str) -> Fraction | None:
    if not (match := re.fullmatch("([0-9]{1,9}):([0-9]{1,9})", tags.get(tag, "0:0"))):
        raise ValueError(f"its {tag} tag must be like {tag}30:1, not {tags[tag][:20]!r}")
    return Fraction(int(match[1]), int(match[2])) if int(match[1]) and int(match[2]) else None


def _layout(space: str, size: Size) -> tuple[str, int]:
    pixels = size[0] * size[1]
    if space == "444alpha":
        return "yuva444p", 4 * pixels
    if match := re.fullmatch("mono(9|10|12|16)?", space):
        return (f"gray{match[1]}le", 2 * pixels) if match[1] else ("gray", pixels)
    space = "420" if space in _SITINGS else space
    if not (match := re.fullmatch("(411)|(420|422|444)(?:p(9|10|12|14|16))?", space)):
        raise ValueError(f"its colour space {space[:20]!r} is unknown")
    chroma, depth = match[1] or match[2], match[3]
    width, height = subsampled(size, _SUBSAMPLING[chroma])
    samples = pixels + 2 * width * height
    return (f"yuv{chroma}p{depth}le", 2 * samples) if depth else (f"yuv{chroma}p", samples)


def read_y4m(reader: ByteReader, config: SourceConfig, context: SourceContext) -> Pictures:
    try:
        header = parse_header(line := reader.line(len(MAGIC), MAX_LINE))
    except ValueError as error:
        raise PipelineError(f"{config.label} is not valid Y4M: {error}") from None
    if config.size or config.format:
        context.log.warning("%s is Y4M, so its own size and format hold", config.label)
    if header.interlacing == "m":
        context.log.warning("%s mixes field orders; it is read as progressive", config.label)
    if not (config.fps or header.rate):
        context.log.info(NO_RATE, config.label)
    rate = config.fps or header.rate or DEFAULT_RATE
    fields = header.interlacing if config.deinterlace and header.interlacing in ("t", "b") else None

    step = len(FRAME_LINE) + header.frame_bytes
    length, rest = divmod(reader.size - len(line), step) if reader.size else (None, 0)
    # A FRAME line with parameters is longer, and then the frames cannot be found by counting.
    first = (
        0
        if rest or reader.peek(len(FRAME_LINE)) != FRAME_LINE
        else context.first_wanted(rate, length)
    )
    reader.skip(first * step)
    info, period = SourceInfo(length, rate=rate), 1 / float(rate)
    if fields or header.format not in FORMATS:
        bodies = _bodies(reader, header.frame_bytes, first, lambda _: True, config.label, context)
        yield from _through_ffmpeg(bodies, header, info, fields, config, context)
        return
    is_taken = forecast(context.plan.demand)

    def is_wanted(index: int) -> bool:
        return not is_taken or is_taken(Picture(None, index * period, rate, info=info))

    size, format, color, aspect = header.size, header.format, header.color, header.pixel_aspect
    bodies = _bodies(reader, header.frame_bytes, first, is_wanted, config.label, context)
    for index, body, started in bodies:
        frame = Frame.from_buffer(body.buffer, size, format, color=color) if body else None
        yield Picture(frame, index * period, rate, aspect, body, info, started_ns=started)


class _Body(NamedTuple):
    number: int
    data: Lease[memoryview] | None  # None if it was not wanted, and could be skipped
    started_ns: int


def _through_ffmpeg(
    bodies: Iterator[_Body],
    header: Header,
    info: SourceInfo,
    fields: str | None,
    config: SourceConfig,
    context: SourceContext,
) -> Pictures:
    """For what needs deinterlacing, or is in a format that the scaler lacks."""
    from pipeline.media.compat import StreamLayout
    from pipeline.media.upright import Upright, unpacker

    layout, report = StreamLayout(siting=header.color.siting), context.report(config.label)
    upright = Upright(decode_options(config), report, header.pixel_aspect, layout, fields=fields)
    unpack = unpacker(header.size, header.format, header.color)
    for number, data, _ in bodies:
        assert data
        assert info.rate
        picture = Picture(None, float(number / info.rate), info.rate, info=info)
        yield from upright.push(unpack(data.buffer), picture)
    yield from upright.flush()


def _bodies(
    reader: ByteReader,
    length: int,
    first: int,
    is_wanted: Callable[[int], bool],
    label: str,
    context: SourceContext,
) -> Iterator[_Body]:
    """Each whole frame's bytes."""
    pool = Pool(lambda: np.empty(length, np.uint8).data)
    for index in itertools.count(first):
        if not (line := reader.line(len(FRAME_LINE), MAX_LINE)):
            return
        if line[:6] not in (FRAME_LINE, b"FRAME ") and not FRAME_LINE.startswith(line):
            raise PipelineError(f"{label} has lost its framing: frame {index} has no FRAME line")
        if len(line) >= MAX_LINE:
            raise PipelineError(f"{label}: frame {index}'s FRAME line is over {MAX_LINE} bytes")
        if not is_wanted(index) and reader.skip(length):
            yield _Body(index, None, 0)
            continue
        started, body = time.monotonic_ns(), pool.lease()
        if (filled := reader.fill(body.buffer)) < length:
            problem = f"is cut short: frame {index} has {filled} of its {length} bytes"
            if not index:
                raise PipelineError(f"{label} {problem}")
            context.log.warning("%s %s", label, problem)
            return
        yield _Body(index, body, started)
