"""Single values, as people type them. Each kind has a parser and a JSON Schema."""

import os
import re
import reprlib
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

from pipeline.core import filetypes, raw_formats
from scaler import MAX_SIDE, pixel_format
from scaler.color import parse_background
from scaler.formats import ALIASES, FORMATS, Size


class NamedSize(tuple[int, int]):
    """A name such as 720p says nothing of which way up the picture is."""


NAMED_SIZES = {
    "qcif": (176, 144),
    "cif": (352, 288),
    "4cif": (704, 576),
    "qvga": (320, 240),
    "vga": (640, 480),
    "360p": (640, 360),
    "480p": (854, 480),
    "540p": (960, 540),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "1440p": (2560, 1440),
    "2160p": (3840, 2160),
    "4k": (3840, 2160),
}
CAMERA_CODECS = ("mjpeg", "h264")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_BYTES = {"b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("b", 1000), ("ib", 1024))
}
_DECIMAL = r"(?:[0-9]{1,18}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})"


class Kind(NamedTuple):
    """`parse` raises ValueError. Where a value may name a file, `is_path` tells when it does."""

    parse: Callable[[Any], Any]
    schema: dict[str, Any]
    is_path: Callable[[str], bool] | None = None
    is_secret: bool = False


class Keep(NamedTuple):
    seconds: float | None = None
    bytes: int | None = None


class Room(NamedTuple):
    """An amount of a disk: so many bytes, or a share of it."""

    bytes: int = 0
    share: float = 0.0

    def of(self, total: int) -> float:
        return self.bytes + self.share * total

    def __str__(self) -> str:
        return f"{100 * self.share:g}%" if self.share else f"{self.bytes / 1e9:g} GB"


def suggestion(word: str, choices: Iterable[str]) -> str:
    import difflib

    choices = list(choices)
    names = [choice for choice in choices if not choice.isdigit()]  # -90 is no slip for 90
    close = difflib.get_close_matches(word.lower()[:40], names, n=1)
    return f"did you mean {close[0]}?" if close else f"expected one of {', '.join(choices)}"


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal | os.PathLike):
        shape = {"list": "a list", "dict": "a mapping"}.get(type(value).__name__)
        raise ValueError(f"expected a single value, not {shape or reprlib.repr(value)}")
    string = os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
    if isinstance(value, float | Decimal) and "e" in string.lower():
        string = f"{value:.20f}"
    if "\0" in string or re.search("[\ud800-\udc7f\udd00-\udfff]", string):
        raise ValueError("holds a character that is not text")
    return string


def _word(value: Any) -> str:
    return text(value).strip().lower()


def choice(*options: str) -> Kind:
    def parse(value: Any) -> str:
        if (word := _word(value)) not in options:
            raise ValueError(f"unknown value {value!r}; {suggestion(word, options)}")
        return word

    return Kind(parse, {"enum": list(options)})


def integer(low: int, high: int) -> Kind:
    def parse(value: Any) -> int:
        if not re.fullmatch(r"[-+]?[0-9][0-9_]{0,20}(\.0*)?", word := _word(value)):
            raise ValueError(f"expected a whole number, not {value!r}")
        if not low <= (number := int(word.partition(".")[0].replace("_", ""))) <= high:
            raise ValueError(f"must be from {low} to {high}, not {value}")
        return number

    return Kind(parse, {"type": "integer", "minimum": low, "maximum": high})


def several(kind: Kind, counts: range, form: str) -> Kind:
    def parse(value: Any) -> tuple[Any, ...]:
        items = value if isinstance(value, list) else text(value).split(",")
        if len(items) not in counts:
            raise ValueError(f"expected {form}, not {len(items)} values")
        return tuple(map(kind.parse, items))

    limits = {"minItems": counts[0], "maxItems": counts[-1]}
    array = {"type": "array", "items": kind.schema, **limits}
    return Kind(parse, {"anyOf": [array, kind.schema]} if 1 in counts else array)


def _flag(value: Any) -> bool:
    if isinstance(value, bool):
        return value
    if _word(value) not in _FLAGS:
        raise ValueError(f"expected true or false, not {value!r}")
    return _FLAGS[_word(value)]


def _flag_or_path(value: Any) -> bool | str:
    return _flag(value) if isinstance(value, bool) or _word(value) in _FLAGS else text(value)


def _size(value: Any) -> Size:
    if not isinstance(value, list):
        if _word(value) in NAMED_SIZES:
            return NamedSize(NAMED_SIZES[_word(value)])
        if re.fullmatch(r"[0-9]+(x-[12])?|-[12]x[0-9]+", _word(value)):
            raise ValueError(f"{value!r} is not WIDTHxHEIGHT; for one side, use width or height")
        if not (match := re.fullmatch(r"([0-9]+)\s*[x×*,]\s*([0-9]+)", _word(value))):
            raise ValueError(
                f"{value!r} is not WIDTHxHEIGHT; {suggestion(_word(value), NAMED_SIZES)}"
            )
        value = list(match.groups())
    width, height = several(SIDE, range(2, 3), "[width, height]").parse(value)
    return width, height


def _ratio(value: Any) -> Fraction:
    match = re.fullmatch(rf"({_DECIMAL})(?:\s*[/:]\s*({_DECIMAL}))?", _word(value))
    if not match or not Fraction(match[1]) or not Fraction(match[2] or 1):
        raise ValueError(f"expected a number above 0, such as 1.5 or 3/2, not {value!r}")
    ratio = Fraction(match[1]) / Fraction(match[2] or 1)
    if not Fraction(1, 100_000) <= ratio <= 100_000:
        raise ValueError(f"must be from 0.00001 to 100000, not {value}")
    return ratio


def _share(value: Any) -> float:
    if not re.fullmatch(_DECIMAL, word := _word(value)) or float(word) > 1:
        raise ValueError(f"expected a number from 0 to 1, not {value!r}")
    return float(word)


def _rate(value: Any) -> Fraction:
    rate = _ratio(_word(value).removesuffix("fps"))
    ntsc = (Fraction(base * 1000, 1001) for base in (24, 30, 60, 120))
    exact = next((near for near in ntsc if abs(near - rate) < 0.005), rate)
    return exact.limit_denominator(min(100_000, int(1e9 / exact)))


def _factor(value: Any) -> tuple[Fraction, Fraction]:
    items = value if isinstance(value, list) else [value]  # "1,5" is not two factors
    factors = several(RATIO, range(1, 3), "a number or [x, y]").parse(items)
    return factors[0], factors[-1]


def _amount(value: Any, units: dict[str, Any]) -> Any:
    value = float(value) if isinstance(value, Fraction) else value
    match = re.fullmatch(rf"({_DECIMAL})\s*([a-z]*)", _word(value))
    return float(match[1]) * units[match[2]] if match and match[2] in units else None


def _duration(value: Any) -> float:
    if not 0 < (seconds := _amount(value, _SECONDS) or 0) < 1e9:
        raise ValueError(
            f"expected a time above 0, such as 500ms, 10s, 5m, 2h or 7d, not {value!r}"
        )
    return float(seconds)


def _position(value: Any) -> float:
    if match := re.fullmatch(
        r"(?:([0-9]{1,6}):)?([0-9]{1,6}):([0-5][0-9](?:\.[0-9]{0,20})?)", _word(value)
    ):
        return int(match[1] or 0) * 3600 + int(match[2]) * 60 + float(match[3])
    if (seconds := _amount(value, _SECONDS)) is None or seconds >= 1e9:
        raise ValueError(f"expected a time such as 90, 1.5s, 2m or 00:01:30.5, not {value!r}")
    return float(seconds)


def _turn(value: Any) -> int:
    return int(choice("0", "90", "180", "270").parse(value))


def _keep(value: Any) -> Keep:
    limits: dict[str, Any] = {}
    for item in value if isinstance(value, list) else text(value).split(","):
        # A bare number or a capital M could mean either kind, and the wrong guess deletes video.
        size, is_vague = _amount(item, _BYTES), re.search(r"[0-9M]\s*$", text(item))
        if not size and (is_vague or not _amount(item, _SECONDS)):
            raise ValueError(f"expected an age such as 7d or a size such as 20GB, not {item!r}")
        limits |= {"bytes": int(size)} if size else {"seconds": _duration(item)}
    return Keep(**limits)


def _room(value: Any) -> Room:
    if (match := re.fullmatch(rf"({_DECIMAL})\s*%", _word(value))) and 0 < float(match[1]) < 100:
        return Room(share=float(match[1]) / 100)
    if (size := _amount(value, _BYTES) or 0) < 1:
        raise ValueError(f"expected a size such as 2GB or a share such as 10%, not {value!r}")
    return Room(int(size))


def _tracks(value: Any) -> bool | tuple[int, ...]:
    if isinstance(value, bool) or (not isinstance(value, list) and _word(value) in _FLAGS):
        return _flag(value)
    if not isinstance(value, list):  # 0 or 1 alone could as well mean false or true
        raise ValueError(f"expected true, false or a list of numbers such as [0], not {value!r}")
    numbers = tuple(map(integer(0, 999).parse, value))
    if len(set(numbers)) < len(numbers):
        raise ValueError("names a track twice")
    return numbers or False


def _bit_rate(value: Any) -> int:
    if not 1000 <= (bits := _amount(value, {"": 1, "k": 1000, "m": 1_000_000}) or 0) <= 1e8:
        raise ValueError(f"expected bits a second, such as 128k, not {value!r}")
    return round(bits)


def _format(value: Any) -> str:
    if (word := _word(value)) not in FORMATS | ALIASES:
        is_container = f".{word}" in filetypes.ENCODED
        hint = "a file's extension picks that" if is_container else suggestion(word, FORMATS)
        raise ValueError(f"unknown pixel format {value!r}; {hint}")
    return pixel_format(word).name


def _source_format(value: Any) -> str:
    word = _word(value)
    return word if word in CAMERA_CODECS else raw_formats.NAMES.get(word) or _format(value)


def _background(value: Any) -> tuple[int, ...]:
    if isinstance(value, list):
        value = several(integer(0, 255), range(3, 5), "[r, g, b] or [r, g, b, a]").parse(value)
    return tuple(parse_background(value if isinstance(value, tuple) else _word(value)))


def _options(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError("expected a mapping of FFmpeg's options, such as {crf: 23}")
    return {text(k): str(int(v)) if isinstance(v, bool) else text(v) for k, v in value.items()}


def _name(value: Any) -> str:
    if not (name := text(value)).isprintable() or not 0 < len(name.encode()) <= 200:
        raise ValueError("a name is 1 to 200 bytes of printable text")
    return name


def _callable(value: Any) -> Any:
    if not callable(value):
        raise ValueError("expected a function, which only a config made in Python can hold")
    return value


def _typed(*types: str) -> dict[str, Any]:
    return {"type": list(types) if len(types) > 1 else types[0]}


SIDE = integer(1, MAX_SIDE)
SHARE = Kind(_share, {"type": "number", "minimum": 0, "maximum": 1})
RATIO = Kind(_ratio, _typed("number", "string"))
TEXT = Kind(text, _typed("string"))
WORD = Kind(_word, _typed("string"))
NAME = Kind(_name, _typed("string"))
PATH = Kind(text, _typed("string"), is_path=lambda _: True)
FLAG = Kind(_flag, _typed("boolean"))
FLAG_OR_PATH = Kind(
    _flag_or_path, _typed("boolean", "string"), is_path=lambda value: isinstance(value, str)
)
SIZE = Kind(_size, _typed("string", "array"))
RATE = Kind(_rate, RATIO.schema)
FACTOR = Kind(_factor, _typed("number", "string", "array"))
DURATION = Kind(_duration, _typed("number", "string"))
POSITION = Kind(_position, DURATION.schema)
TURN = Kind(_turn, {"enum": [0, 90, 180, 270]})
KEEP = Kind(_keep, _typed("string", "array"))
ROOM = Kind(_room, _typed("string"))
TRACKS = Kind(_tracks, _typed("boolean", "array"))
BIT_RATE = Kind(_bit_rate, _typed("number", "string"))
FORMAT = Kind(_format, {"type": "string", "examples": list(FORMATS)})
SOURCE_FORMAT = Kind(
    _source_format,
    {"type": "string", "examples": [*FORMATS, *raw_formats.CONVERTED, *CAMERA_CODECS]},
)
BACKGROUND = Kind(_background, _typed("string", "array"))
OPTIONS = Kind(_options, _typed("object"), is_secret=True)
SECRET = Kind(text, _typed("string"), is_secret=True)
CALLABLE = Kind(_callable, {"not": {}})
