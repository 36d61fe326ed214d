"""What a file's name says about it, and which files a name stands for."""

import glob
import os
import re
from pathlib import Path

from scaler.formats import ALIASES, FORMATS

# Each raw extension, with the pixel format that it implies.
RAW: dict[str, str | None] = {
    **{f".{name}": name for name in FORMATS},
    **{f".{alias}": name for alias, name in ALIASES.items()},
    **dict.fromkeys((".yuv", ".raw", ".bin")),
}
# Each image extension, with FFmpeg's encoder.
IMAGES = {".png": "png", ".jpg": "mjpeg", ".jpeg": "mjpeg", ".bmp": "bmp"}
# Each video extension, with FFmpeg's muxer.
VIDEOS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".ts": "mpegts",
    ".webm": "webm",
    ".h264": "h264",
}
_ONLY_READ = {".264", ".265", ".3gp", ".avi", ".flv", ".gif", ".h265", ".hevc", ".ivf", ".m2ts"}
_ONLY_READ |= {".mjpeg", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".tif", ".tiff", ".vob", ".webp"}
ENCODED = {*IMAGES, *VIDEOS, *_ONLY_READ, ".wmv"}
_STILLS = {*IMAGES, ".tif", ".tiff", ".webp", ".pgm", ".ppm", ".dpx", ".exr", ".tga"}
READABLE = {*RAW, *ENCODED, ".y4m"} - {".bin"}

FIRST_NUMBER = 1

_NUMBER = re.compile(r"%(0[1-9])?d(?![A-Za-z])")  # not the one in "100%done"


def extension(path: str) -> str:
    return Path(path).suffix.lower()


def is_url(path: str) -> bool:
    return bool(re.match(r"[A-Za-z][A-Za-z0-9+]*://", path))


def is_numbered(path: str) -> bool:
    """Whether it names a sequence of images, as frame_%04d.png does."""
    return extension(path) in _STILLS and bool(_NUMBER.search(Path(path).name))


def numbered(path: str, number: int) -> Path:
    return Path(path).with_name(_NUMBER.sub(lambda field: field[0] % number, Path(path).name, 1))


def first_file(path: str) -> Path:
    """Of what is written to this name."""
    return numbered(path, FIRST_NUMBER) if is_numbered(path) else Path(path)


def existing_numbers(path: str) -> list[int]:
    before, _, after = _NUMBER.split(Path(path).name, 1)
    found = Path(path).parent.glob(f"{glob.escape(before)}*{glob.escape(after)}")
    middles = {file: file.name[len(before) : -len(after)] for file in found}
    numbers = {file: int(text) for file, text in middles.items() if re.fullmatch("[0-9]+", text)}
    return sorted(number for file, number in numbers.items() if numbered(path, number) == file)


def existing_files(path: str) -> list[Path]:
    """Those that a name stands for: itself, or the images of a sequence."""
    numbers = existing_numbers(path) if is_numbered(path) else []
    files = [Path(path), *(numbered(path, number) for number in numbers)]
    return [file for file in files if os.path.isfile(file)]  # noqa: PTH113 (it never raises)


def split_glob(path: str) -> tuple[Path, str] | None:
    """A folder or a glob, as the folder to search and a pattern. What exists is taken literally."""
    if os.path.lexists(path):
        return (Path(path), "**/*") if Path(path).is_dir() else None
    folder = next(parent for parent in Path(path).parents if os.path.lexists(parent))
    pattern = str(Path(path).relative_to(folder))
    return (folder, pattern) if re.search(r"[*?[]", pattern) else None


def identity(path: str) -> object:
    """Equal for any two names of one file, whether or not it exists yet."""
    try:
        found = Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def identities(name: str) -> set[object]:
    """Of a file, or of a sequence and each image that it has so far."""
    return {identity(name), *(identity(str(file)) for file in existing_files(name))}
