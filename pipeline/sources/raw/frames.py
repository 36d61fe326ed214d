"""What raw and Y4M input have in common: frames of one length, at a constant rate."""

import itertools
import math
import time
from abc import abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.config.source import SourceConfig
from pipeline.core.errors import PipelineError, explained
from pipeline.core.info import Shape, SourceInfo
from pipeline.core.packet import Decoder, Packet
from pipeline.core.picture import Chooser, Picture
from pipeline.core.plan import SourcePlan
from pipeline.core.pool import Lease, Pool
from pipeline.sources.base import Packets, RawDecoder, Source, SourceContext, decode_options
from pipeline.sources.raw.byte_reader import ByteReader
from scaler import FORMATS, Frame

if TYPE_CHECKING:
    from pipeline.media.upright import Upright


class RawSource(Source):
    """Reads frames of `length` bytes, which `view` lays out. A file's are read only on demand.

    FFmpeg converts a format that the scaler lacks, from the bytes that `view` then gives. It also
    deinterlaces, if `fields` says which field comes first.
    """

    def __init__(
        self,
        reader: ByteReader,
        config: SourceConfig,
        context: SourceContext,
        *,
        shape: Shape,
        rate: Fraction,
        length: int,
        view: Callable[[memoryview], Any],
        count: int | None,
        step: int | None,  # the bytes from one frame to the next, if those never vary
        fields: str | None = None,
    ) -> None:
        self._reader, self._label, self._log = reader, config.label, context.log
        self.info, self._rate = SourceInfo(count, rate), rate
        self._length, self._step, self._first = length, step, 0
        self.can_reopen, self.can_seek = reader.size is not None, bool(step and count)
        self._pixel_aspect, self._fields = shape.pixel_aspect, fields
        self._pool = Pool(lambda: (memory := np.empty(length, np.uint8).data, view(memory)))
        self._explained = explained(f"read {config.label}")
        self._upright: Upright | None = None
        if fields or shape.format not in FORMATS:
            from pipeline.media import compat, upright

            layout = compat.StreamLayout(siting=shape.color.siting)
            options, report = decode_options(config), context.report(config.label)
            self._upright = upright.Upright(
                options, report, shape.pixel_aspect, layout, fields=fields
            )
            self._unpack = upright.unpacker(shape.size, shape.format, shape.color)

    @abstractmethod
    def _find_frame(self, index: int) -> bool:
        """Read whatever comes before this frame's bytes. Returns False at the input's end."""

    @abstractmethod
    def _end_in_frame(self, index: int, filled: int) -> None:
        """Raise or warn, since the input has ended after so many of this frame's bytes."""

    def seek(self, seconds: float) -> None:
        if self._step:  # a deinterlacer needs the frame before
            self._first = max(min(math.floor(seconds * self._rate), self.info.length or 0) - 1, 0)
            self._reader.skip(self._first * self._step)

    def make_decoder(self, plan: SourcePlan, chooser: Chooser | None) -> Decoder:
        if self._upright and self._fields:
            return RawDecoder(None, self._upright.flush)
        return RawDecoder(chooser)

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        reader, period = self._reader, self.info.period
        with self._explained:
            for index in itertools.count(self._first):
                if not self._find_frame(index):
                    return
                on_read()
                started = time.perf_counter_ns()
                if (offset := reader.skip(self._length)) is not None:
                    fill = partial(self._read_and_fill, offset)
                else:
                    lease = self._pool.lease()
                    if (filled := reader.fill(lease.buffer[0])) < self._length:
                        self._end_in_frame(index, filled)
                        return
                    fill = partial(self._fill, lease)
                yield Packet(fill, 0, self.info, period, pts=index * period, started_ns=started)

    def close(self) -> None:
        self._reader.close()

    def _read_and_fill(self, offset: int, picture: Picture) -> list[Picture]:
        lease = self._pool.lease()
        with self._explained:
            if self._reader.read_at(offset, lease.buffer[0]) < self._length:
                raise PipelineError(f"{self._label} has shrunk while it was being read")
        return self._fill(lease, picture)

    def _fill(self, lease: Lease[tuple[memoryview, Any]], picture: Picture) -> list[Picture]:
        viewed = lease.buffer[1]
        if self._upright:
            packed = viewed.data if isinstance(viewed, Frame) else viewed
            return self._upright.push(self._unpack(packed), picture)
        picture.frame, picture.lease, picture.pixel_aspect = viewed, lease, self._pixel_aspect
        return [picture]
