"""What can be opened: a path, a URL or a device by its name, a blob that can seek, or a pipe."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from pipeline.core import filetypes
from pipeline.core.blob import Blob
from pipeline.core.packet import START_CODES
from pipeline.media.sniff import BY_NAME, LONGEST_HEAD, sniff

_JPEG = b"\xff\xd8\xff"


class Pipe:
    """Bytes that can be read only once, from a function that returns nothing at their end.

    PyAV prints what a read raises. So FFmpeg is told of an end, and `check` raises the cause.
    """

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self._head = read, b""
        self.format: str | None = None  # its demuxer, if `identify` has found one
        self._error: Exception | None = None
        while len(self._head) < 5 and (more := read(5 - len(self._head))):
            self._head += more
        # JPEG, H.264 or HEVC with no container. MPEG's own start codes have their top bit set.
        first_unit = self._head.partition(b"\1")[2][:1]
        is_annex_b = self._head.startswith(START_CODES) and b"\0" < first_unit < b"\x80"
        self.is_bare = is_annex_b or self._head.startswith(_JPEG)

    @property
    def needs_its_name(self) -> bool:
        """Before the first read: whether it is a playlist or a file that FFmpeg has to seek in."""
        return bool(BY_NAME.match(self._head))

    def identify(self) -> None:
        """Before the first read: find a camera's format, from as few bytes as will tell it."""
        while not (found := sniff(self._head)):
            if not (more := self._read(LONGEST_HEAD)):
                return
            self._head += more
        self.format, self._head = found.format, self._head[found.start :]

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


Input = str | Blob | Pipe


@contextmanager
def from_the_start(input: Input) -> Iterator[BinaryIO | None]:
    """Give an input's bytes, or a sequence's first image, where they can be read a second time."""
    if isinstance(input, Pipe):
        yield None
    elif isinstance(input, Blob):
        yield input.open()
    elif files := filetypes.existing_files(input, filetypes.Sequence.read_as(input)):
        with files[0].open("rb") as file:
            yield file
    else:
        yield None
