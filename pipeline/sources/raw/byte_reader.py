"""Bytes from a file, a FIFO or standard input. Reads are whole, and end when the stream stops."""

import os
import select
import stat
import time
from typing import Self

from pipeline.config.source import SourceConfig
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import PipelineError
from pipeline.sources.base import SourceContext


class ByteReader:
    def __init__(self, config: SourceConfig, context: SourceContext) -> None:
        assert config.path
        self._config, self._context = config, context
        self._timeout = config.silence_limit if context.plan.is_live else config.timeout
        self._peeked = b""
        # Without O_NONBLOCK, opening a FIFO would wait for its writer, deaf to a stop.
        is_stdin = config.path == "-"
        self._file = os.dup(0) if is_stdin else os.open(config.path, os.O_RDONLY | os.O_NONBLOCK)
        found = os.fstat(self._file)
        self.size = found.st_size if stat.S_ISREG(found.st_mode) and not is_stdin else None
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._file)

    def peek(self, count: int) -> bytes:
        """The next bytes, which later reads still get. Fewer only at the end."""
        while len(self._peeked) < count:
            if self.size is None:
                self._wait_for_more()
            if not (more := os.read(self._file, count - len(self._peeked))):
                break
            self._peeked += more
        return self._peeked[:count]

    def read(self, most: int) -> bytes:
        """Whatever is at hand, as FFmpeg wants it. Nothing means the end."""
        if self._peeked:
            data, self._peeked = self._peeked[:most], self._peeked[most:]
            return data
        self.wait()
        return os.read(self._file, most)

    def line(self, shortest: int, longest: int) -> bytes:
        """Up to and with a newline. Without one, the input ended or the line is too long."""
        count = shortest
        while b"\n" not in (text := self.peek(count)) and len(text) == count < longest:
            count += 1
        return self.read(text.find(b"\n") + 1 or len(text)) if text else b""

    def fill(self, buffer: memoryview) -> int:
        """Returns how many bytes came: fewer than the buffer holds only at the end."""
        filled = 0
        if self.size is not None and not self._peeked:
            filled = os.readv(self._file, [buffer])
        elif self._peeked:
            filled = len(start := self.read(len(buffer)))
            buffer[:filled] = start
        while filled < len(buffer):
            self.wait()
            if not (count := os.readv(self._file, [buffer[filled:]])):
                break
            filled += count
        return filled

    def skip(self, count: int) -> bool:
        """Moves on without reading. False, and no move, unless it is a file that has that many."""
        if self.size is None:
            return False
        target = os.lseek(self._file, 0, os.SEEK_CUR) - len(self._peeked) + count
        if target <= self.size:
            os.lseek(self._file, target, os.SEEK_SET)
            self._peeked = b""
        return target <= self.size

    def wait(self) -> None:
        """Until there is something to read."""
        if self.size is None and not self._peeked:
            self._wait_for_more()

    def _wait_for_more(self) -> None:
        since = time.monotonic()
        while not self._poll.poll(STOP_POLL * 1000):
            self._context.check()
            if self._timeout and time.monotonic() - since > self._timeout:
                raise PipelineError(f"{self._config.label} sent nothing for {self._timeout:g} s")
