"""How an input is to be opened and decoded. This module does not import PyAV."""

from typing import NamedTuple

from pipeline.core.plan import DecoderThreads, InputKind


class OpenOptions(NamedTuple):
    kind: InputKind = "file"
    options: dict[str, str] | None = None  # FFmpeg's
    video_stream: int | None = None  # None takes the main one
    timeout: float = 10.0  # the longest silence of a URL or a device, in seconds
    transport: str | None = None  # for RTSP. None is TCP, and then UDP if that is refused
    verify_tls: bool | str | None = None  # true, or a CA file
    is_one_picture: bool = False  # nothing but the first frame will be used


class DecodeOptions(NamedTuple):
    threads: DecoderThreads = "none"
    decoder: str | None = None  # the name of one to try first
    options: dict[str, str] | None = None  # FFmpeg's; those of other parts are left out
    autorotate: bool = True
    deinterlace: bool = True
    is_second: bool = False  # another decoder may have the stream's own context
    ignores_matrix: bool = False  # the caller knows the colour matrix better than the stream
