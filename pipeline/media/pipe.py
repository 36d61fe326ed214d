"""Bytes that can be read only once, as FFmpeg is given them."""

from collections.abc import Callable

from pipeline.core.packet import START_CODES

_JPEG = b"\xff\xd8\xff"


class Pipe:
    """PyAV prints what a read raises. So FFmpeg is told of an end, and `check` raises the cause."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self._head = read, b""
        self._error: Exception | None = None
        while len(self._head) < 5 and (more := read(5 - len(self._head))):
            self._head += more
        self.is_jpeg = self._head.startswith(_JPEG)
        # H.264 or HEVC with no container. MPEG's own start codes have their top bit set.
        first_unit = self._head.partition(b"\1")[2][:1]
        self.is_bare_video = self._head.startswith(START_CODES) and b"\0" < first_unit < b"\x80"

    def read(self, most: int) -> bytes:
        if self._head:
            data, self._head = self._head[:most], self._head[most:]
            return data
        try:
            return b"" if self._error else self._read(most)
        except Exception as error:
            self._error = error
            return b""

    def check(self) -> None:
        if self._error:
            raise self._error
