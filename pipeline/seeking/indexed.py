"""Pictures of compressed video by way of an index."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.core.picture import ROUNDING, Picture
from pipeline.media.decode import FullDecoder
from pipeline.media.demux import Demuxer
from pipeline.media.index import Index, UntrustedError
from pipeline.media.seek import Seeker, SpoiltError
from pipeline.seeking.base import Access, damaged, nearest


class Indexed(Access):
    """`full` has decoded the video's `first` picture, which speaks for the others.

    Any call may raise UntrustedError.
    """

    def __init__(self, demuxer: Demuxer, index: Index, full: FullDecoder, first: Picture) -> None:
        self.index, self._full, self._info = index, full, demuxer.info
        self._label, self._deinterlaces = demuxer.report.label, full.upright.is_deinterlacing
        # H.264 may have a packet for each field.
        self._has_fields = demuxer.info.tracks[0].codec == "h264"
        if (full.has_interlaced and self._has_fields) or abs(
            first.time - index.times[0]
        ) > 10 * ROUNDING:
            raise UntrustedError
        self._seeker = Seeker(demuxer, index, full.codec.another)

    @property
    def times(self) -> NDArray[np.float64]:
        return self.index.times

    def keyframes(self, near: Sequence[int] | None = None) -> list[int]:
        index = self.index
        if not len(own := index.keyframes) or (index.is_counted and len(own) > len(index.starts)):
            raise UntrustedError
        chosen = own if near is None else own[nearest(index.shown_before[own], near)]
        return [self._seeker.number_of(position) for position in chosen.tolist()]

    def pictures(self, wanted: Sequence[int]) -> Iterator[Picture]:
        try:
            yield from self._deinterlaced(wanted) if self._deinterlaces else self._plain(wanted)
        except SpoiltError as error:
            raise damaged(self._label, error.args[0]) from None

    def close(self) -> None:
        self._seeker.close()

    def _plain(self, wanted: Sequence[int]) -> Iterator[Picture]:
        for number, (frame, codec) in zip(wanted, self._seeker.frames(wanted), strict=True):
            if frame.interlaced_frame and (
                self._has_fields or self._full.upright.deinterlaces(frame)
            ):
                raise UntrustedError
            yield from self._fill(frame, codec, number)

    def _deinterlaced(self, wanted: Sequence[int]) -> Iterator[Picture]:
        """Each frame needs its neighbours."""
        count, upright, due = len(self.times), self._full.upright, deque(wanted)
        around = sorted({n for own in wanted for n in (own - 1, own, own + 1) if 0 <= n < count})
        upright.flush()
        frames = zip(around, self._seeker.frames(around), strict=True)
        filled = chain.from_iterable(self._fill(*decoded, number) for number, decoded in frames)
        for picture in chain(filled, _later(upright.flush)):
            if due and picture.time == self.times[due[0]]:
                due.popleft()
                yield picture

    def _fill(self, frame: Any, codec: Any, number: int) -> list[Picture]:
        pts = float(self.index.pts[number])
        picture = Picture(self._info, float(self.times[number]), None if math.isnan(pts) else pts)
        picture.is_keyframe = bool(frame.key_frame)
        self._full.take_aspect_of(codec)
        return self._full.upright.push(frame, picture)


def _later(make: Any) -> Iterator[Picture]:
    yield from make()
