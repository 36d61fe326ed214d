"""Puts a gate in front of a sink, and tells the stream's events of their files."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.info import Shape, SourceInfo
from pipeline.core.plan import OutputPlan
from pipeline.report.events import Events
from pipeline.sinks.base import Dropped, Ending, Sink
from pipeline.steps.gate import MOST_BYTES, Gate, Item, Skip, Take


class GatedSink(Sink[Any]):
    """Its frames are written or skipped some time after they came. `fates` gets which, in order."""

    _gate: Gate  # from `open` on

    def __init__(self, sink: Sink[Any], events: Events, fates: deque[bool]) -> None:
        super().__init__(sink.config, sink.context)
        self._sink, self._events, self._fates = sink, events, fates
        self._written, self._is_open = 0, False
        self._unfinished = deque[Take]()  # whose files are not yet whole

    @property
    def committed(self) -> int:
        return self._sink.committed if self.config.is_segmented else self._written

    @property
    def reached(self) -> float:
        return self._gate.reached

    @property
    def needs_from(self) -> float:
        return self._gate.needs_from

    @property
    def owes_from(self) -> float:
        # In this order, a take that is on its way from one to the next is not missed.
        needed, takes = self._gate.needs_from, [self._gate.take, *self._unfinished.copy()]
        return min([needed, *(take.first for take in takes if take)])

    def check(self) -> None:
        self._sink.check()

    def claim(self) -> None:
        self._sink.claim()

    def begin(self) -> None:
        self._sink.begin()

    def check_source(self, info: SourceInfo) -> None:
        self._sink.check_source(info)

    def nearest(self, shape: Shape) -> Shape:
        return self._sink.nearest(shape)

    def warn_of_losses(self, shape: Shape, metadata: ColorMetadata) -> None:
        self._sink.warn_of_losses(shape, metadata)

    def open(self, plan: OutputPlan) -> None:
        assert plan.gate
        self._gate, self._is_open = Gate(plan.gate, self._events, self._warn_of_overflow), True
        self._events.followers.add(self)
        self._sink.open(plan)

    def write(self, item: Item) -> None:
        self._gate.push(item)
        self._pass_on(self._gate.advance())

    def commit(self) -> None:
        """It also comes while no frame does, so that an event ends though its camera is gone."""
        if self._is_open:
            self._pass_on(self._gate.advance(self._events.overdue), commits=True)
            self._events.settle()

    def close(self, ending: Ending) -> None:
        try:
            with suppress(Dropped):
                self._pass_on(self._gate.advance(math.inf) if self._is_open else ())
        finally:
            try:
                self._sink.close(ending)
            finally:
                self._events.followers.discard(self)

    def _pass_on(self, items: Iterable[Item | Skip | Take], commits: bool = False) -> None:
        try:
            for item in items:
                if isinstance(item, Skip):
                    self._fates += [False] * item.frames
                elif isinstance(item, Take):
                    self._cut(item)
                else:
                    self._sink.write(item)
                    self._fates += [True] * item.is_video
                    self._written += item.is_video
            if commits:
                self._sink.commit()
        except Exception:  # the output counts all that it holds as lost
            if (take := self._gate.take) and not take.is_cut:
                with suppress(Exception):
                    self._cut(take)
            self._gate.clear()
            raise

    def _cut(self, take: Take) -> None:
        take.is_cut = True
        self._unfinished.append(take)
        self._sink.cut(take.end, partial(self._finish, take))

    def _finish(self, take: Take, files: Sequence[Path]) -> None:
        self._events.add_files(take.first, take.last, files)
        self._unfinished.remove(take)
        self._events.settle()

    def _warn_of_overflow(self) -> None:
        template = "%s cannot hold all of before in %d MB, so an event may lack its beginning"
        self.context.log.warning(template, self.config.label, MOST_BYTES >> 20)
