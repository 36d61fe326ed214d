"""What a file's name says about it, and which files a name stands for."""

import os
import re
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from pipeline.core import raw_formats, system
from scaler.formats import ALIASES, FORMATS

# Each raw extension, with the pixel format that it implies.
RAW: dict[str, str | None] = {
    **{f".{name}": name for name in FORMATS},
    **{f".{alias}": name for alias, name in ALIASES.items()},
    **dict.fromkeys((".yuv", ".raw", ".bin")),
}
# Likewise, with those that are only read.
RAW_INPUTS = RAW | {f".{name}": format for name, format in raw_formats.NAMES.items()}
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
    ".gif": "gif",
}
# Each scheme that a video can be pushed to, with FFmpeg's muxer.
SERVERS = {"rtsp": "rtsp", "rtsps": "rtsp", "rtmp": "flv", "rtmps": "flv"}
_ONLY_READ = {".264", ".265", ".3gp", ".avi", ".flv", ".h265", ".hevc", ".ivf", ".m2ts"}
_ONLY_READ |= {".mjpeg", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".tif", ".tiff", ".vob", ".webp"}
ENCODED = {*IMAGES, *VIDEOS, *_ONLY_READ, ".wmv"}
_STILLS = {*IMAGES, ".tif", ".tiff", ".webp", ".pgm", ".ppm", ".dpx", ".exr", ".tga"}
READABLE = {*RAW_INPUTS, *ENCODED, ".y4m"} - {".bin"}

FIRST_NUMBER = 1

_NUMBER = re.compile(r"%(0[1-9])?d(?![A-Za-z])")  # not the one in "100%done"


def extension(path: str) -> str:
    return Path(path).suffix.lower()


def is_url(path: str) -> bool:
    return bool(re.match(r"[A-Za-z][A-Za-z0-9+]+://", path))  # C:// is a drive


def scheme(path: str) -> str | None:
    return path.partition("://")[0] if is_url(path) else None


def input_extension(path: str) -> str:
    """As `extension`, but a URL's query is no part of its name."""
    return extension(path.partition("?")[0] if is_url(path) else path)


def is_playlist(path: str) -> bool:
    """Go by the name. HLS may have any other too."""
    return is_url(path) and input_extension(path) in (".m3u8", ".m3u")


def is_device(path: str) -> bool:
    return path.startswith(("/dev/video", "/dev/v4l/"))


def is_encoded(path: str) -> bool:
    """Tell whether the name alone says that the input is for FFmpeg."""
    return is_url(path) or is_device(path) or extension(path) in ENCODED


class Sequence(NamedTuple):
    """Numbered images, as frame_%04d.png names them. Any other % in the path is text."""

    before: str
    field: str
    after: str

    @classmethod
    def named_by(cls, path: str) -> "Sequence | None":
        name_at = len(path) - len(Path(path).name)
        field = _NUMBER.search(path, name_at) if extension(path) in _STILLS else None
        return field and cls(path[: field.start()], field[0], path[field.end() :])

    @classmethod
    def read_as(cls, path: str) -> "Sequence | None":
        """For an input, which is taken literally if it exists."""
        return None if os.path.lexists(path) else cls.named_by(path)

    def file(self, number: int) -> Path:
        return Path(self.before + self.field % number + self.after)

    def number_of(self, name: str) -> int | None:
        """Return the number of the image that has this name in the sequence's folder."""
        start = os.path.split(self.before)[1]
        text = name[len(start) : -len(self.after)]
        is_ours = (
            re.fullmatch("[0-9]+", text) and name == start + self.field % int(text) + self.after
        )
        return int(text) if is_ours else None

    def existing_numbers(self) -> list[int]:
        with suppress(OSError):
            numbers = map(self.number_of, os.listdir(os.path.split(self.before)[0] or "."))  # noqa: PTH208
            return sorted(number for number in numbers if number is not None)
        return []

    def for_ffmpeg(self) -> str:
        before = os.path.join(Path.cwd(), self.before)  # noqa: PTH118 (it may end in a slash)
        return before.replace("%", "%%") + self.field + self.after.replace("%", "%%")


def existing_files(path: str, sequence: Sequence | None) -> list[Path]:
    """Those that a name stands for: itself, or the images of its sequence."""
    files = map(sequence.file, sequence.existing_numbers()) if sequence else [Path(path)]
    return [file for file in files if os.path.isfile(file)]  # noqa: PTH113 (it never raises)


def nearest_folder(path: Path) -> Path:
    """Return the innermost of its parents that exists, or else its drive, which is missing."""
    return next(filter(os.path.lexists, path.parents), Path(path.anchor))


def split_glob(path: str) -> tuple[Path, str] | None:
    """A folder or a glob, as the folder to search and a pattern. What exists is taken literally."""
    if os.path.lexists(path):
        return (Path(path), "**/*") if Path(path).is_dir() else None
    folder = nearest_folder(Path(path))
    pattern = str(Path(path).relative_to(folder))
    return (folder, pattern) if re.search(r"[*?[]", pattern) else None


def glob(folder: Path, pattern: str) -> list[Path]:
    """Return what matches, sorted. A hidden name has to match a hidden part of the pattern."""
    asked_for = list(filter(_is_hidden, Path(pattern).parts))

    def is_wanted(name: str) -> bool:
        return not _is_hidden(name) or any(fnmatch(name, part) for part in asked_for)

    found = folder.glob(pattern + "/*" * pattern.endswith("**"))
    return sorted(path for path in found if all(map(is_wanted, path.relative_to(folder).parts)))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name.upper() == "$RECYCLE.BIN"  # of a disk from Windows


def files_matching(path: str) -> list[str]:
    """Return the file of this name, or else a glob's or a folder's videos, sorted by name."""
    if not (found := split_glob(path)):
        return [path] if os.path.lexists(path) else []
    folder, pattern = found
    shown = (file for file in glob(folder, pattern) if file.is_file())
    return sorted(str(f) for f in shown if extension(f.name) in READABLE or pattern[-1] != "*")


def identity(path: str) -> object:
    """Equal for any two names of one file, whether or not it exists yet."""
    with suppress(OSError):
        if (found := Path(path).stat()).st_ino:  # some network drives number no file
            return found.st_dev, found.st_ino
    return system.fold_name(os.path.realpath(path))


def identities(name: str, sequence: Sequence | None) -> set[object]:
    """Of a file, or of a sequence and each image that it has so far."""
    return {identity(name), *(identity(str(file)) for file in existing_files(name, sequence))}


def is_stream(path: str) -> bool:
    """Standard output, a FIFO or a device: written in place, and never replaced."""
    return path == "-" or (Path(path).exists() and not Path(path).is_file())
