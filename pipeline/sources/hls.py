"""FFmpeg opens a playlist's segments without the TLS options that it was given. This has them."""

from collections.abc import Callable

from pipeline.core import pyav

# As FFmpeg allows below a URL: a playlist must not be able to name a local file.
_PROTOCOLS = "http,https,httpproxy,tls,tcp,crypto,data"
# FFmpeg would take our file for a connection of its own, and try to reuse it.
OPTIONS = {"http_persistent": "0", "http_multiple": "0"}


class Download:
    """A URL's bytes as a file. FFmpeg still fetches them, so ranges and encryption work."""

    def __init__(self, url: str, options: dict[str, str], timeout: float | None) -> None:
        options = options | {"protocol_whitelist": _PROTOCOLS, "raw_packet_size": "32768"}
        self._container = pyav.open_input(url, "data", options, timeout)
        self._packets, self._rest = self._container.demux(), b""

    def read(self, most: int) -> bytes:
        self._rest = self._rest or bytes(next(self._packets, b""))
        data, self._rest = self._rest[:most], self._rest[most:]
        return data

    def close(self) -> None:
        self._container.close()


def opener(options: dict[str, str], timeout: float | None) -> Callable[..., Download]:
    """For PyAV's `io_open`."""
    return lambda url, _, own: Download(url, options | own, timeout)
