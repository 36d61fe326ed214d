"""A URL's bytes, for where FFmpeg must not open it by itself."""

import errno
from collections.abc import Callable

import av

from pipeline.core import filetypes
from pipeline.core.errors import PipelineError
from pipeline.media import compat, libav

# As FFmpeg allows below a URL: a playlist must not be able to name a local file.
_PROTOCOLS = "http,https,httpproxy,tls,tcp,crypto,data"


class Download:
    """A URL's bytes as a file. FFmpeg still fetches them, so ranges and encryption work."""

    def __init__(self, url: str, options: dict[str, str], timeout: float | None) -> None:
        options = options | {
            "protocol_whitelist": "udp" if filetypes.scheme(url) == "udp" else _PROTOCOLS,
            "raw_packet_size": "65536",
            "probesize": "32",
        }
        self._container = compat.open_input(url, "data", options, timeout)
        self._packets, self._rest = self._container.demux(), b""
        self.size = max(self._container.size or 0, 0)  # 0 if the server does not say

    def wait(self) -> None:
        """Return once there are bytes to read, or they have ended."""
        try:
            self._rest = self._rest or bytes(next(self._packets, b""))
        except av.FFmpegError as error:  # as is the end of any answer that states no length
            if error.errno != errno.EIO or self.size:
                raise

    def read(self, most: int) -> bytes:
        self.wait()
        data, self._rest = self._rest[:most], self._rest[most:]
        return data

    def option(self, name: str) -> str:
        """Return an option of the connection, such as `location`, as the server has left it."""
        return libav.get_option(self._container, name)

    def close(self) -> None:
        self._container.close()


def reader_of(download: Download, timeout: float, label: str) -> Callable[[int], bytes]:
    """Return its `read`, with a silence put in words."""

    def read(most: int) -> bytes:
        try:
            return download.read(most)
        except av.ExitError:
            raise PipelineError(f"{label} sent nothing for {timeout:g} s") from None

    return read
