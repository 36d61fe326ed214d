"""A stream's pictures, numbered for the outputs that take them, and read ahead where that pays."""

import threading
from collections.abc import Generator, Sequence
from contextlib import closing

from pipeline.channel import JOB_DEPTH, LIVE_DEPTH, Channel
from pipeline.config.source import SourceConfig
from pipeline.context import STOP_POLL, Context
from pipeline.errors import Stopped
from pipeline.intake import intake
from pipeline.output import Output
from pipeline.picture import Picture
from pipeline.stats import DropReason

# A picture, and its seq in each output, or None where max_fps leaves it out.
Admitted = tuple[Picture, list[int | None]]
Frames = Generator[Admitted, None, None]


class Feed:
    def __init__(self, source: SourceConfig, outputs: Sequence[Output], context: Context) -> None:
        self._source, self._outputs, self._context = source, outputs, context
        depth = LIVE_DEPTH if source.is_live else JOB_DEPTH
        self._queue = Channel[Admitted](depth, source.is_live, context.stop)
        self._reader = threading.Thread(target=self._read, name=f"read {context.name}", daemon=True)
        self._error: Exception | None = None

    def frames(self) -> Frames:
        # A thread pays for decoding, and isolates a read that can block. Else it only costs.
        source = self._source
        pays = source.is_encoded and not source.is_realtime and not self._context.has_one_core
        is_ahead = pays or source.is_live or source.is_url
        return self._from_the_reader() if is_ahead else self._admitted()

    def drop(self, admitted: Admitted, why: DropReason) -> None:
        for output, seq in zip(self._outputs, admitted[1], strict=True):
            if seq is not None:
                output.stats.drop(why)

    def interrupt(self) -> None:
        self._queue.close()

    def join(self) -> None:
        """A reader that is stuck in FFmpeg ends at its timeout, and closes its own input."""
        if self._reader.is_alive():
            self._reader.join(4 * STOP_POLL)

    def _admitted(self) -> Frames:
        stats = self._context.stats
        with closing(intake(self._source, self._context)) as pictures:
            for picture in pictures:
                stats.frames += 1
                stats.arrivals.append(picture.started_ns)
                yield picture, [output.admit(picture) for output in self._outputs]

    def _from_the_reader(self) -> Frames:
        self._reader.start()
        try:
            yield from self._queue
        finally:
            self._queue.close()
            for admitted in self._queue:
                self.drop(admitted, "stopping")
        self._context.check()
        if self._error:
            raise self._error

    def _read(self) -> None:
        try:
            with closing(self._admitted()) as frames:
                for admitted in frames:
                    try:
                        if oldest := self._queue.put(admitted):
                            self.drop(oldest, "slow_stream")
                    except Stopped:
                        self.drop(admitted, "stopping")
                        raise
        except Exception as error:
            self._error = error
        finally:
            self._queue.close()
