"""The `source` block."""

import os
from fractions import Fraction
from typing import Annotated, Any, Literal, get_args
from urllib.parse import unquote

from pipeline.config.convert import RuleError
from pipeline.config.keys import CurveConfig
from pipeline.config.section import ENDPOINT, MATRIX, RANGE, SITING, Section
from pipeline.config.shapes import SHAPES
from pipeline.config.times import EXAMPLE, MOMENT, TimeOfDay
from pipeline.config.values import (
    CAMERA_CODECS,
    DURATION,
    FLAG,
    FLAG_OR_PATH,
    NAME,
    OPTIONS,
    PATH,
    RATE,
    SIZE,
    SOURCE_FORMAT,
    TURN,
    WORD,
    Kind,
    choice,
    integer,
    several,
    text,
)
from pipeline.core import filetypes, system
from pipeline.core.blob import Blob
from pipeline.core.errors import PipelineError
from pipeline.core.plan import Polygon
from pipeline.core.redaction import redact_url
from scaler.color import Matrix, Range, Siting
from scaler.formats import FORMATS, Size
from scaler.turn import Flip

MAX_FRAME_BYTES = 1 << 31

_STDIN = "/dev/stdin"


def _location(value: object) -> str:
    location = text(value)
    if filetypes.is_device(location):
        system.require_linux("a V4L2 camera")
    if not filetypes.is_url(location):
        return location
    scheme, _, rest = location.partition("://")
    return _path_in(rest) if scheme.lower() == "file" else f"{scheme.lower()}://{rest}"


def _path_in(url_path: str) -> str:
    """On Windows, file:///C:/clip.mp4 has a slash before its drive."""
    path = unquote(url_path)
    return path[1:] if os.path.splitdrive(path[1:])[0].endswith(":") else path


_LOCATION = Kind(
    _location, {"type": "string"}, is_path=lambda path: path != "-" and not filetypes.is_url(path)
)


def _files(value: object) -> tuple[str, ...]:
    files = tuple(map(_location, value if isinstance(value, list) else [value]))
    if not files or any(file == "-" or filetypes.is_url(file) for file in files):
        raise ValueError("expected a list of files, or a glob")
    return files


_FILES = Kind(_files, {"type": ["array", "string"]}, is_path=lambda _: True)
_STRIDES = several(integer(-MAX_FRAME_BYTES, MAX_FRAME_BYTES), range(1, 5), "one for each plane")
_OFFSETS = several(integer(0, MAX_FRAME_BYTES), range(1, 5), "one for each plane")
_DOWNLOADS = (filetypes.ENCODED | {".y4m"}) - {".mjpeg", ".ts", ".flv", ".h264", ".jpg", ".jpeg"}


class SourceConfig(Section, frozen=True):
    path: Annotated[
        str | None, _LOCATION, "A file, `frame_%04d.png`, a glob, a folder, `-`, a URL or a device"
    ] = None
    join: Annotated[
        tuple[str, ...] | None, _FILES, "Files, or a glob in the order of its names, as one clip"
    ] = None
    recording: Annotated[
        str | None, PATH, "A segmented output's name, such as `rec/gate.mp4`, as one clip"
    ] = None
    zmq: Annotated[str | None, ENDPOINT, "Another pipeline's endpoint"] = None
    pattern: Annotated[str | None, choice("bars"), "A moving test picture"] = None
    size: Annotated[Size | None, SIZE, "For raw input, the pattern and V4L2"] = None
    format: Annotated[
        str | None,
        SOURCE_FORMAT,
        "Of raw input, `yuv420p` by default. A V4L2 camera also takes `mjpeg` or `h264`",
    ] = None
    fps: Annotated[
        Fraction | None,
        RATE,
        "Replaces a file's own timing; default 30 where it has none. For a snapshot, default 1",
    ] = None
    frames: Annotated[int | None, integer(1, 1 << 62), "Stop after this many"] = None
    start: Annotated[
        float | None, MOMENT, "Begin at this time in the file, or of day in a recording"
    ] = None
    end: Annotated[float | None, MOMENT, "End before this time, given as for `start`"] = None
    keyframes_only: Annotated[bool, FLAG, "Decode nothing but keyframes. Default false"] = False
    video_stream: Annotated[
        int | None,
        integer(0, 9999),
        "Which video track, from 0. Without it, the one marked as default, or the largest",
    ] = None
    loop: Annotated[bool, FLAG, "Start again at the end. Default false"] = False
    realtime: Annotated[
        bool | None, FLAG, "Pace by timestamps. Default true for an endless pattern or a live file"
    ] = None
    live: Annotated[
        bool | None, FLAG, "Reconnect, and drop rather than wait. Default true for cameras"
    ] = None
    timestamps: Annotated[
        Literal["auto", "camera", "arrival"] | None,
        choice("auto", "camera", "arrival"),
        "Which clock times a camera. Default `auto`: its own, for as long as that keeps time",
    ] = None
    strides: Annotated[
        tuple[int, ...] | None, _STRIDES, "Raw: each plane's bytes a row; negative for bottom-up"
    ] = None
    offsets: Annotated[tuple[int, ...] | None, _OFFSETS, "Raw: where each plane starts"] = None
    frame_bytes: Annotated[
        int | None, integer(1, MAX_FRAME_BYTES), "Raw: from one frame to the next"
    ] = None
    matrix: Annotated[Matrix | None, MATRIX, "Overrides the source's tag"] = None
    range: Annotated[Range | None, RANGE, "Overrides the source's tag"] = None
    siting: Annotated[Siting | None, SITING, "Overrides the source's tag"] = None
    autorotate: Annotated[bool, FLAG, "Turn the picture as its metadata says. Default true"] = True
    rotate: Annotated[
        int | None, TURN, "Degrees clockwise, after `autorotate` and before `crop`"
    ] = None
    flip: Annotated[Flip | None, choice(*get_args(Flip)), "After `rotate`"] = None
    mask: Annotated[
        tuple[Polygon, ...],
        SHAPES,
        "Paint these black: `[x, y, width, height]` or `[[x, y], …]` of the upright picture",
    ] = ()
    mask_size: Annotated[
        Size | None,
        SIZE,
        "The size that `mask` and `motion.ignore` refer to. The default is the first picture's",
    ] = None
    use_aspect: Annotated[bool, FLAG, "Honour the source's pixel aspect. Default true"] = True
    deinterlace: Annotated[bool, FLAG, "Deinterlace frames that are flagged. Default true"] = True
    decoder: Annotated[str | None, WORD, "An FFmpeg decoder to try, such as `h264_v4l2m2m`"] = None
    options: Annotated[
        dict[str, str] | None,
        OPTIONS,
        "For FFmpeg, which ignores unknown ones",
    ] = None
    transport: Annotated[
        str | None, choice("tcp", "udp"), "RTSP. Default TCP, and then UDP if the camera refuses it"
    ] = None
    verify_tls: Annotated[
        bool | str | None,
        FLAG_OR_PATH,
        "Check the server's certificate: true, or a CA file. Unset, it is not, with a warning",
    ] = None
    timeout: Annotated[
        float | None, DURATION, "The longest silence. Default 10s; none for ZeroMQ and plain pipes"
    ] = None
    max_backoff: Annotated[float, DURATION, "The longest pause between reconnects. Default 10s"] = (
        10.0
    )
    topic: Annotated[str | None, NAME, "ZeroMQ: which stream. The default is the only one"] = None
    bind: Annotated[bool | None, FLAG, "ZeroMQ: bind, for publishers with `connect`"] = None
    curve: Annotated[CurveConfig | None, "ZeroMQ: keys"] = None
    # No keys. A program has given one of these, and `path` then only stands for it.
    blob: Blob | None = None
    feed: Any = None  # a `Source` of the frames that it writes

    def __post_init__(self) -> None:
        self.need_one("path", "zmq", "pattern", "join", "recording")
        self._check_times()
        if not self.zmq:
            self.refuse("topic bind curve", "applies only to a zmq source")
        if not self._name:
            keys = "strides offsets frame_bytes decoder options video_stream"
            self.refuse(keys, "applies only to a path")
        if not self.is_url:
            self.refuse("verify_tls", "applies only to a URL")
        if self.zmq or (self.is_encoded and not self.is_device):
            self.refuse(
                "size format strides offsets frame_bytes",
                "describes raw input, and this source describes itself; scale sets the output's",
            )
        if self.scheme not in ("rtsp", "rtsps"):
            self.refuse("transport", "applies only to RTSP")
        if self.format in CAMERA_CODECS and not self.is_device:
            raise RuleError("format", f"{self.format} can only be asked of a V4L2 camera")
        if self.pattern and self.format not in (None, *FORMATS):
            raise RuleError("format", "the pattern cannot be made in this format")
        if self.loop and (self.zmq or self.path == "-"):
            raise RuleError("loop", "this source cannot be read twice")
        if self.zmq or (self.is_live and not (self.is_realtime or self.is_playlist)):
            self.refuse("start end", "applies only to a file; frames limits any source")
        if not self.is_live or self.is_realtime or self.is_playlist:
            self.refuse("timestamps", "applies only to a camera, which sends as it films")
        if self.end is not None and self.end <= (self.start or 0):
            raise RuleError("end", "must be after the start")
        if self.curve:
            self.curve.check(binds=bool(self.bind))

    def _check_times(self) -> None:
        for key in self.given("start", "end"):
            if self.recording and not isinstance(getattr(self, key), TimeOfDay):
                raise RuleError(key, f"in a recording, give a day and a time, such as {EXAMPLE}")
            if not self.recording and isinstance(getattr(self, key), TimeOfDay):
                raise RuleError(key, "a time of day applies only to source.recording")
            if self.is_joined and self.loop:
                raise RuleError("loop", f"cannot be combined with {key} for several files")
            if self.recording and self.fps and self.is_encoded:
                raise RuleError("fps", f"would void the times by which {key} is found")
        if self.recording and self.loop:
            raise RuleError("loop", "does not apply to a recording; join its files")
        if self.is_joined and self.live:
            raise RuleError("live", "does not apply to several files; realtime paces them")

    def looks_like(self, other: "SourceConfig") -> bool:
        """Tell whether a place in its picture is the same place in the other's."""
        keys = "path zmq topic size autorotate rotate flip mask_size"
        return all(getattr(self, key) == getattr(other, key) for key in keys.split())

    def joined_files(self) -> list[str]:
        """Return the files of `join`. Raises PipelineError if one is missing."""
        files = []
        for name in self.join or ():
            if not (found := filetypes.files_matching(name)):
                raise PipelineError(f"no file matches {name}")
            files += found
        return files

    def inputs(self) -> set[object]:
        """Return the identities of the files that it reads, as they are now."""
        path = _STDIN if self.path == "-" else self.path or self.recording
        found = filetypes.identities(path, filetypes.Sequence.read_as(path)) if path else set()
        joined = (file for name in self.join or () for file in filetypes.files_matching(name))
        return found | set(map(filetypes.identity, joined))

    @property
    def _name(self) -> str:
        """The path, or one that stands for all its files."""
        return self.path or self.recording or (self.join[0] if self.join else "")

    @property
    def is_joined(self) -> bool:
        return bool(self.join or self.recording)

    @property
    def label(self) -> str:
        if given := self.blob or self.feed:
            return str(given.label)
        if self.join and len(self.join) > 1:
            return f"{self.join[0]} and {len(self.join) - 1} more"
        if self.is_url and self.path:
            return redact_url(self.path)
        return "standard input" if self.path == "-" else self._name or self.zmq or "the pattern"

    @property
    def is_url(self) -> bool:
        return filetypes.is_url(self.path or "")

    @property
    def scheme(self) -> str | None:
        return filetypes.scheme(self.path or "")

    @property
    def is_playlist(self) -> bool:
        return filetypes.is_playlist(self.path or "")

    @property
    def is_device(self) -> bool:
        return filetypes.is_device(self.path or "")

    @property
    def extension(self) -> str:
        return filetypes.input_extension(self._name)

    @property
    def is_encoded(self) -> bool:
        return filetypes.is_encoded(self._name)

    @property
    def is_raw(self) -> bool:
        """Unless its first bytes turn out to be Y4M's."""
        described = self.given("size", "format", "strides", "offsets", "frame_bytes")
        return not self.is_encoded and (bool(described) or self.extension in filetypes.RAW_INPUTS)

    @property
    def silence_limit(self) -> float:
        """In seconds, where a source needs one."""
        return self.timeout or 10.0

    @property
    def is_batch(self) -> bool:
        return bool(self.path and not self.is_url and filetypes.split_glob(self.path))

    # What the keys say of the kind of run. Only the config's own rules and the planner ask.

    @property
    def is_live(self) -> bool:
        if self.live is not None:
            return self.live
        is_download = self.scheme in ("http", "https", "ftp") and self.extension in _DOWNLOADS
        return self.is_device or (self.is_url and not is_download)

    @property
    def is_realtime(self) -> bool:
        if self.realtime is not None:
            return self.realtime
        is_live_file = self.live and self.path and os.path.isfile(self.path)  # noqa: PTH113
        return bool(is_live_file or (self.pattern and not (self.frames or self.end)))

    @property
    def is_paced(self) -> bool:
        return self.is_live or self.is_realtime

    @property
    def is_endless(self) -> bool:
        """Whether being stopped is a normal way for it to end."""
        goes_on = self.loop or self.zmq or (self.pattern and not self.end)
        return self.is_live or (bool(goes_on) and not self.frames)
