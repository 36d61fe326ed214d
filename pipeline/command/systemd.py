"""systemd's notification protocol. Outside a unit it does nothing."""

import os
import time
from contextlib import suppress

from pipeline.core import system
from pipeline.core.errors import ConfigError


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        if address and not system.IS_LINUX:
            raise ConfigError("NOTIFY_SOCKET is set, but systemd needs Linux")
        self._address = address
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.interval = int(microseconds) / 3e6 if microseconds.isdecimal() and is_ours else None
        self._fed = 0.0

    def ready(self, status: str) -> None:
        self._send("READY=1", f"STATUS={status}")

    def reloading(self) -> None:
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def feed_watchdog(self) -> None:
        if self.interval and time.monotonic() - self._fed >= self.interval:
            self._fed = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, *lines: str) -> None:
        if self._address:
            with suppress(OSError):
                system.send_datagram(self._address, "\n".join(lines).encode())
