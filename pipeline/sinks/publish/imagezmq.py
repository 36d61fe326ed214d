"""Frames for unmodified imagezmq hubs: a JSON part and an array or a JPEG, with no topic."""

import json
import time
from contextlib import ExitStack, suppress
from typing import Any

import zmq

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import HandshakeError
from pipeline.core.info import Shape
from pipeline.core.picture import Delivery
from pipeline.sinks.base import Dropped, Ending
from pipeline.sinks.formats import nearest_format
from pipeline.sinks.publish.base import MessageSink, PublishingSink
from pipeline.wire.transport.monitored import MonitoredSocket, open_context

REPLY_SECONDS = 5.0

_POLL_MS = round(STOP_POLL * 1000)


class _Imagezmq(MessageSink):
    def nearest(self, shape: Shape) -> Shape:
        if self.config.encoding == "jpeg" or self.config.scale.format:
            return super().nearest(shape)
        return nearest_format(shape, ["bgr24"])

    def parts(self, delivery: Delivery) -> list[Any]:
        frame = delivery.frame
        fields: dict[str, Any] = {"msg": self.name, "seq": delivery.seq, "pts": delivery.source.pts}
        if self.config.encoding != "jpeg":
            first, shape = frame.planes[0], frame.planes[0].shape
            if len(frame.planes) > 1:  # stacked in rows of the first plane, as OpenCV holds I420
                samples = sum(plane.size for plane in frame.planes)
                shape = (
                    (samples,) if samples % frame.width else (samples // frame.width, frame.width)
                )
            fields |= {"dtype": first.dtype.name, "shape": shape, "format": frame.format}
        return [json.dumps(fields).encode(), self.payload(delivery)]


class BroadcastSink(_Imagezmq, PublishingSink):
    def claim(self) -> None:
        self.join(b"{")  # with no topic, a subscription is matched against the JSON

    def write(self, delivery: Delivery) -> None:
        self.topic.send(self.parts(delivery), delivery.seq)

    def close(self, ending: Ending) -> None:
        self.end(ending, None)


class RequestSink(_Imagezmq):
    """The hub answers each frame. One that it had not answered when it went away is sent again."""

    def claim(self) -> None:
        options = {zmq.MAXMSGSIZE: 1 << 20}
        with ExitStack() as stack:
            context = stack.enter_context(open_context(1, False, self.keys))
            self._link = MonitoredSocket(
                context, zmq.REQ, self.endpoint, binds=False, keys=self.keys, options=options
            )
            stack.callback(self._link.close)
            self._resources = stack.pop_all()

    def write(self, delivery: Delivery) -> None:
        parts = self.parts(delivery)
        while not self._exchange(parts):
            if not self.is_lossless:
                raise Dropped("no_hub")

    def _exchange(self, parts: list[Any]) -> bool:
        link, log = self._link, self.context.log
        self._poll_events()
        if not link.peers:
            self.context.sleep(STOP_POLL)
            self._poll_events()
        if not link.peers:
            log.info("waiting for a hub on %s", self.endpoint)
            return False
        before, deadline = link.disconnects, time.monotonic() + REPLY_SECONDS
        with suppress(zmq.Again):
            link.socket.send_multipart(parts, zmq.NOBLOCK, copy=False)
            while True:
                has_left = link.disconnects != before  # before the poll, so a last reply is seen
                if link.socket.poll(0 if has_left else _POLL_MS):
                    link.socket.recv_multipart(zmq.NOBLOCK)
                    return True
                if has_left:
                    log.warning("the hub on %s went away", self.endpoint)
                    break
                if time.monotonic() > deadline:
                    log.warning("the hub on %s is not answering", self.endpoint)
                    deadline += REPLY_SECONDS
                    if not self.is_lossless:
                        break
                self._poll_events()
        self._reopen()
        return False

    def _reopen(self) -> None:
        """A REQ socket that has had no reply can send nothing more."""
        self._resources.close()
        self.claim()

    def _poll_events(self) -> None:
        self.context.check()
        if refusal := self._link.poll_events():
            if self.plan.on_failure == "fail":
                raise HandshakeError(refusal)
            self.context.log.warning("%s", refusal)

    def close(self, ending: Ending) -> None:
        self._resources.close()
