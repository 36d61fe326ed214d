"""One open file, read in the quickest way that proves to be right."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pipeline.core.errors import PipelineError
from pipeline.core.picture import Picture
from pipeline.media.decode import FullDecoder
from pipeline.media.index import Index, UntrustedError, can_index, read_index, scan_index
from pipeline.seeking.base import Access
from pipeline.seeking.in_order import Census, Decoded, Opener, Stored, read_in_order
from pipeline.seeking.indexed import Indexed
from pipeline.sources.base import Source
from pipeline.sources.container import ContainerSource
from pipeline.steps.clock.file import FileClock

T = TypeVar("T")


class Knowledge:
    """What has been found out about a file, which another reader of it need not find again."""

    def __init__(self) -> None:
        self.way = 0  # the container's index, then a scan's, and then none
        self.found: Index | Census | None = None


class Clip(Access):
    """Tries the container's index, then one from a scan, and then decodes in order.

    Making one decodes the `first` picture. It takes `source` over, which `opener` has opened.
    """

    def __init__(self, source: Source, opener: Opener, known: Knowledge | None = None) -> None:
        self._source, self._opener, self.known = source, opener, known or Knowledge()
        self._access: Access | None = None
        self._full: FullDecoder | None = None
        self.info, plan, damage = source.info, opener.plan, opener.damage()
        with ExitStack() as undo:
            undo.callback(source.close)
            decoder = source.make_decoder(plan, None)
            with closing(read_in_order(source, plan, decoder)) as pictures:
                if not (first := next(pictures, None)):
                    raise PipelineError(f"{opener.label} has no frames")
            undo.pop_all()
        self.first, self.is_first_whole = first, first.is_keyframe and opener.damage() == damage
        if isinstance(decoder, FullDecoder) and decoder.is_plain and plan.clock == "file":
            self._full = decoder

    @property
    def times(self) -> NDArray[np.float64]:
        return self._ask(lambda access: access.times)

    def keyframes(self, near: Sequence[int] | None = None) -> list[int]:
        return self._ask(lambda access: access.keyframes(near))

    def pictures(self, wanted: Sequence[int]) -> Iterator[Picture]:
        if len(wanted) == 1 and wanted[0] == 0 and self.is_first_whole:
            yield self.first
            return
        while wanted:
            try:
                for picture in self._ask(lambda access: access).pictures(wanted):
                    wanted = wanted[1:]
                    yield picture
            except UntrustedError:
                self._give_up()
                if wanted[-1] >= len(self.times):
                    problem = f"has turned out to have only {len(self.times)} frames that decode"
                    raise PipelineError(f"{self._opener.label} {problem}") from None

    def indexed(self, may_scan: bool) -> Indexed | None:
        """Return its index's way, if it has one."""
        if not (self._full and isinstance(source := self._source, ContainerSource)):
            return None
        demuxer, known = source.demuxer, self.known
        ways = read_index, partial(scan_index, stamp=FileClock(counts=False).stamp)
        while known.way < 1 + may_scan and can_index(demuxer):
            with suppress(UntrustedError):
                known.found = known.found or ways[known.way](demuxer)
                assert isinstance(known.found, Index)
                return Indexed(demuxer, known.found, self._full, self.first)
            known.way, known.found = known.way + 1, None
        return None

    def close(self) -> None:
        access, self._access, self._full = self._access, None, None
        if access:
            access.close()
        self._source.close()

    def _ask(self, question: Callable[[Access], T]) -> T:
        while True:
            self._access = self._access or self.indexed(may_scan=True) or self._in_order()
            try:
                return question(self._access)
            except UntrustedError:
                self._give_up()

    def _in_order(self) -> Access:
        census = self.known.found if isinstance(self.known.found, Census) else None
        access = (Decoded if self.info.tracks else Stored)(self._opener, census)
        self.known.found = access.census
        return access

    def _give_up(self) -> None:
        assert self._access
        self._access.close()
        self._access, self.known.found = None, None
        self.known.way += 1
