"""What /snapshot.jpg and /live.mjpeg are asked for, and the pictures that answer."""

import time
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from typing import NamedTuple, Self

from pipeline.daemon.guards import RefusedError, stream_named
from pipeline.daemon.health import state_of
from pipeline.daemon.pictures import View
from pipeline.engine.stream import Stream
from scaler import MAX_SIDE

BOUNDARY = "frame"

_USUAL_FPS, _LEAST_FPS, _MOST_FPS = 10.0, 0.01, 60.0
_POLL = 0.01  # seconds, while a picture is due
_LONGEST_WAIT = 0.5  # seconds, before a viewer is looked at again
_START_WAIT = 2.0  # seconds


class Request(NamedTuple):
    stream: str
    width: int | None
    fps: float

    @classmethod
    def parse(cls, query: Mapping[str, str], streams: Mapping[str, Stream]) -> Self:
        """Raises RefusedError."""
        name = stream_named(query, streams).job.name
        width, fps = (
            _number(query, "width", 1, MAX_SIDE),
            _number(query, "fps", _LEAST_FPS, _MOST_FPS),
        )
        return cls(name, round(width) if width else None, fps or _USUAL_FPS)


class Viewer:
    """Follows a stream by its name, and so through a reload."""

    def __init__(self, request: Request, streams: Callable[[], Mapping[str, Stream]]) -> None:
        self._request, self._streams = request, streams
        self._view: View | None = None  # which lasts for as long as someone holds it

    def snapshot(self) -> bytes:
        """Raises RefusedError while there is no picture."""
        deadline = time.monotonic() + _START_WAIT
        while self._is_about_to_run() and time.monotonic() < deadline:
            time.sleep(_POLL)
        if not (jpeg := self._newest()):
            raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "the stream has no picture now")
        return jpeg

    def parts(self, first: bytes) -> Iterator[bytes]:
        """Give the body of a multipart reply, and no bytes now and then while nothing is new."""
        yield f"--{BOUNDARY}\r\n".encode()
        jpeg: bytes | None = first
        sent, due, period = None, time.monotonic(), 1 / self._request.fps
        while self._request.stream in self._streams():
            if jpeg and jpeg is not sent:
                sent, due = jpeg, max(due + period, time.monotonic())
                head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                # A browser shows a picture only once the boundary after it has come.
                yield head + jpeg + f"\r\n--{BOUNDARY}\r\n".encode()
            else:
                yield b""
            least = _POLL if jpeg else _LONGEST_WAIT
            time.sleep(min(max(due - time.monotonic(), least), _LONGEST_WAIT))
            jpeg = self._newest() if time.monotonic() >= due else sent

    def _is_about_to_run(self) -> bool:
        """A stream's first frame goes out just before the stream is marked as running."""
        stream = self._streams().get(self._request.stream)
        return bool(stream and stream.stats.frames and state_of(stream) == "starting")

    def _newest(self) -> bytes | None:
        stream = self._streams().get(self._request.stream)
        is_up = stream and state_of(stream) in ("running", "degraded")
        self._view = View.of(stream) if stream and is_up else None
        return self._view.jpeg(self._request.width) if self._view else None


def _number(query: Mapping[str, str], name: str, least: float, most: float) -> float | None:
    if name not in query:
        return None
    try:
        if least <= (value := float(query[name])) <= most:
            return value
    except ValueError:
        pass
    raise RefusedError(
        HTTPStatus.BAD_REQUEST, f"{name} must be a number from {least:g} to {most:g}"
    )
