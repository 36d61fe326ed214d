"""Frames in this project's own wire format; see docs/wire.md."""

from pipeline.config.output import OutputConfig
from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.sinks.base import Ending, SinkContext
from pipeline.sinks.headers import HeaderWriter
from pipeline.sinks.publish.base import PublishingSink
from pipeline.wire.header import encode_header
from pipeline.wire.transport.shm import Ring
from scaler import Frame


class ZmqSink(PublishingSink):
    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        self._headers = HeaderWriter(context.name)
        self._ring: Ring | None = None

    def claim(self) -> None:
        self.join(f"{self.name}/".encode(), self._headers.run)
        if self.config.encoding == "shm":
            try:
                self._ring = Ring(self._headers.run, self.group)
            except BaseException:
                self.topic.close()
                raise

    def open(self, plan: OutputPlan) -> None:
        if self._ring and plan.target:  # before any subscriber is waited for
            self._ring.reserve(plan.target.shape.size, plan.target.shape.format)
        super().open(plan)

    def canvas(self) -> Frame | None:
        return self._ring.claim(self.topic.oldest_needed()) if self._ring else None

    def write(self, delivery: Delivery) -> None:
        segment = None
        if self._ring and self._ring.claim(self.topic.oldest_needed()):
            segment = self._ring.publish(delivery.frame, delivery.seq)
        elif self._ring:
            template = "subscribers of %s keep all of its shared memory, so frames go by the socket"
            self.context.log.warning(template, self.endpoint)
        if segment is not None:
            header = self._headers.frame(delivery, self.plan, "shm", segment=segment)
        elif self.config.encoding == "jpeg":
            header = self._headers.frame(delivery, self.plan, "jpeg", planes=())
        else:
            header = self._headers.frame(delivery, self.plan)
        payload = self.payload(delivery) if segment is None else b""
        self.topic.send([self.topic.prefix, encode_header(header), payload], delivery.seq)

    def close(self, ending: Ending) -> None:
        def end_message(remaining: int) -> list[bytes]:
            header = self._headers.end(self.topic.sent, ending.is_complete, remaining)
            return [self.topic.prefix, encode_header(header), b""]

        try:
            self.end(ending, end_message)
        finally:
            if self._ring:
                self._ring.close()
