"""Who listens to a publisher, and how far each has read."""

from collections import Counter

from pipeline.wire.header import HERE, TAKEN

_MOST_READERS = 4096


class Audience:
    """A subscriber is anyone with a subscription. A reader is one that also confirms frames."""

    def __init__(self) -> None:
        self._subscriptions = Counter[bytes]()
        # For each reader and prefix: how many of each run's messages it needs no longer.
        self._readers: dict[tuple[bytes, bytes], dict[str, int]] = {}

    def hear(self, message: bytes) -> dict[str, int]:
        """Take in a message from the XPUB socket. If a reader has left, returns its counts."""
        is_joining, prefix = message[:1] == b"\1", message[1:]
        if message.startswith(TAKEN):
            self._confirm(message.removeprefix(TAKEN).split())
        elif message[:1] not in (b"\0", b"\1"):
            return {}
        elif prefix.startswith(HERE):
            reader = prefix.removeprefix(HERE).partition(b" ")[::2]
            if not is_joining:
                return self._readers.pop(reader, {})
            if len(self._readers) < _MOST_READERS:
                self._readers[reader] = {}
        elif is_joining:
            self._subscriptions[prefix] += 1
        elif (left := self._subscriptions.pop(prefix, 0) - 1) > 0:
            self._subscriptions[prefix] = left
        return {}

    def forget_all(self) -> None:
        self._subscriptions.clear()
        self._readers.clear()

    def subscribers(self, topic: bytes) -> int:
        return sum(n for prefix, n in self._subscriptions.items() if topic.startswith(prefix))

    def positions(self, topic: bytes, run: str, now: int) -> list[int]:
        """Each reader's count. A new one is owed nothing from before `now`."""
        return [
            counts.setdefault(run, now)
            for (_, prefix), counts in self._readers.items()
            if topic.startswith(prefix)
        ]

    def forget_run(self, run: str) -> None:
        for counts in self._readers.values():
            counts.pop(run, None)

    def _confirm(self, words: list[bytes]) -> None:
        if len(words) == 3 and words[2].isdigit() and len(words[2]) < 20:
            run = words[1].decode("latin-1")
            for (reader, _), counts in self._readers.items():
                if reader == words[0] and run in counts:
                    counts[run] = max(counts[run], int(words[2]))
