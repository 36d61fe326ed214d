"""Mends a timestamp that leaps away from its neighbours. One that lasts is a pause, and stays."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import median_low
from typing import Any

from pipeline.media.report import Report

_LEAST_LEAP = 2.0  # seconds
_LEAST_LAST_LEAP = 3600  # seconds, for a track's last packets, after which little can be seen
_MOST_REORDERED = 17  # frames; a leap by fewer may only be their order
_LOOKAHEAD = 8  # packets of a track, by the last of which a stray run has ended
_LEAST_SEEN = 4  # of them, to tell where the track goes on
_MOST_HELD = 2000  # packets of all tracks


def without_strays(
    packets: Iterable[Any], streams: list[Any], period: float, has_dts: bool, report: Report
) -> Iterator[Any]:
    """Give PyAV's packets in the same order. Only those behind a leap are held up.

    The video is the first of `streams`. Unless the container `has_dts`, FFmpeg works those out from
    the pts, and a stray spoils them for good.
    """
    video, depth = streams[0].index, 0 if has_dts else streams[0].codec_context.reorder_depth
    undecoded: list[int] = []  # a heap of the pts that are no dts yet, from the first stray on
    seconds = max(_LEAST_LEAP, _MOST_REORDERED * period)
    leaps = {
        s.index: seconds / s.time_base for s in streams if s.type != "subtitle" and s.time_base
    }
    recent = {index: deque[int](maxlen=2 * _LOOKAHEAD) for index in leaps}
    source, ahead = iter(packets), deque[Any]()
    while (packet := ahead.popleft() if ahead else next(source, None)) is not None:
        if (earlier := recent.get(packet.stream_index)) is not None and packet.pts is not None:
            if earlier and abs(packet.pts - earlier[-1]) > (leap := leaps[packet.stream_index]):
                later = _following(packet.stream_index, ahead, source)
                if _is_stray(packet, earlier, later, leap):
                    _mend(packet, earlier, later, leap)
                    # At the end, it may as well have been a pause.
                    say = report.log.warning if len(later) < _LEAST_SEEN else report.log.info
                    say("%s has a stray timestamp, which is put among its neighbours", report.label)
                    if depth and packet.stream_index == video:
                        undecoded = undecoded or sorted(earlier)[-depth:]
            earlier.append(packet.pts)
            if undecoded and packet.stream_index == video:
                packet.dts = heapq.heappushpop(undecoded, packet.pts)
        yield packet


def _following(index: int, ahead: deque[Any], source: Iterator[Any]) -> list[int]:
    """Read ahead, and return the next pts of one stream."""
    found = [p.pts for p in ahead if p.stream_index == index and p.pts is not None]
    while len(found) < _LOOKAHEAD and len(ahead) < _MOST_HELD:
        if (packet := next(source, None)) is None:
            break
        ahead.append(packet)
        if packet.stream_index == index and packet.pts is not None:
            found.append(packet.pts)
    return found[:_LOOKAHEAD]


def _is_stray(packet: Any, earlier: deque[int], later: list[int], leap: float) -> bool:
    last, own = earlier[-1], packet.pts
    # Reordered frames also cross a pause and come back, but each has neighbours on its own side.
    if min(abs(own - time) for time in earlier) <= leap:
        return False
    if len(later) >= _LEAST_SEEN:
        return max(earlier) < later[-1] < last + leap
    is_alone = all(abs(time - last) <= leap for time in later)
    return is_alone and bool((own - last) * packet.time_base > _LEAST_LAST_LEAP)


def _mend(packet: Any, earlier: deque[int], later: list[int], leap: float) -> None:
    """Move the packet to the nearest time that is vacant."""
    last, own = earlier[-1], packet.pts
    times = sorted({time for time in (*earlier, *later) if abs(time - last) <= leap})
    step = median_low([b - a for a, b in pairwise(times)] or [packet.duration or 1])
    gaps = ((a, b - a, round((b - a) / step)) for a, b in pairwise(times))
    vacant = [a + round(n * length / count) for a, length, count in gaps for n in range(1, count)]
    vacant = [time for time in vacant if time > last - _LOOKAHEAD * step]
    # Strays that have leapt together keep their order.
    rank = sum(own - leap < time < own for time in later)
    beyond = last + 1 if len(later) >= _LEAST_SEEN else times[-1] + step
    pts = vacant[min(rank, len(vacant) - 1)] if vacant else beyond
    if packet.dts is not None and abs(packet.dts - last) > leap:
        packet.dts += pts - packet.pts
    packet.pts = pts
    if packet.duration and packet.duration > leap:
        packet.duration = step
