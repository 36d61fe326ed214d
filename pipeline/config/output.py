"""An entry of `outputs`."""

import os
import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from msgspec import structs

from pipeline.config.convert import RuleError
from pipeline.config.keys import CurveConfig
from pipeline.config.scale import ScaleConfig
from pipeline.config.section import ENDPOINT, Section
from pipeline.config.values import (
    BIT_RATE,
    CALLABLE,
    DURATION,
    FLAG,
    FLAG_OR_PATH,
    KEEP,
    NAME,
    OPTIONS,
    POSITION,
    RATE,
    ROOM,
    TEXT,
    TRACKS,
    WORD,
    Keep,
    Kind,
    Room,
    choice,
    integer,
    several,
    text,
)
from pipeline.core import filetypes, system
from pipeline.core.event import Kind as EventKind
from pipeline.core.redaction import redact_url
from pipeline.wire.endpoints import is_local, is_socket_file

_FIELD = re.compile(r"\{(stem|ext|name|folder)\}")
_TAKES_EXTENSION = re.compile(r"\{(ext|name)\}$")
_CONTAINERS = ("raw", "y4m", *(name[1:] for name in (*filetypes.VIDEOS, *filetypes.IMAGES)))
FASTEST_GIF = Fraction(50)
NOT_FOR_A_COPY = "cannot be applied with codec: copy, which leaves the video as it is"
_SYNONYMS = {"matroska": "mkv", "mpegts": "ts", "rawvideo": "raw", "yuv4mpegpipe": "y4m"}
_CONTAINER = Kind(
    lambda value: choice(*_CONTAINERS).parse(_SYNONYMS.get(WORD.parse(value), value)),
    {"enum": list(_CONTAINERS)},
)


def _file(value: object) -> str:
    if filetypes.is_url(path := text(value)):
        raise ValueError(
            "expected a file, not a URL; url takes a server, and zmq or --publish an endpoint"
        )
    if path.endswith(("/", os.sep)):
        raise ValueError(f"expected a file, not a folder; try {path}{{stem}}.mp4")
    if unknown := re.search(r"(?<!\$)\{[a-z_]+\}", _FIELD.sub("", Path(path).name)):
        raise ValueError(f"{unknown[0]} is not one of {{stem}}, {{ext}}, {{name}} and {{folder}}")
    return path


def _url(value: object) -> str:
    scheme, _, rest = text(value).partition("://")
    if scheme.lower() not in filetypes.SERVERS or not rest:
        schemes = ", ".join(f"{name}://" for name in filetypes.SERVERS)
        raise ValueError(f"expected one of {schemes}; zmq and --publish take endpoints")
    if not rest.partition("/")[2].strip("/"):
        raise ValueError("expected a name for the stream after the host, as in rtsp://host/gate")
    return f"{scheme.lower()}://{rest}"


_URL = Kind(_url, {"type": "string"})
_FILE = Kind(_file, {"type": "string"}, is_path=lambda path: path != "-")


class OutputConfig(Section, frozen=True):
    file: Annotated[str | None, _FILE, "A file, `frame_%04d.png`, a FIFO, or `-`"] = None
    zmq: Annotated[str | None, ENDPOINT, "A `tcp://` or `ipc://` endpoint to publish on"] = None
    url: Annotated[str | None, _URL, "An RTSP or RTMP server to push to"] = None
    callback: Annotated[
        Callable[[Any], object] | None, CALLABLE, "From Python: called with each `Message`"
    ] = None
    name: Annotated[
        str | None, NAME, "In logs and metrics. The default is the file or endpoint"
    ] = None
    scale: Annotated[ScaleConfig, "Overrides the stream's `scale`, key by key"] = ScaleConfig()
    max_fps: Annotated[Fraction | None, RATE, "Leave frames out to stay at this rate"] = None
    fps: Annotated[Fraction | None, RATE, "A constant rate: frames are repeated or left out"] = None
    keyframes_only: Annotated[bool | None, FLAG, "Take nothing but the source's keyframes"] = None
    when: Annotated[
        tuple[EventKind, ...] | None,
        several(choice(*get_args(EventKind)), range(1, 3), "motion, trigger or both"),
        "`motion`, `trigger` or a list of both: take frames only during such events",
    ] = None
    before: Annotated[
        float | None, POSITION, "Video, with `when`: begin so long before. Default 5s; 0 for a URL"
    ] = None
    after: Annotated[float | None, POSITION, "With `when`: go on so long after. Default 10s"] = None
    overwrite: Annotated[bool | None, FLAG, "File: replace one that exists"] = None
    container: Annotated[str | None, _CONTAINER, "File: overrides the extension"] = None
    codec: Annotated[str | None, WORD, "Video: an FFmpeg encoder, such as `libx265`, or `copy`"] = (
        None
    )
    audio: Annotated[
        bool | tuple[int, ...] | None,
        TRACKS,
        "Video: carry the sound, or a list of its tracks from 0. Default true, unless live",
    ] = None
    audio_codec: Annotated[
        str | None, WORD, "Video: encode the sound with this, such as `aac`; or `copy`"
    ] = None
    audio_bitrate: Annotated[
        int | None, BIT_RATE, "Video: encode each track of sound at this rate, such as `128k`"
    ] = None
    subtitles: Annotated[
        bool | tuple[int, ...] | None, TRACKS, "Video: as `audio`. Default true, unless endless"
    ] = None
    metadata: Annotated[
        Literal["basic", "all", "none"] | None,
        choice("basic", "all", "none"),
        "Video. Default `basic`: the date, title and chapters. `all` adds the place and device",
    ] = None
    options: Annotated[
        dict[str, str] | None, OPTIONS, "Video, and `encoding: h264`: for the encoder"
    ] = None
    segment: Annotated[float | None, DURATION, "File: start a new one this often"] = None
    keep: Annotated[
        Keep | None,
        KEEP,
        "With `segment`, `when` or numbered stills: an age, a size, or a list of both",
    ] = None
    min_free: Annotated[
        Room | None, ROOM, "With `keep`: delete the disk's oldest to keep `2GB` or `10%` free"
    ] = None
    quality: Annotated[int | None, integer(1, 100), "JPEG, in files or messages. Default 85"] = None
    delivery: Annotated[
        Literal["lossless", "latest"] | None,
        choice("lossless", "latest"),
        "ZeroMQ. Default `latest` for live and realtime sources",
    ] = None
    subscribers: Annotated[
        int | None, integer(1, 1000), "ZeroMQ, lossless: how many to wait for. Default 1"
    ] = None
    end_timeout: Annotated[
        float | None, DURATION, "ZeroMQ, lossless: the wait for the last frames. Default 10s"
    ] = None
    encoding: Annotated[
        str | None, choice("raw", "shm", "jpeg", "source", "h264"), "ZeroMQ. Default `raw`"
    ] = None
    group: Annotated[
        str | None, TEXT, "ZeroMQ: a Unix group that may use the ipc socket and shm"
    ] = None
    protocol: Annotated[
        str | None, choice("native", "imagezmq", "imagezmq-req"), "ZeroMQ. Default `native`"
    ] = None
    topic: Annotated[str | None, NAME, "ZeroMQ. The default is the stream's name"] = None
    connect: Annotated[bool | None, FLAG, "ZeroMQ: connect to a collector, and do not bind"] = None
    curve: Annotated[CurveConfig | None, "ZeroMQ: keys"] = None
    verify_tls: Annotated[
        bool | str | None,
        FLAG_OR_PATH,
        "URL: check the server's certificate, or give a CA file. Default true",
    ] = None
    # No key. `named_for` finds it in `file` before an input's name goes in, which may hold a %.
    sequence: filetypes.Sequence | None = None

    def __post_init__(self) -> None:
        self.need_one("file", "zmq", "url", "callback")
        if self.fps and self.max_fps:
            raise RuleError("fps", "give max_fps or fps, not both")
        if not self.when:
            self.refuse("before after", "needs when")
        if self.file and _TAKES_EXTENSION.search(self.file) and not self.container:
            return  # it is checked once it has its name
        if self.file:
            self._check_file(self.file)
        else:
            self.refuse("container metadata segment keep min_free", "applies only to a file")
        if self.before and not self.is_video:
            raise RuleError(
                "before", "is kept as compressed video, so it needs a file such as .mp4"
            )
        if not (self.url or "").startswith(("rtsps:", "rtmps:")):
            self.refuse("verify_tls", "applies only to an rtsps or rtmps url")
        if self.file or self.url:
            self._check_tracks()
        else:
            self.refuse("codec", "applies only to a file or a url")
            if self.encoding != "h264":
                self.refuse("options", "applies only to a video file, or to encoding: h264")
            self._refuse_tracks("only a video file can hold {}")
        if self.zmq:
            self._check_zmq(self.zmq)
        else:
            keys = "delivery subscribers end_timeout encoding group protocol topic connect curve"
            self.refuse(keys, "applies only to a zmq output")
        if self.encoding != "jpeg" and self.writer not in ("jpg", "jpeg"):
            self.refuse("quality", "applies only to JPEG; for video, try options: {crf: 23}")

    def _check_file(self, file: str) -> None:
        if not self.writer:
            known = ", ".join(f".{name}" for name in ("yuv", *_CONTAINERS[1:]))
            raise RuleError("file", f"unknown extension; use one of {known}, or set container")
        is_image = self._is_image
        if is_image or file == "-":
            self.refuse("segment", "applies only to a video file")
        if not (self.is_segmented or (is_image and filetypes.Sequence.named_by(file))):
            self.refuse("keep", "needs numbered names" if is_image else "needs segment or when")
        if not self.keep:
            self.refuse("min_free", "needs keep, which allows old files to be deleted")

    def _check_tracks(self) -> None:
        if not self.is_video:
            self.refuse(
                "codec options metadata", f"applies only to encoded video, not {self.writer}"
            )
        if not self.holds_audio:
            self._refuse_tracks(f"{self.writer} cannot hold {{}}")
        if self.audio is False:
            self.refuse("audio_codec audio_bitrate", "has no sound to apply to, with audio: false")
        if self.audio_codec == "copy":
            self.refuse("audio_bitrate", "cannot be applied with audio_codec: copy")
        if self.writer == "gif":
            self.refuse("when", "needs keyframes to cut at, which a GIF lacks; try .mp4")
        if self.writer == "gif" and (self.fps or 0) > FASTEST_GIF:
            raise RuleError("fps", f"players show a GIF at no more than {FASTEST_GIF} fps")
        if self.copies:
            self.refuse("options max_fps fps", NOT_FOR_A_COPY)
        if self.copies and self.keyframes_only:
            raise RuleError("keyframes_only", NOT_FOR_A_COPY)

    def _refuse_tracks(self, why: str) -> None:
        for key in ("audio", "audio_codec", "audio_bitrate", "subtitles"):
            if getattr(self, key):
                raise RuleError(key, why.format("subtitles" if key == "subtitles" else "sound"))

    def _check_zmq(self, endpoint: str) -> None:
        if self.encoding in ("source", "h264") and self.protocol not in (None, "native"):
            raise RuleError("encoding", "imagezmq reads only raw and jpeg")
        if self.encoding != "shm":
            if not (self.binds and is_socket_file(endpoint)):
                self.refuse("group", "applies only to encoding: shm, or to an ipc socket")
        elif not system.IS_LINUX:
            raise RuleError("encoding", "shared memory needs Linux; use raw")
        elif self.protocol not in (None, "native"):
            raise RuleError("encoding", "imagezmq cannot read shared memory")
        elif not is_local(endpoint):
            raise RuleError("encoding", "shm stays on this host, so use ipc:// or 127.0.0.1")
        if self.curve:
            self.curve.check(self.binds)

    def named_for(self, source: str | None, folder: str = ".") -> "OutputConfig":
        """With the input's {stem}, {ext} and {name} filled in, and its {folder} within a batch."""
        if not self.file or not _FIELD.search(self.file):
            return structs.replace(self, sequence=filetypes.Sequence.named_by(self.file or ""))
        if not source or source == "-" or filetypes.is_url(source):
            raise RuleError(
                "outputs", f"{self.file} is named after an input file, and there is none"
            )
        path = Path(source)
        parts = {"stem": path.stem, "ext": path.suffix[1:], "name": path.name, "folder": folder}

        def filled(text: str) -> str:
            return _FIELD.sub(lambda field: parts[field[1]], text)

        file, sequence = str(Path(filled(self.file))), None
        if found := filetypes.Sequence.named_by(self.file.replace(".{ext}", path.suffix)):
            sequence = found._replace(before=filled(found.before), after=filled(found.after))
        try:
            fields: dict[str, Any] = structs.asdict(self) | {"file": file, "sequence": sequence}
            return OutputConfig(**fields)
        except RuleError as error:
            raise RuleError("outputs", f"{file}: {error}") from None

    def does_the_same_as(self, other: "OutputConfig") -> bool:
        return self == other and self.scale.turns_with_source == other.scale.turns_with_source

    def made_absolute(self) -> "OutputConfig":
        here, sequence = Path.cwd(), self.sequence
        if sequence:
            sequence = sequence._replace(before=os.path.join(here, sequence.before))  # noqa: PTH118
        return structs.replace(self, file=str(here / (self.file or "")), sequence=sequence)

    def numbers_of(self, kind: str) -> tuple[int, ...]:
        """Return the tracks of audio or of subtitles that the config lists, if it does."""
        chosen = self.audio if kind == "audio" else self.subtitles
        return chosen if isinstance(chosen, tuple) else ()

    def takes_track(self, kind: str, number: int) -> bool:
        """Tell whether it takes this track, if it takes any of the kind."""
        return number in (self.numbers_of(kind) or (number,))

    def delivery_for(self, is_paced: bool) -> Literal["lossless", "latest"]:
        return self.delivery or ("latest" if is_paced else "lossless")

    @property
    def label(self) -> str:
        file = "stdout" if self.file == "-" else self.file
        return self.name or file or self.zmq or (redact_url(self.url) if self.url else "callback")

    @property
    def is_video(self) -> bool:
        """Whether it takes compressed video, for a file or a server."""
        return bool(self.muxer)

    @property
    def is_segmented(self) -> bool:
        """Whether it writes one file after another, each named by its time."""
        if self.when and self.file and not self._is_image:
            return bool(self.segment) or not filetypes.is_stream(self.file)
        return bool(self.segment)

    @property
    def _is_image(self) -> bool:
        return f".{self.writer}" in filetypes.IMAGES

    @property
    def muxer(self) -> str:
        """FFmpeg's name for its container, if it `is_video`."""
        return filetypes.SERVERS.get(self.writer or "") or filetypes.VIDEOS.get(
            f".{self.writer}", ""
        )

    @property
    def holds_audio(self) -> bool:
        return self.is_video and self.writer not in ("h264", "gif")

    @property
    def copies(self) -> bool:
        return self.codec == "copy"

    @property
    def changes_frames(self) -> bool:
        """Whether it asks for more than another size."""
        return bool(
            self.keyframes_only
            or self.given("max_fps", "fps", "codec", "options")
            or self.scale.given("crop", "format")
        )

    @property
    def binds(self) -> bool:
        return not self.connect and self.protocol != "imagezmq-req"

    @property
    def writer(self) -> str | None:
        """The file's container, or the URL's scheme."""
        if self.url:
            return filetypes.scheme(self.url)
        if self.container or not self.file:
            return self.container
        extension = filetypes.extension(self.file)
        if not extension or extension in filetypes.RAW:
            return "raw"
        return extension[1:] if extension[1:] in _CONTAINERS else None
