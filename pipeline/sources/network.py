"""A URL: one connection to a stream, or a snapshot that is fetched again and again."""

import time
from contextlib import closing, suppress
from fractions import Fraction

import av
from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.errors import ConfigError, PipelineError, explained
from pipeline.core.packet import Items
from pipeline.media import compat
from pipeline.media.download import Download
from pipeline.media.pipe import Pipe
from pipeline.sources.base import SourceContext
from pipeline.sources.decoded import read_decoded
from pipeline.sources.demuxer import SNAPSHOT_RATE

_DEMUXERS = ("rtsp", "rtsps", "satip")  # FFmpeg knows these schemes, though not as protocols


def check_protocol(config: SourceConfig) -> None:
    if config.scheme not in _DEMUXERS:
        with suppress(av.ArgumentError):  # from one that exists, since none is allowed
            try:
                compat.open_input(f"{config.scheme}://", "data", {"protocol_whitelist": "none"}, 1)
            except av.ProtocolNotFoundError:
                raise ConfigError(f"source.path: this FFmpeg lacks {config.scheme}://") from None


def read_url(config: SourceConfig, context: SourceContext) -> Items:
    if config.scheme == "tcp":
        yield from _read_socket(config, context)
        return
    due = time.monotonic()
    while (yield from read_decoded(config, context, None)):
        config = structs.replace(config, fps=config.fps or SNAPSHOT_RATE)
        due = max(due + 1 / Fraction(config.fps or 1), time.monotonic())
        context.sleep(due - time.monotonic())


def _read_socket(config: SourceConfig, context: SourceContext) -> Items:
    """As a pipe, whose first bytes say how it is to be probed."""
    limit = config.silence_limit
    with explained(f"read {config.label}", av.FFmpegError):
        try:
            with closing(Download(config.path or "", config.options or {}, limit)) as socket:
                yield from read_decoded(config, context, Pipe(socket.read))
        except av.ExitError:
            raise PipelineError(f"{config.label} sent nothing for {limit:g} s") from None
