"""What the sinks that use ZeroMQ have in common."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.context import Context
from pipeline.picture import Delivery, Picture
from pipeline.sinks.base import Ending, Queueing, Shape, Sink
from pipeline.sinks.formats import as_jpeg
from pipeline.wire.publisher import Publisher, Settings, Topic

if TYPE_CHECKING:
    from pipeline.sinks.stills import StillEncoder

DEFAULT_END_TIMEOUT = 10.0


class _Held(np.ndarray[Any, Any]):
    """A frame's bytes. Its buffer is not reused while ZeroMQ's queues hold this view."""

    lease: object


class MessageSink(Sink):
    """Sends each frame as one message, raw or as a JPEG."""

    def __init__(self, config: OutputConfig, source: SourceConfig, context: Context) -> None:
        super().__init__(config, source, context)
        assert config.zmq
        self.endpoint, self.name = config.zmq, config.topic or context.name
        self.keys = config.curve.keys() if config.curve else None
        self.is_lossless = False
        self._jpeg: StillEncoder | None = None
        if config.encoding == "jpeg":
            from pipeline.sinks import stills

            self._jpeg = stills.StillEncoder("mjpeg", config.quality)

    def nearest(self, shape: Shape) -> Shape:
        return as_jpeg(shape) if self._jpeg else shape

    def begin(self, first: Picture) -> Queueing:
        wanted = self.config.delivery or ("latest" if first.paced else "lossless")
        self.is_lossless = wanted == "lossless"
        if self._jpeg:
            return Queueing.QUEUED if self.is_lossless else Queueing.NEWEST
        # A send takes microseconds. Only a live source must not wait for a slow subscriber.
        return Queueing.QUEUED if self.is_lossless and self.source.is_live else Queueing.DIRECT

    def payload(self, delivery: Delivery) -> bytes | NDArray[np.uint8]:
        if self._jpeg:
            return self._jpeg.encode(delivery.frame, delivery.pixel_aspect)
        held: _Held = np.frombuffer(delivery.frame.data, np.uint8).view(_Held)
        held.lease = delivery.scaled.lease
        return held


class PublishingSink(MessageSink):
    """To any number of subscribers, on a socket that other streams may share."""

    def open(self) -> None:
        config = self.config
        needs_readers, is_job = config.encoding == "shm", not self.context.is_endless
        self.topic = Topic(self.prefix(), self.context, needs_readers, is_job)
        settings = Settings(config.binds, self.keys, config.protocol or "native")
        streams = self.context.sharers[self.endpoint]
        self.publisher = Publisher.join(self.topic, self.endpoint, settings, streams)

    def prefix(self) -> bytes:
        """What a subscription must be the start of."""
        return f"{self.name}/".encode()

    def begin(self, first: Picture) -> Queueing:
        queueing = super().begin(first)
        self.publisher.use_delivery(self.topic, self.is_lossless)
        if self.is_lossless and not self.source.is_live:
            self.publisher.wait_for_subscribers(self.topic, self.config.subscribers or 1)
        return queueing

    def send(self, parts: list[Any], seq: int) -> None:
        if self.is_lossless:
            wanted = 1 if self.topic.sent else self.config.subscribers or 1
            self.publisher.wait_for_subscribers(self.topic, wanted)
        self.publisher.send(self.topic, parts, seq)

    def close(self, ending: Ending) -> None:
        self.publisher.leave(self.topic)
