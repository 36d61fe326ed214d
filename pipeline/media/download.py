"""A URL's bytes, for where FFmpeg must not open it by itself."""

from collections.abc import Callable

from pipeline.media import compat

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
