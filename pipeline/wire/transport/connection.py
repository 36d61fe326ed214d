"""What the kernel knows of a connection that ZeroMQ has made, and ZeroMQ does not tell."""

import socket
from contextlib import suppress

from pipeline.core import system

VANISHED_SECONDS = 11  # as long as TCP keepalive takes on an idle connection

_UNSENT_BYTES = 32 << 10


class Connection:
    """Gives access to the kernel's socket behind one peer of a ZeroMQ socket.

    ZeroMQ owns the descriptor and may close it at any time. Each method then does nothing.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._identity = descriptor, system.socket_identity(descriptor)

    def drop_if_vanished(self) -> None:
        """Keepalive rests while data is in flight. TCP's own limit would drop a paused peer too."""
        with suppress(OSError), self._duplicate() as found:
            info = system.tcp_info(found)
            is_asking = info and (info.retransmits or info.unanswered_probes > 1)
            if info and is_asking and info.ms_since_ack > 1000 * VANISHED_SECONDS:
                system.abort_connection(found)

    def is_receiving(self, seconds: float) -> bool:
        """Return whether bytes have come in that time, though perhaps no whole message."""
        with suppress(OSError), self._duplicate() as found:
            info = system.tcp_info(found)
            return info is not None and info.ms_since_data < 1000 * seconds
        return False

    def backlog(self) -> tuple[int, int]:
        """Return how many bytes have yet to reach the peer, and how many have reached it."""
        with suppress(OSError), self._duplicate() as found:
            info = system.tcp_info(found)
            return system.count_unacknowledged(found), info.bytes_acked if info else 0
        return 0, 0

    def limit_unsent(self) -> None:
        """On a slow link the kernel would queue seconds of frames, which could not be dropped."""
        with suppress(OSError), self._duplicate() as found:
            system.limit_unsent(found, _UNSENT_BYTES)

    def disown(self) -> None:
        """Close a forked child's copy. The number stays taken, since ZeroMQ may still use it."""
        if self._identity and system.socket_identity(self._descriptor) == self._identity:
            system.replace_with_null(self._descriptor)

    def _duplicate(self) -> socket.socket:
        return system.duplicate_socket(self._descriptor, self._identity)


def answers_as_zeromq(endpoint: str) -> bool:
    """Whether a connection is greeted. A port forward with nothing behind it only hangs up."""
    scheme, _, place = endpoint.partition("://")
    host, _, port = place.rpartition(":")
    with suppress(OSError):
        if scheme == "tcp":
            probe = socket.create_connection((host.strip("[]"), int(port)), 1)
        else:
            probe = system.connect_local(place, 1)
        with probe:
            return probe.recv(1) == b"\xff"
    return False
