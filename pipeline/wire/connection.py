"""What the kernel knows of a connection that ZeroMQ has made, and ZeroMQ does not tell."""

import fcntl
import os
import socket
import struct
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

VANISHED_SECONDS = 11  # as long as TCP keepalive takes on an idle connection

# Of Linux's struct tcp_info, the fields of `_TcpInfo`.
_TCP_INFO = struct.Struct("=2x2B48x2I60xQ")
_UNSENT_BYTES = 32 << 10


class _TcpInfo(NamedTuple):
    retransmits: int
    unanswered_probes: int
    ms_since_data: int
    ms_since_ack: int
    bytes_acked: int


class Connection:
    """ZeroMQ may close the descriptor at any time. Each method then does nothing."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._identity = _identity(descriptor)

    def drop_if_vanished(self) -> None:
        """Keepalive rests while data is in flight. TCP's own limit would drop a paused peer too."""
        info = self._tcp_info()
        is_asking = info and (info.retransmits or info.unanswered_probes > 1)
        if info and is_asking and info.ms_since_ack > 1000 * VANISHED_SECONDS:
            with suppress(OSError), self._socket() as found:
                found.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                found.shutdown(socket.SHUT_RDWR)

    def is_receiving(self, seconds: float) -> bool:
        """Whether bytes have come in that time, though perhaps no whole message."""
        info = self._tcp_info()
        return info is not None and info.ms_since_data < 1000 * seconds

    def backlog(self) -> tuple[int, int]:
        """The bytes that have yet to reach the peer, and those that have."""
        with suppress(OSError), self._socket() as found:
            (waiting,) = struct.unpack("i", fcntl.ioctl(found, termios.TIOCOUTQ, bytes(4)))
            return waiting, info.bytes_acked if (info := self._tcp_info()) else 0
        return 0, 0

    def keep_fresh(self) -> None:
        """On a slow link the kernel would queue seconds of frames, which could not be dropped."""
        with suppress(OSError), self._socket() as found:
            found.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)

    def disown(self) -> None:
        """In a forked child. The number stays taken, since ZeroMQ still takes it for its own."""
        if self._identity and _identity(self._descriptor) == self._identity:
            null = os.open(os.devnull, os.O_RDWR)
            os.dup2(null, self._descriptor, inheritable=False)
            os.close(null)

    def _tcp_info(self) -> _TcpInfo | None:
        with suppress(OSError, struct.error), self._socket() as found:
            data = found.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            return _TcpInfo._make(_TCP_INFO.unpack(data))
        return None

    @contextmanager
    def _socket(self) -> Iterator[socket.socket]:
        copy = os.dup(self._descriptor)
        if not self._identity or _identity(copy) != self._identity:
            os.close(copy)
            raise ConnectionError
        # With this type, a default timeout cannot change whether the shared descriptor blocks.
        with socket.socket(-1, socket.SOCK_STREAM | socket.SOCK_NONBLOCK, 0, copy) as found:
            yield found


def _identity(descriptor: int) -> int | None:
    with suppress(OSError):
        return os.fstat(descriptor).st_ino
    return None


def answers_as_zeromq(endpoint: str) -> bool:
    """Whether a connection is greeted. A port forward with nothing behind it only hangs up."""
    scheme, _, place = endpoint.partition("://")
    host, _, port = place.rpartition(":")
    with suppress(OSError):
        if scheme == "tcp":
            probe = socket.create_connection((host.strip("[]"), int(port)), 1)
        else:
            probe = socket.socket(socket.AF_UNIX)
        with probe:
            probe.settimeout(1)
            if scheme == "ipc":
                probe.connect("\0" + place[1:] if place.startswith("@") else place)
            return probe.recv(1) == b"\xff"
    return False
