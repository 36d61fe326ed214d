"""What the calls of every system take and give."""

import os
from typing import NamedTuple

AnyPath = str | os.PathLike[str]

SHARED_MEMORY_FOLDER = "/dev/shm"
HUGE_PAGE = 2 << 20


class TcpInfo(NamedTuple):
    """These are the kernel's counters for one TCP connection."""

    retransmits: int
    unanswered_probes: int
    ms_since_data: int
    ms_since_ack: int
    bytes_acked: int
