"""What the sinks that use ZeroMQ have in common."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pipeline.config.output import OutputConfig
from pipeline.core import system
from pipeline.core.errors import ConfigError, explained
from pipeline.core.info import Shape
from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.sinks.base import Ending, Sink, SinkContext
from pipeline.sinks.formats import as_jpeg
from pipeline.wire.endpoints import is_socket_file
from pipeline.wire.publish.publisher import EndMessage, Settings
from pipeline.wire.publish.state import Policy
from pipeline.wire.publish.topic import Topic

if TYPE_CHECKING:
    from pipeline.media.images import ImageEncoder

DEFAULT_END_TIMEOUT = 10.0


class _Held(np.ndarray[Any, Any]):
    """A frame's bytes. Its buffer is not reused while ZeroMQ's queues hold this view."""

    lease: object


class MessageSink(Sink[Delivery]):
    """Sends each frame as one message, raw or as a JPEG."""

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        assert config.zmq
        self.endpoint, self.name = config.zmq, config.topic or context.name
        self.keys = config.curve.keys() if config.curve else None
        self.group = _group_id(config.group, config.label) if config.group else None
        self.is_lossless = False
        self._jpeg: ImageEncoder | None = None
        if config.encoding == "jpeg":
            from pipeline.media import images

            self._jpeg = images.ImageEncoder("mjpeg", config.quality)

    def nearest(self, shape: Shape) -> Shape:
        return as_jpeg(shape) if self._jpeg else shape

    def open(self, plan: OutputPlan) -> None:
        super().open(plan)
        self.is_lossless = plan.delivery == "lossless"

    def payload(self, delivery: Delivery) -> bytes | NDArray[np.uint8]:
        if self._jpeg:
            return self._jpeg.encode(delivery.frame, delivery.pixel_aspect)
        held: _Held = np.frombuffer(delivery.frame.data, np.uint8).view(_Held)
        held.lease = delivery.lease
        return held


class PublishingSink(MessageSink):
    """Sends to any number of subscribers, on a socket that other streams may share."""

    def join(self, prefix: bytes, run: str = "") -> None:
        config = self.config
        streams = self.context.endpoint_users[self.endpoint]
        settings = Settings(config.binds, self.keys, config.protocol or "native", streams)
        self.topic = Topic(prefix, run, self.endpoint, settings, self.context)
        if self.group is not None and config.binds and is_socket_file(self.endpoint):
            try:
                _open_to_group(Path(self.endpoint.removeprefix("ipc://")), self.group)
            except BaseException:
                self.topic.close()
                raise

    def open(self, plan: OutputPlan) -> None:
        super().open(plan)
        policy = Policy(
            self.is_lossless,
            subscribers=self.config.subscribers or 1,
            waits_at_start=plan.may_delay_start,
            needs_confirmation=self.config.encoding == "shm",
            reads_ahead=not plan.allows_gaps,
            fails_on_loss=plan.on_failure == "fail",
            fails_on_refusal=plan.on_failure == "fail",
        )
        self.topic.begin(policy)

    @property
    def is_idle(self) -> bool:
        return not self.topic.has_subscribers()

    def skip(self, seq: int) -> None:
        self.topic.skip(seq)

    def end(self, ending: Ending, message: EndMessage | None) -> None:
        timeout = self.config.end_timeout or DEFAULT_END_TIMEOUT
        try:
            if self.is_lossless and ending.is_complete and not ending.is_replaced:
                self.topic.end_confirmed(message, timeout)
            elif message and not ending.is_replaced:
                self.topic.end_unconfirmed(message, timeout)
        finally:
            self.topic.close()


def _group_id(name: str, label: str) -> int:
    try:
        return int(name) if name.isdecimal() else system.group_id(name)
    except KeyError:
        raise ConfigError(f"{label}: there is no group {name!r}") from None


def _open_to_group(socket: Path, group: int) -> None:
    with explained(f"give {socket} to its group"):
        system.give_to_group(socket, group, socket.stat().st_mode | 0o060)
