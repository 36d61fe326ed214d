"""Who subscribes to an XPUB socket, as the messages that it receives tell."""

from collections import Counter

from msgspec import Struct

from pipeline.wire.header import HERE, TAKEN

MOST_CONFIRMING = 4096


class Subscribed(Struct):
    """A subscription has come. With an `id`, its owner has announced that it confirms frames."""

    prefix: bytes
    id: bytes | None = None


class Left(Struct):
    """A subscription has gone. With an `id`, a confirming subscriber has no connection left."""

    prefix: bytes
    id: bytes | None = None


class Confirmed(Struct):
    """A subscriber has finished with the messages of a run whose seq is below `count`."""

    id: bytes
    run: str
    count: int


Event = Subscribed | Left | Confirmed


class Audience:
    """Turns an XPUB socket's messages into events, and counts its subscribers.

    A confirming subscriber has announced an ID and confirms each frame. Any other is plain.
    """

    def __init__(self) -> None:
        self._subscriptions = Counter[bytes]()
        # Connections, by ID and prefix: two, while one that has broken is not yet known to have.
        self.confirming = Counter[tuple[bytes, bytes]]()

    def receive(self, message: bytes) -> Event | None:
        """Return None for a message that changes nothing."""
        if message.startswith(TAKEN):
            words = message.removeprefix(TAKEN).split()
            if len(words) == 3 and words[2].isdigit() and len(words[2]) < 20:
                return Confirmed(words[0], words[1].decode("latin-1"), int(words[2]))
        elif message.startswith((b"\0" + HERE, b"\1" + HERE)):
            id, prefix = key = message[1 + len(HERE) :].partition(b" ")[::2]
            if not message[0] and key in self.confirming:
                self.confirming -= Counter([key])
                return Left(prefix, None if key in self.confirming else id)
            if message[0] and (key in self.confirming or len(self.confirming) < MOST_CONFIRMING):
                self.confirming[key] += 1
                return Subscribed(prefix, id)
        elif message.startswith(b"\1"):
            self._subscriptions[message[1:]] += 1
            return Subscribed(message[1:])
        elif message.startswith(b"\0"):
            self._subscriptions -= Counter([message[1:]])
            return Left(message[1:])
        return None

    def unsubscribe_all(self) -> list[bytes]:
        """Return the messages that would come if every subscriber left."""
        announcements = (HERE + b" ".join(key) for key in self.confirming.elements())
        return [b"\0" + prefix for prefix in (*self._subscriptions.elements(), *announcements)]

    def count(self, topic: bytes) -> int:
        """Count the subscriptions that match a topic."""
        return sum(n for prefix, n in self._subscriptions.items() if topic.startswith(prefix))

    def has_plain(self, topic: bytes | None = None) -> bool:
        """Return whether this topic, or else any topic, has a plain subscriber."""
        plain = self._subscriptions - Counter(prefix for _, prefix in self.confirming.elements())
        return any(topic is None or topic.startswith(prefix) for prefix in plain)
