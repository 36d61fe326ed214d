"""Reads a file's tracks in the order of their times, however they are stored.

A track that is stored far from its video is read apart, through a container of its own. So nothing
has to wait in memory, and a well-made file is read only once.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import Any

import av
from av.container import InputContainer
from av.stream import Discard

_MOST_APART = 1.5  # seconds
_LONGEST_WAIT, _MOST_WAITING = 3.0, 1000  # for sound: in seconds, and in packets of video
_SLACK = 0.1  # seconds, between a seek's keyframe and the first sound after it
# How far before a place the reading of a track begins. A subtitle may be on show for minutes.
_LOOKBACK = {"audio": 30.0, "subtitle": 300.0}

_Place = tuple[float, int]  # a packet's time, and its position in the file


def audio_first(packets: Iterable[Any], video: Any, audio: list[Any]) -> Iterator[Any]:
    """Hold each packet of video until the sound has reached its time, so that a cut finds both.

    Sound that is seconds away has ended or jumped, and is not waited for. Nothing passes a splice.
    """
    ticks = {stream.index: float(stream.time_base or 0) for stream in (video, *audio)}
    heard = dict.fromkeys((stream.index for stream in audio), math.nan)
    decoded = dict.fromkeys(ticks, -math.inf)
    held, newest = deque[tuple[float, float, Any]](), 0.0  # each with its pts and dts

    def waits(shown: float, due: float) -> bool:
        is_recent = abs(newest - due) <= _LONGEST_WAIT and len(held) < _MOST_WAITING
        ends = heard.values()
        return is_recent and any(
            math.isnan(end) or due - _LONGEST_WAIT <= end < shown for end in ends
        )

    for packet in packets:
        index, is_splice = packet.stream_index, False
        stamps = [s * ticks.get(index, 0) for s in (packet.pts, packet.dts) if s is not None]
        if index == video.index:
            newest = stamps[-1] if stamps else newest
            held.append((max(stamps, default=newest), newest, packet))
        elif index in heard and stamps:
            heard[index] = stamps[0]
        if index in decoded and packet.dts is not None:
            is_splice, decoded[index] = packet.dts < decoded[index], packet.dts
        while held and (is_splice or not waits(*held[0][:2])):
            yield held.popleft()[2]
        if index != video.index:
            yield packet
    yield from (packet for *_, packet in held)


class Interleaver:
    """Serves one reading of `video`, and of the `others` among its container's streams."""

    def __init__(
        self,
        video: Any,
        others: list[Any],
        reopen: Callable[[], InputContainer],
        on_wait: Callable[[], object],
    ) -> None:
        self._video, self._reopen, self._on_wait = video.index, reopen, on_wait
        self._ticks = {stream.index: float(stream.time_base or 0) for stream in (video, *others)}
        self._subtitles = [stream.index for stream in others if stream.type == "subtitle"]
        self._audio = [stream.index for stream in others if stream.type == "audio"]
        self._given: dict[int, _Place] = {}  # the last packet of each audio that is not read apart
        self._apart: set[int] = set()
        self._next: list[tuple[_Place, int, Any, Iterator[Any]]] = []  # a heap, of those apart
        self._readers = ExitStack()

    def run(self, packets: Iterable[Any], origin: float, sought: float | None) -> Iterator[Any]:
        """`packets` begin at the file's `origin`, or else at the keyframe of the time `sought`."""
        now = origin if sought is None else sought
        start = (-math.inf if sought is None else sought - _SLACK), -1
        self._given = dict.fromkeys(self._audio, start)
        begun, given = now, self._given
        with self._readers:
            for index in self._subtitles if sought is not None else ():
                self._read_apart(index, start)
            for packet in packets:
                if (index := packet.stream_index) in self._apart:
                    continue
                if (index == self._video or index in given) and (place := self._place(packet)):
                    if index == self._video:
                        # After a held frame, one is shown long after it is decoded.
                        now = max(now, place[0], (packet.pts or 0) * self._ticks[index])
                        for other, last in list(given.items()):
                            if max(last[0], begun) < now - _MOST_APART:
                                self._read_apart(other, last)
                        yield from self._due(now)
                    elif place[0] > now + _MOST_APART or (
                        sought is not None and given[index] is start and place[0] > sought + _SLACK
                    ):
                        self._read_apart(index, given[index])
                        continue
                    else:
                        given[index] = place
                yield packet
            for index in [index for index in given if sought is not None and given[index] is start]:
                self._read_apart(index, start)
            yield from self._due(math.inf)

    def _place(self, packet: Any) -> _Place | None:
        stamp = packet.pts if packet.dts is None else packet.dts
        return (
            None if stamp is None else (stamp * self._ticks[packet.stream_index], packet.pos or 0)
        )

    def _read_apart(self, index: int, after: _Place) -> None:
        self._apart.add(index)
        self._given.pop(index, None)
        self._queue(index, self._readers.enter_context(closing(self._track(index, after))))

    def _queue(self, index: int, track: Iterator[Any]) -> None:
        if (packet := next(track, None)) is not None:
            place = self._place(packet) or (-math.inf, 0)
            heapq.heappush(self._next, (place, index, packet, track))

    def _due(self, time: float) -> Iterator[Any]:
        while self._next and self._next[0][0][0] <= time:
            _, index, packet, track = heapq.heappop(self._next)
            yield packet
            self._queue(index, track)

    def _track(self, index: int, after: _Place) -> Generator[Any, None, None]:
        """Give the packets of one stream that follow this place, or that are on show there."""
        is_subtitle, tick = index in self._subtitles, self._ticks[index]
        since = after[0] - _LOOKBACK["subtitle" if is_subtitle else "audio"]
        with closing(self._stored(index, since)) as packets:
            first = next(packets, None)
            # A seek goes by the video, and the sound may be stored before where that leads.
            is_found = first is not None and (self._place(first) or after) <= after
            if since > 0 and not (is_found or is_subtitle):
                packets = self._readers.enter_context(closing(self._stored(index, -math.inf)))
                first = next(packets, None)
            has_begun = False
            while first is not None:
                time, position = self._place(first) or (-math.inf, 0)
                end = time + (first.duration or 0) * tick * (after[1] < 0)
                if has_begun := has_begun or (end, position) > after:
                    yield first
                first = next(packets, None)

    def _stored(self, index: int, since: float) -> Generator[Any, None, None]:
        with self._reopen() as container:
            if since > 0:
                with suppress(av.FFmpegError):
                    ticks = round(since / self._ticks[self._video])
                    container.seek(ticks, stream=container.streams[self._video])
            for stream in container.streams:
                stream.discard = Discard.default if stream.index == index else Discard.all
            # The main reading reports any damage.
            with suppress(av.InvalidDataError, IndexError):
                for packet in container.demux(container.streams[index]):
                    self._on_wait()
                    if packet.size:
                        yield packet
