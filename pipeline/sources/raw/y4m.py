"""YUV4MPEG2: a line of tags, then raw frames that each follow a FRAME line."""

import re
from fractions import Fraction
from typing import NamedTuple

from pipeline.config.source import SourceConfig
from pipeline.core.errors import PipelineError
from pipeline.core.info import DEFAULT_RATE, NO_RATE, Shape
from pipeline.core.picture import SQUARE
from pipeline.core.y4m import FRAME_LINE, MAGIC, SPACES_420
from pipeline.sources.base import SourceContext
from pipeline.sources.raw.byte_reader import ByteReader
from pipeline.sources.raw.frames import RawSource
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


class Y4mSource(RawSource):
    """Takes its size, format and rate from its header."""

    def __init__(self, reader: ByteReader, config: SourceConfig, context: SourceContext) -> None:
        label, log = config.label, context.log
        try:
            header = parse_header(line := reader.line(len(MAGIC), MAX_LINE))
        except ValueError as error:
            raise PipelineError(f"{label} is not valid Y4M: {error}") from None
        if config.size or config.format:
            log.warning("%s is Y4M, so its own size and format hold", label)
        if header.interlacing == "m":
            log.warning("%s mixes field orders; it is read as progressive", label)
        if not (config.fps or header.rate):
            log.info(NO_RATE, label)
        size, format, color = header.size, header.format, header.color
        step = len(FRAME_LINE) + header.frame_bytes
        count, rest = divmod(reader.size - len(line), step) if reader.size else (None, 1)
        # A FRAME line with parameters is longer, and then the frames cannot be found by counting.
        is_regular = not rest and reader.peek(len(FRAME_LINE)) == FRAME_LINE
        is_interlaced = config.deinterlace and header.interlacing in ("t", "b")
        super().__init__(
            reader,
            config,
            context,
            shape=Shape(size, format, color, header.pixel_aspect),
            rate=config.fps or header.rate or DEFAULT_RATE,
            length=header.frame_bytes,
            view=lambda m: (
                Frame.from_buffer(m, size, format, color=color) if format in FORMATS else m
            ),
            count=count,
            step=step if is_regular else None,
            fields=header.interlacing if is_interlaced else None,
        )

    def _find_frame(self, index: int) -> bool:
        line, label = self._reader.line(len(FRAME_LINE), MAX_LINE), self._label
        if line[:6] not in (FRAME_LINE, b"FRAME ") and not FRAME_LINE.startswith(line):
            raise PipelineError(f"{label} has lost its framing: frame {index} has no FRAME line")
        if len(line) >= MAX_LINE:
            raise PipelineError(f"{label}: frame {index}'s FRAME line is over {MAX_LINE} bytes")
        return bool(line)

    def _end_in_frame(self, index: int, filled: int) -> None:
        problem = f"is cut short: frame {index} has {filled} of its {self._length} bytes"
        if not index:
            raise PipelineError(f"{self._label} {problem}")
        self._log.warning("%s %s", self._label, problem)
