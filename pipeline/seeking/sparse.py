"""A source that gives only the frames which a low rate takes, and seeks between them."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

from msgspec import structs

from pipeline.core.errors import DamagedFrameError
from pipeline.core.packet import Decoder, Packet
from pipeline.core.picture import ROUNDING, Chooser
from pipeline.core.plan import SourcePlan
from pipeline.media.index import UntrustedError
from pipeline.seeking.clip import Clip
from pipeline.seeking.in_order import Opener, Pictures, read_in_order
from pipeline.seeking.indexed import Indexed
from pipeline.sources.base import Packets, RawDecoder, Source


class SparseSource(Source):
    """At damage or any surprise it goes on in order, so the frames are those of a whole decode."""

    def __init__(self, clip: Clip, access: Indexed, opener: Opener) -> None:
        self._clip, self._access, self._opener = clip, access, opener
        self.info = structs.replace(clip.info, may_jump=False)
        self._chooser: Any = None

    @classmethod
    def over(cls, opener: Opener, may_scan: bool) -> "SparseSource | None":
        """Returns None if the file has no index, or no frame between `start` and `end`."""
        with ExitStack() as undo:
            clip, demand = (
                undo.enter_context(closing(Clip(opener.open(), opener))),
                opener.plan.demand,
            )
            if not (access := clip.indexed(may_scan)) or access.index.is_counted:
                return None
            first = access.times.searchsorted(demand.start - ROUNDING)
            if not (access.times[first:] < demand.end - ROUNDING).any():
                return None
            undo.pop_all()
        return cls(clip, access, opener)

    def make_decoder(self, plan: SourcePlan, chooser: Chooser | None) -> Decoder:
        self._chooser = chooser
        return RawDecoder(None)

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        started = time.perf_counter_ns()
        with closing(self._pictures(plan, on_read)) as pictures:
            for picture in pictures:
                on_read()
                pts = picture.time + self.info.origin
                yield Packet(
                    lambda _, own=picture: [own], 0, self.info, 0.0, pts=pts, started_ns=started
                )
                started = time.perf_counter_ns()

    def close(self) -> None:
        self._access.close()
        self._clip.close()

    def _pictures(self, plan: SourcePlan, on_read: Callable[[], None]) -> Pictures:
        times, demand, given = self._access.times, plan.demand, None
        number = int(times.searchsorted(demand.start - ROUNDING)) if demand.start else 0
        with suppress(UntrustedError, DamagedFrameError):
            while number < len(times) and times[number] < demand.end - ROUNDING:
                yield from self._access.pictures([number])
                given, due = times[number], self._chooser.wanted(()).any
                number = max(number + 1, int(times.searchsorted(due - ROUNDING)))
            return
        with closing(self._opener.open()) as source:
            source.seek(demand.start if given is None else given)
            for picture in read_in_order(source, plan, source.make_decoder(plan, None), on_read):
                if given is None or picture.time > given + 10 * ROUNDING:
                    yield picture
