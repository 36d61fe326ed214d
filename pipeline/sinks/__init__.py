"""Where frames go. base.py says what a sink is."""

from pipeline import filetypes
from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.context import Context
from pipeline.sinks.base import Sink


def make_sink(config: OutputConfig, source: SourceConfig, context: Context) -> Sink:
    """Imports only the sink that is used, and with it PyAV or ZeroMQ."""
    if config.callback:
        from pipeline.sinks.callback import CallbackSink

        return CallbackSink(config, source, context)
    if config.protocol == "imagezmq":
        from pipeline.sinks.imagezmq import BroadcastSink

        return BroadcastSink(config, source, context)
    if config.protocol == "imagezmq-req":
        from pipeline.sinks.imagezmq import RequestSink

        return RequestSink(config, source, context)
    if config.zmq:
        from pipeline.sinks.zeromq import ZmqSink

        return ZmqSink(config, source, context)
    if config.segment:
        from pipeline.sinks.segments import SegmentSink

        return SegmentSink(config, source, context)
    if f".{config.writer}" in filetypes.IMAGES:
        from pipeline.sinks.images import ImageSink

        return ImageSink(config, source, context)
    from pipeline.sinks.file import FileSink

    return FileSink(config, source, context)
