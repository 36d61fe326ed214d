"""Decodes a video's frames by their numbers, and as little else as can be."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import av
from av.video.frame import PictureType

from pipeline.core.packet import Packet
from pipeline.media.cursor import Cursor
from pipeline.media.demux import Demuxer
from pipeline.media.index import MOST_REORDERED, Index, UntrustedError
from pipeline.media.tracks import is_whole

_FARTHEST_PEEK = 1000  # packets


class SpoiltError(Exception):
    """A frame is damaged, or depends on one that is. Its argument is the frame's number."""


class _FalseStartError(Exception):
    """Decoding cannot begin at this keyframe."""


class Seeker:
    """Keeps its decoder from one request to the next, so that reading on costs no more."""

    def __init__(self, demuxer: Demuxer, index: Index, new_codec: Callable[[], Any]) -> None:
        self._index, self._cursor, self._new_codec = index, Cursor(demuxer, index), new_codec
        self._run: _Run | None = None
        self._last = -math.inf  # the frame that was given last

    def frames(self, wanted: Sequence[int]) -> Iterator[tuple[av.VideoFrame, Any]]:
        """Give each frame, with the codec that has decoded it. The numbers must rise.

        Raises UntrustedError or SpoiltError.
        """
        is_wanted = wanted if isinstance(wanted, range) else set(wanted)
        # Whoever reads on from the last request is likely to do so again.
        has_more = wanted[0] > self._last and self._index.group_of(wanted[0]) <= self._group + 1
        needed = _Needed(is_wanted, wanted[-1] if has_more else math.inf)
        for number, following in pairwise(chain(wanted, [wanted[-1] + 1 if has_more else -1])):
            try:
                frame = self._frame(number, following, needed)
            except BaseException:
                self.close()
                raise
            assert self._run
            self._last = number
            yield frame, self._run.codec

    def number_of(self, keyframe: int) -> int:
        """Return the number of the keyframe at this position."""
        index = self._index
        if index.numbers is not None:
            return int(index.numbers[keyframe])
        if index.is_counted:
            return int(index.shown_before[keyframe])
        if self._run:
            self._run.is_over = True
        return index.number_of(keyframe, self._cursor.move_to(keyframe)) or 0

    def close(self) -> None:
        self._run = None
        self._cursor.close()

    @property
    def _group(self) -> float:
        return self._index.group_of(int(self._last)) if self._last >= 0 else -math.inf

    def _frame(self, number: int, following: int, needed: Container[int]) -> av.VideoFrame:
        run = self._run
        if not (run and (number in run.ready or self._leads_to(run, number))):
            run = self._begin(self._start_for(number))
        try:
            return self._decode(run, number, following, needed)
        except _FalseStartError:  # it may lack its parameter sets, or only begin a refresh
            self._run = None
            return self._decode(self._begin(int(self._index.starts[0])), number, following, needed)

    def _decode(
        self, run: "_Run", number: int, following: int, needed: Container[int]
    ) -> av.VideoFrame:
        run.forget_before(number)
        while not run.has_vouched_for(number):
            is_at_end = run.position == len(self._index.sizes)
            if is_at_end or (run.has_had(number) and not self._leads_to(run, following)):
                run.drain()
            else:
                run.send(self._cursor.move_to(run.position), needed)
        return run.take(number)

    def _leads_to(self, run: "_Run", number: int) -> bool:
        """Tell whether going on is the way to this frame."""
        index = self._index
        if run.is_over or not run.may_give(number) or number >= len(index.times):
            return False
        start = int(index.starts[index.group_of(number)])
        if start <= run.position:
            return True
        is_near = index.group_of(number) == index.starts.searchsorted(run.position, "left")
        may_lead = number - index.shown_before[start] < MOST_REORDERED and not index.is_counted
        if not (is_near and may_lead and start - run.position < _FARTHEST_PEEK):
            return False
        return (index.number_of(start, self._cursor.peek(start)) or 0) > number

    def _start_for(self, number: int) -> int:
        """A frame that follows a keyframe, but is shown before it, needs the group before."""
        index, group = self._index, self._index.group_of(number)
        is_leading = group > 0 and self.number_of(int(index.starts[group])) > number
        return int(index.starts[group - is_leading])

    def _begin(self, start: int) -> "_Run":
        last, self._run = self._run, None
        # Going back, a decoder may have learnt parameter sets that do not hold there.
        if last and start >= last.position:
            last.codec.flush_buffers()
        codec = last.codec if last and start >= last.position else self._new_codec()
        self._run = _Run(codec, self._index, start)
        return self._run


class _Needed:
    """The frames that must not be skipped: those wanted, and any that a next request may want."""

    def __init__(self, wanted: Container[int], last: float) -> None:
        self._wanted, self._last = wanted, last

    def __contains__(self, number: Any) -> bool:
        return number > self._last or number in self._wanted


class _Run:
    """One decoder, from a keyframe on. Each packet's pts is replaced by its position."""

    def __init__(self, codec: Any, index: Index, start: int) -> None:
        self.codec, self._index, self._start, self.position = codec, index, start, start
        self.ready: dict[int, tuple[av.VideoFrame, int]] = {}  # by number, with their positions
        self.is_over = False
        self._first = int(index.shown_before[start])  # the number of the first that it can give
        self._next = self._first  # no earlier frame will come out
        self._least_kept = 0
        self._pending: dict[int, int | None] = {}  # the numbers of what is inside, by position
        self._skipped: set[int] = set()  # the numbers of those that may not come out
        self._damage: list[int] = []  # positions
        self._keyframes: list[tuple[int, int]] = []  # the position and number of each whole one
        self._is_proven = start == index.starts[0]

    def may_give(self, number: int) -> bool:
        return number in self.ready or (number >= self._next and number not in self._skipped)

    def has_had(self, number: int) -> bool:
        return number in self.ready or number in self._pending.values()

    def has_vouched_for(self, number: int) -> bool:
        """Damage in a frame shows only once that is out, which may be after those that use it."""
        if found := self.ready.get(number):
            return min(self._pending, default=math.inf) > found[1]
        if self.is_over or number < self._next:
            raise SpoiltError(number) if self._damage else UntrustedError
        return False

    def forget_before(self, number: int) -> None:
        self._least_kept = number
        self.ready = {own: found for own, found in self.ready.items() if own >= number}

    def take(self, number: int) -> av.VideoFrame:
        frame, position = self.ready.pop(number)
        since = max((at for at, own in self._keyframes if own <= number), default=0)
        if any(since <= at <= position for at in self._damage):
            raise SpoiltError(number)
        return frame

    def send(self, packet: Packet, needed: Container[int]) -> None:
        position, data = self.position, packet.data
        number = self._index.number_of(position, packet)
        if position == self._start and number is not None:
            self._first = self._next = number
        is_orphan = not self._index.is_shown.item(position) or (
            number is not None and number < self._first
        )
        is_skipped = is_orphan or (number is not None and number not in needed)
        if not is_orphan:
            self._pending[position] = number
        if is_skipped and number is not None:
            self._skipped.add(number)
        self.codec.skip_frame = "NONREF" if is_skipped else "DEFAULT"
        self.position, data.pts, data.dts = position + 1, position, None
        if data.is_corrupt:
            self._damage.append(position)
        self._decode(data, counts_damage=not is_orphan or packet.is_hidden)
        if len(self._pending) > 4 * MOST_REORDERED:  # frames that will never come out
            self.drain()

    def drain(self) -> None:
        known = self._next
        self._decode(None, counts_damage=True)
        if self._index.is_counted and not self._is_between_groups():
            # Frames that were never sent may lie between those that have now come out.
            self.ready = {own: found for own, found in self.ready.items() if own < known}
        self._pending.clear()
        self.is_over = True
        if not self._is_proven:
            raise _FalseStartError

    def _is_between_groups(self) -> bool:
        return self.position == len(self._index.sizes) or self.position in self._index.starts

    def _decode(self, data: Any, counts_damage: bool) -> None:
        try:
            frames = self.codec.decode(data)
        except av.FFmpegError:
            if counts_damage:  # with threads, an error comes so many packets late
                self._damage += range(self.position - self.codec.thread_count, self.position)
                self._pending.pop(self.position - 1, None)
            return
        for frame in frames:
            if frame.pts in self._pending:
                self._receive(frame, frame.pts)

    def _receive(self, frame: av.VideoFrame, position: int) -> None:
        number = self._pending.pop(position)
        if not self._is_proven and not (position == self._start and is_whole(frame)):
            raise _FalseStartError
        self._is_proven, number = True, self._next if number is None else number
        if number < self._next and not self._damage:
            raise UntrustedError
        self._next = number + 1
        if self._skipped:
            self._skipped = {own for own in self._skipped if own > number}
        if self._pending:
            self._pending = {at: n for at, n in self._pending.items() if n is None or n > number}
        if frame.is_corrupt:
            self._damage.append(position)
        elif frame.key_frame and frame.pict_type == PictureType.I:
            self._keyframes = [*self._keyframes[-2 * MOST_REORDERED :], (position, number)]
        if number >= self._least_kept:
            self.ready[number] = frame, position
