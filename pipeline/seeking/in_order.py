"""Pictures from a source that is read in order, just as a stream reads it."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from pipeline.core.errors import PipelineError
from pipeline.core.packet import Decoder
from pipeline.core.picture import Chooser, Picture
from pipeline.core.plan import SourcePlan
from pipeline.seeking.base import Access, damaged, nearest
from pipeline.sources.base import Source
from pipeline.steps.clock.file import FileClock
from pipeline.steps.select import Rising

_NEAR = 64  # raw frames, which are passed over rather than sought past
_MOST_LEADING = 16  # frames that may be shown before a damaged one that they refer to

Pictures = Generator[Picture, None, None]


class Opener(NamedTuple):
    label: str
    open: Callable[[], Source]
    plan: SourcePlan
    damage: Callable[[], int]  # how much has been found so far


class Census(NamedTuple):
    times: NDArray[np.float64]
    keyframes: NDArray[np.int64]
    is_spoilt: NDArray[np.bool_]


def read_in_order(
    source: Source, plan: SourcePlan, decoder: Decoder, on_read: Callable[[], None] = lambda: None
) -> Pictures:
    """Give each picture with its time."""
    rising, has_begun = Rising(), False

    def decoded() -> Iterator[Picture]:
        with closing(source.read(plan, on_read)) as packets:
            for packet in FileClock(counts=plan.clock == "count").stamp(packets):
                yield from decoder.push(packet)
        yield from decoder.flush()

    for picture in decoded():
        if has_begun:
            picture.time = rising.advance(picture.time, picture.info.period)
        else:
            stamp, has_begun = 0.0 if math.isnan(picture.time) else picture.time, True
            picture.time = rising.restart(stamp, picture.info.period)
        yield picture


class Decoded(Access):
    """Decodes all of a video to count its frames, and from its start for any that lies behind."""

    def __init__(self, opener: Opener, census: Census | None = None) -> None:
        self._opener, self._census = opener, census
        self._reading: Pictures | None = None
        self._next = 0

    @property
    def census(self) -> Census:
        self._census = self._census or self._count()
        return self._census

    @property
    def times(self) -> NDArray[np.float64]:
        return self.census.times

    def keyframes(self, near: Sequence[int] | None = None) -> list[int]:
        own = self.census.keyframes if len(self.census.keyframes) else np.zeros(1, np.int64)
        numbers: list[int] = (own if near is None else own[nearest(own, near)]).tolist()
        return numbers

    def pictures(self, wanted: Sequence[int]) -> Iterator[Picture]:
        for number in wanted:
            if self.census.is_spoilt[number]:
                raise damaged(self._opener.label, number)
            try:
                picture = self._picture(number)
            except BaseException:
                self.close()
                raise
            yield picture

    def close(self) -> None:
        if self._reading:
            self._reading.close()
        self._reading = None

    def _picture(self, number: int) -> Picture:
        if not self._reading or number < self._next:
            self.close()
            self._reading, self._next = self._read(), 0
        for picture in self._reading:
            self._next += 1
            if self._next > number:
                return picture
        raise PipelineError(f"{self._opener.label} has changed since it was opened")

    def _read(self) -> Pictures:
        with closing(self._opener.open()) as source:
            yield from read_in_order(
                source, plan := self._opener.plan, source.make_decoder(plan, None)
            )

    def _count(self) -> Census:
        rows, damage, reach = [], self._opener.damage(), 0
        for picture in self._read():
            is_hit, damage = self._opener.damage() > damage, self._opener.damage()
            rows.append((picture.time, picture.is_keyframe and not picture.is_corrupt, is_hit))
            reach = _MOST_LEADING * bool(picture.info.reorder_delay)
        times, is_clean, hits = np.array(rows, np.float64).reshape(-1, 3).T
        keyframes, is_spoilt = np.flatnonzero(is_clean), np.zeros(len(rows), bool)
        # What comes before the first keyframe harms nothing. A late find may lie before the end.
        found = [*np.flatnonzero(hits[1:]) + 1, *[len(rows)] * (self._opener.damage() > damage)]
        for number in found + [0] * bool(rows and hits[0] and not is_clean[0]):
            # A decoder that reorders may be past a keyframe by the time that it gives it.
            later = keyframes[keyframes >= number + bool(reach)]
            is_spoilt[max(number - reach, 0) : later[0] if len(later) else None] = True
        return Census(times, keyframes, is_spoilt & (is_clean == 0))


class Stored(Decoded):
    """Reads raw frames, which are found by counting, and only those that are wanted."""

    _wanted = 0

    def wants(self, picture: Picture, next_time: float) -> bool:
        return _number_of(picture) == self._wanted

    @cached_property
    def _rate(self) -> tuple[float, bool]:
        with closing(self._opener.open()) as source:
            return source.info.period, source.can_seek

    def _picture(self, number: int) -> Picture:
        self._wanted, (period, can_seek) = number, self._rate
        if not self._reading or not 0 <= number - self._next <= (_NEAR if can_seek else math.inf):
            self.close()
            self._reading = self._read(max(number - 0.5, 0) * period)
        for picture in self._reading:
            self._next = _number_of(picture) + 1
            if self._next > number:
                return picture
        raise PipelineError(f"{self._opener.label} has changed since it was opened")

    def _read(self, start: float = 0.0) -> Pictures:
        with closing(self._opener.open()) as source:
            source.seek(start)
            yield from read_in_order(
                source, plan := self._opener.plan, source.make_decoder(plan, cast(Chooser, self))
            )

    def _count(self) -> Census:
        with closing(self._opener.open()) as source:
            count, period = source.info.length if source.can_seek else None, source.info.period
            if count is None:
                count = sum(1 for _ in source.read(self._opener.plan, lambda: None))
        return Census(
            np.arange(count, dtype=np.float64) * period, np.arange(count), np.zeros(count, bool)
        )


def _number_of(picture: Picture) -> int:
    return round(picture.time / picture.info.period)
