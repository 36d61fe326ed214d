"""Bytes from a file, a pipe or a blob. Reads are whole, and end when the stream stops."""

import os
import stat
import time

from pipeline.config.source import SourceConfig
from pipeline.core import system
from pipeline.core.context import STOP_POLL, Context
from pipeline.core.errors import PipelineError


class ByteReader:
    """`size` is None unless it is a plain file. A pipe that is silent for `timeout` is an error."""

    def __init__(self, config: SourceConfig, timeout: float | None, context: Context) -> None:
        assert config.path
        self._label, self._timeout, self._context = config.label, timeout, context
        self._peeked, self._offset = b"", 0  # a file's offset lies behind what has been peeked
        self._blob, self._file = config.blob, -1
        if self._blob:
            self.size = self._blob.size
            return
        is_stdin = config.path == "-"
        self._file = os.dup(0) if is_stdin else system.open_without_waiting(config.path)
        found = os.fstat(self._file)
        self.size = found.st_size if stat.S_ISREG(found.st_mode) and not is_stdin else None

    def close(self) -> None:
        if not self._blob:
            os.close(self._file)

    def peek(self, count: int) -> bytes:
        """Return the next bytes, which later reads still get. There are fewer only at the end."""
        while len(self._peeked) < count and (more := self._read(count - len(self._peeked))):
            self._peeked += more
        return self._peeked[:count]

    def read(self, most: int) -> bytes:
        """Return whatever is at hand, as FFmpeg wants it. Nothing means the end."""
        data, self._peeked = self._peeked[:most], self._peeked[most:]
        return data or self._read(most)

    def line(self, shortest: int, longest: int) -> bytes:
        """Read up to and with a newline. Without one, the input ended or the line is too long."""
        count = shortest
        while b"\n" not in (text := self.peek(count)) and len(text) == count < longest:
            count += 1
        return self.read(text.find(b"\n") + 1 or len(text)) if text else b""

    def fill(self, buffer: memoryview) -> int:
        """Returns how many bytes came: fewer than the buffer holds only at the end."""
        filled = len(start := self.read(len(buffer))) if self._peeked else 0
        if filled:
            buffer[:filled] = start
        while filled < len(buffer) and (count := self._read_into(buffer[filled:])):
            filled += count
        return filled

    def skip(self, count: int) -> int | None:
        """Move on without reading, if a file has so many bytes. Returns where they start."""
        start = self._offset - len(self._peeked)
        if self.size is None or start + count > self.size:
            return None
        self._offset, self._peeked = start + count, b""
        return start

    def read_at(self, offset: int, buffer: memoryview) -> int:
        """Fill a buffer with bytes that were skipped, and return how many there still were."""
        filled = 0
        while filled < len(buffer) and (count := self._read_once(offset + filled, buffer[filled:])):
            filled += count
        return filled

    def wait(self) -> None:
        """Return once there is something to read, or the input has ended."""
        if self.size is None and not (self._peeked or self._blob):
            self._wait_for_more()

    def _read(self, most: int) -> bytes:
        if self.size is not None:
            buffer = memoryview(bytearray(most))
            return bytes(buffer[: self._read_into(buffer)])
        if self._blob:
            return self._blob.read(most)
        self._wait_for_more()
        return os.read(self._file, most)

    def _read_into(self, buffer: memoryview) -> int:
        if self.size is not None:
            self._offset += (count := self._read_once(self._offset, buffer))
            return count
        if self._blob:
            data = self._blob.read(len(buffer))
            buffer[: len(data)] = data
            return len(data)
        self._wait_for_more()
        return system.read_into(self._file, buffer)

    def _read_once(self, offset: int, buffer: memoryview) -> int:
        if self._blob:
            return self._blob.read_at(offset, buffer)
        return system.read_at(self._file, buffer, offset)

    def _wait_for_more(self) -> None:
        since = time.monotonic()
        while not system.wait_readable(self._file, STOP_POLL):
            self._context.check()
            if self._timeout and time.monotonic() - since > self._timeout:
                raise PipelineError(f"{self._label} sent nothing for {self._timeout:g} s")
