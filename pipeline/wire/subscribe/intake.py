"""The subscriber behind a pipeline's own `source.zmq`."""

import os
import threading
from dataclasses import dataclass
from functools import partial

from pipeline.core.errors import PipelineError
from pipeline.wire.header import FrameHeader
from pipeline.wire.subscribe.collector import Collector
from pipeline.wire.subscribe.inbox import Arrival
from pipeline.wire.subscribe.payloads import Checked, DecodeOptions
from pipeline.wire.subscribe.subscriber import DEFAULT_MAX_BYTES, BaseSubscriber
from pipeline.wire.subscribe.subscription import Interest
from pipeline.wire.transport.curve import Curve


@dataclass
class Received:
    """A frame that is unpacked already, unless its packets are being kept."""

    header: FrameHeader
    topic: str
    received_ns: int
    payload: Checked
    missed: int = 0


class Intake(BaseSubscriber[Received]):
    """Takes one endpoint's frames. One that binds for a topic shares its socket with the others."""

    def __init__(
        self,
        endpoint: str,
        topic: str | None,
        keys: Curve | None,
        *,
        binds: bool,
        follows: bool,
        keeps_packets: bool,
    ) -> None:
        self._topic, self._keeps_packets = topic, keeps_packets
        self._news = threading.Event() if binds and topic else None
        interest = Interest(
            os.urandom(8).hex().encode(), [topic] if topic else None, follows, binds
        )
        super().__init__([endpoint], interest, DecodeOptions(DEFAULT_MAX_BYTES, False, None), keys)
        self._damaged_before = self._receiver.damaged
        if keeps_packets:
            self._inbox.recorded.add(topic)

    @property
    def missed(self) -> int:
        return self._inbox.missed_by_topic[self._topic] if self._topic else super().missed

    @property
    def damaged(self) -> int:
        return super().damaged - self._damaged_before

    def _open(self, interest: Interest, decoding: DecodeOptions, curve: Curve | None) -> None:
        if not (self._news and self._topic):
            super()._open(interest, decoding, curve)
            return
        shared = Collector.join(self._endpoints[0], interest, decoding, curve, self._news.set)
        self._inbox, self._receiver = shared.inbox, shared.receiver
        self._finalizer = partial(shared.leave, self._topic)

    def _wait(self, seconds: float) -> None:
        if not self._news:
            super()._wait(seconds)
            return
        self._news.wait(seconds)
        self._news.clear()

    def _next_arrival(self, reads: bool) -> Arrival | None:
        arrival = super()._next_arrival(reads)
        if self._receiver.is_closed:  # and another stream has been told why
            raise PipelineError(f"the socket on {self._endpoints[0]} has failed")
        return arrival

    def _message_of(self, arrival: Arrival) -> Received | None:
        payload = arrival.payload
        if not (self._keeps_packets and payload.coded):
            if not (payload.unpack and (unpacked := payload.unpack())):
                return None
            payload = Checked(lambda: unpacked)
        return Received(arrival.header, arrival.run.topic, arrival.received_ns, payload)
