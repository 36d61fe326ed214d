"""A source is a generator of pictures and, if its plan demands them, packets.

It opens on the first `next` and closes when the generator does, both on the thread that reads it.
It raises PipelineError with the cause when it cannot go on.
"""

from pipeline.config.source import SourceConfig
from pipeline.core import filetypes
from pipeline.core.errors import ConfigError, explained
from pipeline.core.packet import Items
from pipeline.core.y4m import MAGIC
from pipeline.media.inputs import Pipe
from pipeline.sources import pattern
from pipeline.sources.base import SourceContext
from pipeline.sources.raw import headerless, y4m
from pipeline.sources.raw.byte_reader import ByteReader


def read_source(config: SourceConfig, context: SourceContext) -> Items:
    if config.pattern:
        yield from pattern.bars(config)
    elif config.zmq:
        from pipeline.sources.zeromq import subscribe

        yield from subscribe(config, context)
    else:
        with explained(f"read {config.label}"):
            yield from _read_path(config, context)


def check_source(config: SourceConfig) -> None:
    """Raises ConfigError for what no retry could mend. It opens nothing."""
    if config.scheme:
        from pipeline.media.open import check_protocol

        check_protocol(config.scheme)


def _read_path(config: SourceConfig, context: SourceContext) -> Items:
    if config.is_url:
        from pipeline.sources.decoded import read_url

        yield from read_url(config, context)
        return
    if config.is_device or filetypes.Sequence.read_as(config.path or ""):
        yield from _decode(config, context, None)
        return
    with ByteReader(config, context) as reader:
        is_y4m = reader.peek(len(MAGIC)) == MAGIC or config.extension == ".y4m"
        if (is_y4m or config.is_raw) and context.plan.demand.video_packets:
            raise ConfigError(f"{config.label} is not compressed, so codec: copy has nothing to do")
        if is_y4m:
            yield from y4m.read_y4m(reader, config, context)
        elif config.is_raw:
            yield from headerless.read_raw(reader, config, context)
        else:
            yield from _decode(
                config, context, None if reader.size is not None else Pipe(reader.read)
            )


def _decode(config: SourceConfig, context: SourceContext, pipe: Pipe | None) -> Items:
    from pipeline.sources.decoded import read_decoded

    yield from read_decoded(config, context, pipe)
