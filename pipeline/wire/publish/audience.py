"""Who listens to a publisher, and how far each has read."""

from collections import Counter
from dataclasses import dataclass, field

from pipeline.wire.header import HERE, TAKEN

_MOST_READERS = 4096


@dataclass
class Position:
    """Of a reader in one run. Both count messages, of which the end is one."""

    start: int  # it is owed nothing from before
    taken: int
    is_incidental: bool  # it asked for "a/", which also matches this "a/b/"


@dataclass
class _Reader:
    connections: int = 0  # two, while one that has broken is not yet known to have
    positions: dict[str, Position] = field(default_factory=dict)


class Audience:
    """A subscriber is anyone with a subscription. A reader is one that also confirms frames."""

    def __init__(self) -> None:
        self._subscriptions = Counter[bytes]()
        self._readers: dict[tuple[bytes, bytes], _Reader] = {}  # by ID and prefix

    def hear(self, message: bytes) -> dict[str, Position]:
        """Take in a message from the XPUB socket.

        If a reader has left, or has had to connect again, returns where it stood in each run.
        """
        is_joining, prefix = message[:1] == b"\1", message[1:]
        if message.startswith(TAKEN):
            self._confirm(message.removeprefix(TAKEN).split())
        elif message[:1] not in (b"\0", b"\1"):
            return {}
        elif prefix.startswith(HERE):
            return self._note_reader(prefix.removeprefix(HERE).partition(b" ")[::2], is_joining)
        elif is_joining:
            self._subscriptions[prefix] += 1
        elif (left := self._subscriptions.pop(prefix, 0) - 1) > 0:
            self._subscriptions[prefix] = left
        return {}

    def unsubscribe_all(self) -> list[bytes]:
        """The messages that would say that everyone has left."""
        readers = (
            HERE + b" ".join(key)
            for key, each in self._readers.items()
            for _ in range(each.connections)
        )
        return [b"\0" + prefix for prefix in (*self._subscriptions.elements(), *readers)]

    def subscribers(self, topic: bytes) -> int:
        return sum(n for prefix, n in self._subscriptions.items() if topic.startswith(prefix))

    def plain_subscribers(self, topic: bytes | None = None) -> int:
        """Those that confirm nothing; without a topic, of any."""
        counts = self._subscriptions.copy()
        for (_, prefix), reader in self._readers.items():
            counts[prefix] -= reader.connections
        return sum(max(n, 0) for p, n in counts.items() if topic is None or topic.startswith(p))

    def positions(self, topic: bytes, run: str, now: int) -> list[Position]:
        """Each reader's. A new one starts at `now`."""
        return [
            reader.positions.get(run)
            or reader.positions.setdefault(
                run, Position(now, now, prefix != topic and prefix.endswith(b"/"))
            )
            for (_, prefix), reader in self._readers.items()
            if topic.startswith(prefix)
        ]

    def forget_run(self, run: str) -> None:
        for reader in self._readers.values():
            reader.positions.pop(run, None)

    def _note_reader(self, key: tuple[bytes, bytes], is_joining: bool) -> dict[str, Position]:
        if is_joining and len(self._readers) < _MOST_READERS:
            self._readers.setdefault(key, _Reader())
        if not (reader := self._readers.get(key)):
            return {}
        reader.connections += 1 if is_joining else -1
        if not reader.connections:
            del self._readers[key]
        elif not is_joining:  # the old connection of one that is back
            return {}
        positions, reader.positions = reader.positions, {}
        return positions

    def _confirm(self, words: list[bytes]) -> None:
        if len(words) == 3 and words[2].isdigit() and len(words[2]) < 20:
            run = words[1].decode("latin-1")
            for (name, _), reader in self._readers.items():
                if name == words[0] and (position := reader.positions.get(run)):
                    position.taken = max(position.taken, int(words[2]))
