"""Where packets come from. base.py says what a source is."""

from contextlib import ExitStack
from typing import cast

from pipeline.config.source import SourceConfig
from pipeline.core import filetypes
from pipeline.core.errors import explained
from pipeline.core.logs import Log
from pipeline.core.plan import Opening
from pipeline.core.y4m import MAGIC
from pipeline.sources.base import Source, SourceContext
from pipeline.sources.parts import Join
from pipeline.sources.raw.byte_reader import ByteReader


def check_source(config: SourceConfig, log: Log) -> None:
    """Raises ConfigError for what no retry could mend. It opens nothing."""
    if config.scheme:
        from pipeline.media.open import check_protocol
        from pipeline.media.tls import is_encrypted

        check_protocol(config.scheme)
        has_chosen = config.verify_tls is not None or "tls_verify" in (config.options or {})
        if is_encrypted(config.scheme) and not has_chosen:
            template = (
                "the certificate of %s is not checked; set source.verify_tls to true or false"
            )
            log.warning(template, config.label)


def open_source(config: SourceConfig, opening: Opening, context: SourceContext) -> Source:
    """Imports only the source that is used, and with it PyAV or ZeroMQ."""
    if config.feed:
        return cast(Source, config.feed)
    if config.pattern:
        from pipeline.sources.pattern import PatternSource

        return PatternSource(config)
    if opening.takes_packets:
        from pipeline.sources.zeromq.packets import ZmqPacketSource

        return ZmqPacketSource(config, opening, context)
    if config.zmq:
        from pipeline.sources.zeromq.frames import ZmqSource

        return ZmqSource(config, opening, context)
    with explained(f"read {config.label}"), ExitStack() as undo:
        reader = None
        if not (config.is_url or config.is_device or filetypes.Sequence.read_as(config.path or "")):
            undo.callback((reader := ByteReader(config, opening.pipe_timeout, context)).close)
        source = _open_path(reader, config, opening, context)
        undo.pop_all()
        return source


def open_parts(config: SourceConfig, context: SourceContext) -> Join:
    """Find the files of a source that `is_joined`."""
    if not config.recording:
        return Join(config)
    from pipeline.sources.recording import Recording

    return Recording(config, context.log, closes_gaps=bool(config.fps) and config.is_encoded)


def _open_path(
    reader: ByteReader | None, config: SourceConfig, opening: Opening, context: SourceContext
) -> Source:
    if reader and (reader.peek(len(MAGIC)) == MAGIC or config.extension == ".y4m"):
        from pipeline.sources.raw.y4m import Y4mSource

        return Y4mSource(reader, config, context)
    if reader and config.is_raw:
        from pipeline.sources.raw.headerless import HeaderlessSource

        return HeaderlessSource(reader, config, context)
    from pipeline.sources.container import ContainerSource

    return ContainerSource(reader, config, opening, context)
