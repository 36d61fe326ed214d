"""A URL's bytes, for where FFmpeg must not open it by itself."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import av

from pipeline.core.errors import PipelineError
from pipeline.media import compat
from pipeline.media.inputs import Pipe

# As FFmpeg allows below a URL: a playlist must not be able to name a local file.
_PROTOCOLS = "http,https,httpproxy,tls,tcp,crypto,data"
# FFmpeg would take our file for a connection of its own, and try to reuse it.
HLS_OPTIONS = {"http_persistent": "0", "http_multiple": "0"}


class Download:
    """A URL's bytes as a file. FFmpeg still fetches them, so ranges and encryption work."""

    def __init__(self, url: str, options: dict[str, str], timeout: float | None) -> None:
        options = options | {
            "protocol_whitelist": _PROTOCOLS,
            "raw_packet_size": "32768",
            "probesize": "32",
        }
        self._container = compat.open_input(url, "data", options, timeout)
        self._packets, self._rest = self._container.demux(), b""

    def read(self, most: int) -> bytes:
        self._rest = self._rest or bytes(next(self._packets, b""))
        data, self._rest = self._rest[:most], self._rest[most:]
        return data

    def close(self) -> None:
        self._container.close()


def segment_opener(options: dict[str, str], timeout: float | None) -> Callable[..., Download]:
    """For PyAV's `io_open`. FFmpeg would open a playlist's segments without the TLS options."""
    return lambda url, _, own: Download(url, options | own, timeout)


@contextmanager
def socket_pipe(url: str, options: dict[str, str], timeout: float, label: str) -> Iterator[Pipe]:
    """Give a tcp:// URL as a pipe, whose first bytes say how it is to be probed."""
    silence = f"{label} sent nothing for {timeout:g} s"

    def read(most: int) -> bytes:
        try:
            return socket.read(most)
        except av.ExitError:
            raise PipelineError(silence) from None

    try:
        socket = Download(url, options, timeout)
    except av.ExitError:
        raise PipelineError(silence) from None
    with closing(socket):
        yield Pipe(read)
