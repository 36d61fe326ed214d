"""What every part of a stream is given."""

import threading
from dataclasses import dataclass, field

from pipeline.core.errors import Stopped
from pipeline.core.logs import Log

# A wait that cannot watch the stop event looks at it this often, in seconds.
STOP_POLL = 0.05


class StreamThread(threading.Thread):
    """A thread that reads, decodes, scales or writes, and so may be stuck in FFmpeg or a pipe."""


@dataclass
class Context:
    """A stream's name, log and stop, which all its parts share."""

    name: str
    log: Log
    stop: threading.Event
    owner: object = field(default=None, kw_only=True)  # the pipeline that it is part of

    def check(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def sleep(self, seconds: float) -> None:
        if self.stop.wait(seconds):
            raise Stopped
