"""Where frames go. base.py says what a sink is."""

from typing import Any

from pipeline.config.output import OutputConfig
from pipeline.core import filetypes
from pipeline.sinks.base import Sink, SinkContext
from pipeline.sinks.files.writer import Writer


def make_sink(config: OutputConfig, context: SinkContext) -> Sink[Any]:
    """Imports only the sink that is used, and with it PyAV or ZeroMQ."""
    if config.callback:
        from pipeline.sinks.callback import CallbackSink

        return CallbackSink(config, context)
    if config.url:
        from pipeline.sinks.url import UrlSink

        return UrlSink(config, context)
    if config.protocol == "imagezmq":
        from pipeline.sinks.publish.imagezmq import BroadcastSink

        return BroadcastSink(config, context)
    if config.protocol == "imagezmq-req":
        from pipeline.sinks.publish.imagezmq import RequestSink

        return RequestSink(config, context)
    if config.encoding in ("source", "h264"):
        from pipeline.sinks.publish.compressed import H264Sink, SourceSink

        return (SourceSink if config.encoding == "source" else H264Sink)(config, context)
    if config.zmq:
        from pipeline.sinks.publish.native import ZmqSink

        return ZmqSink(config, context)
    if f".{config.writer}" in filetypes.IMAGES:
        from pipeline.sinks.files.images import ImageSink

        return ImageSink(config, context)
    if config.is_segmented:
        from pipeline.sinks.files.recording.video import RecordingSink

        return RecordingSink(config, context, _make_writer(config, context))
    from pipeline.sinks.files.single import FileSink

    return FileSink(config, context, _make_writer(config, context))


def _make_writer(config: OutputConfig, context: SinkContext) -> Writer[Any]:
    if config.is_video:
        from pipeline.sinks.files.container import ContainerWriter

        return ContainerWriter(config, context)
    from pipeline.sinks.files.raw import RawWriter, Y4mWriter

    return (Y4mWriter if config.writer == "y4m" else RawWriter)(config, context)
