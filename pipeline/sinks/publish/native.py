"""Frames in this project's own wire format; see docs/wire.md."""

import grp

from pipeline.config.output import OutputConfig
from pipeline.core.errors import ConfigError
from pipeline.core.picture import Delivery, Shape
from pipeline.sinks.base import Ending, SinkContext
from pipeline.sinks.headers import HeaderWriter
from pipeline.sinks.publish.base import PublishingSink
from pipeline.wire.header import encode_header
from pipeline.wire.shm import Ring
from scaler import Frame


class ZmqSink(PublishingSink):
    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        self._headers = HeaderWriter(context.name, config.encoding or "raw")
        self._ring: Ring | None = None
        self._group: int | None = None
        if name := config.group:
            try:
                self._group = int(name) if name.isdecimal() else grp.getgrnam(name).gr_gid
            except KeyError:
                raise ConfigError(f"{config.label}: there is no group {name!r}") from None

    def open(self) -> None:
        self.join(f"{self.name}/".encode(), self._headers.run)
        if self.config.encoding == "shm":
            try:
                self._ring = Ring(self._headers.run, self._group)
            except BaseException:
                self.topic.close()
                raise

    def canvas(self, shape: Shape) -> Frame | None:
        return self._ring.claim(shape.size, shape.format) if self._ring else None

    def write(self, delivery: Delivery) -> None:
        segment = self._ring.publish(delivery.frame, delivery.seq) if self._ring else None
        header = encode_header(self._headers.frame(delivery, self.plan.delivery, segment))
        payload = b"" if self._ring else self.payload(delivery)
        self.send([self.topic.prefix, header, payload], delivery.seq)

    def close(self, ending: Ending) -> None:
        def end_message(remaining: int) -> list[bytes]:
            header = self._headers.end(self.topic.sent, ending is Ending.COMPLETE, remaining)
            return [self.topic.prefix, encode_header(header), b""]

        try:
            self.end(ending, end_message)
        finally:
            if self._ring:
                self._ring.close()
