"""A bound socket to which many publishers connect, and which a stream for each topic shares."""

import os
import threading
from collections.abc import Callable

from pipeline.core.errors import PipelineError
from pipeline.wire.subscribe.inbox import Inbox
from pipeline.wire.subscribe.payloads import DecodeOptions
from pipeline.wire.subscribe.receiver import Receiver
from pipeline.wire.subscribe.subscription import Interest
from pipeline.wire.transport.curve import Curve

_lock = threading.Lock()
_open: dict[object, "Collector"] = {}


class Collector:
    """The first topic that joins opens the socket, and the last one that leaves closes it."""

    def __init__(
        self, endpoint: str, interest: Interest, decoding: DecodeOptions, keys: Curve | None
    ) -> None:
        self.inbox = Inbox(False, decoding.max_bytes)
        self.receiver = Receiver([endpoint], interest, decoding, self.inbox, keys)
        with self.receiver.lock:  # its own thread is to wait on the socket, and ring the bells
            self.receiver.watch_for(tuple)

    @classmethod
    def join(
        cls,
        endpoint: str,
        interest: Interest,
        decoding: DecodeOptions,
        keys: Curve | None,
        bell: Callable[[], object],
    ) -> "Collector":
        """Take the one topic of `interest`. `bell` is called whenever that has news."""
        assert interest.topics
        topic, key = interest.topics[0], (os.getpid(), endpoint, interest.follow, keys)
        with _lock:
            if not (found := _open.get(key)) or found.receiver.is_closed:
                found = _open[key] = cls(endpoint, interest, decoding, keys)
            elif topic in found.inbox.bells:
                raise PipelineError(f"another stream takes the topic {topic} on {endpoint}")
            else:
                found.receiver.change_topics(lambda each: each.add_topic(topic))
            found.inbox.bells[topic] = bell
            return found

    def leave(self, topic: str) -> None:
        with _lock:
            if set(self.inbox.bells) - {topic}:
                self.receiver.change_topics(lambda each: each.remove_topic(topic))
                return
            self.receiver.close()
            for key in [key for key, each in _open.items() if each is self]:
                del _open[key]
