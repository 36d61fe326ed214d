"""Where each of a video's frames lies among its packets, without decoding any.

A packet's position counts in the order of decoding, and a frame's number in the order of showing.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.core.packet import Packet
from pipeline.media.demux import Demuxer
from pipeline.media.headers import is_idr

MOST_REORDERED = 32  # packets; no codec reorders further

# In these, and in those that have only keyframes, each packet is one frame.
_CODECS = {"h264", "hevc", "vp8", "vp9", "av1", "mpeg1video", "mpeg2video", "mpeg4", "ffv1"}
_CODECS |= {"h263", "flv1", "msmpeg4v2", "msmpeg4v3"}
_LONGEST_PLACEHOLDER = 8  # bytes, of an MPEG-4 packet that may give no frame
_LONGEST_STEP = 2.0  # seconds; one that is longer may be a stray timestamp
_MOST_DELAY, _MOST_ROUNDING = 4, 0.0025  # frames from dts to pts; and seconds
_SEQUENCE_HEADER = b"\0\0\1\xb3"  # MPEG-2's, in which the size comes next
_KEYFRAME, _DISCARD = 1, 2  # the flags of an entry in FFmpeg's index

Integers = NDArray[np.int64]
Stamp = Callable[[Iterable[Packet]], Iterator[Packet]]


class UntrustedError(Exception):
    """The video is not as its index says."""


@dataclass
class Index:
    """`numbers` is None where only a packet's pts tells, or only the order of its decoder."""

    # For each packet:
    sizes: Integers
    places: Integers  # in the file, or -1
    ticks: Integers  # by which to seek it
    is_shown: NDArray[np.bool_]
    numbers: Integers | None
    # For each frame:
    times: NDArray[np.float64]
    pts: NDArray[np.float64]  # or NaN
    starts: Integers  # the positions at which decoding may begin; the first is a keyframe's
    keyframes: Integers  # and those of all the keyframes that are shown
    step: float = 0.0  # from each frame's pts to the next, if it gives their numbers

    @property
    def is_counted(self) -> bool:
        """Whether a frame's number is known only by counting from a start, so none is skipped."""
        return self.numbers is None and not self.step

    @cached_property
    def shown_before(self) -> Integers:
        """For each packet. A keyframe's number is more if later packets are shown before it."""
        return np.cumsum(self.is_shown) - self.is_shown

    @cached_property
    def _bases(self) -> Integers:
        return self.shown_before[self.starts]

    def group_of(self, number: int) -> int:
        """Return the place in `starts` of the last one that lies before this frame's packet."""
        return int(np.searchsorted(self._bases, number, "right")) - 1

    def number_of(self, position: int, packet: Packet) -> int | None:
        """Returns None for one that is not shown, or whose number is not known."""
        if self.numbers is not None:
            number: int = self.numbers.item(position)
            return None if number < 0 else number
        if not self.step:
            return None
        exact = -1.0 if packet.pts is None else (packet.pts - self.pts.item(0)) / self.step
        number = round(exact)
        if number < 0 or abs(number - position) > MOST_REORDERED or abs(exact - number) > 0.01:
            raise UntrustedError
        return number


def can_index(demuxer: Demuxer) -> bool:
    codec = demuxer.video.codec_context.codec
    return bool(codec.intra_only or codec.canonical_name in _CODECS)


def read_index(demuxer: Demuxer) -> Index:
    """Take the container's own. Raises UntrustedError unless it is whole, and tells the order."""
    info, stream = demuxer.info, demuxer.video
    if not ("mp4" in demuxer.format or demuxer.format == "avi") or not stream.frames:
        raise UntrustedError
    rows = [(e.size, e.pos, e.timestamp, e.flags) for e in stream.index_entries]
    if len(rows) != stream.frames or info.tracks[0].codec == "vp8":
        raise UntrustedError
    sizes, places, ticks, flags = np.array(rows, np.int64).T
    steps, least = np.diff(ticks), _LONGEST_PLACEHOLDER * (info.tracks[0].codec == "mpeg4")
    is_even = not len(steps) or (steps.min() > 0 and steps.max() * info.tick < _LONGEST_STEP)
    is_whole = sizes.min() > least and (places + sizes).max() <= demuxer.size
    if not (is_even and is_whole and flags[0] & _KEYFRAME) or (flags & _DISCARD).any():
        raise UntrustedError
    # FFmpeg seeks in an MP4 by pts, which it takes to lie as far after each dts as the first does.
    ticks += (stream.start_time or 0) - ticks[0] if "mp4" in demuxer.format else 0
    head = _packets_from(demuxer, int(ticks[0]), MOST_REORDERED)
    if not head or head[0].pts is None or head[0].data.pos is None or head[0].size != sizes[0]:
        raise UntrustedError
    first = round(head[0].pts / info.tick)
    pts, keyframes = (ticks - ticks[0] + first) * info.tick, np.flatnonzero(flags & _KEYFRAME)
    places += head[0].data.pos - places[0]
    shown = np.ones(len(rows), bool)
    index = Index(sizes, places, ticks, shown, None, pts - info.origin, pts, keyframes, keyframes)
    is_reordered = bool(stream.codec_context.reorder_depth) and len(steps) > 0
    if is_reordered and (steps.min() != steps.max() or info.pts == "none"):
        raise UntrustedError
    if is_reordered:
        index.step = int(steps[0]) * info.tick
        _check_ends(index, head, demuxer)
    elif [packet.pts for packet in head] == pts[: len(head)].tolist():
        index.numbers = index.shown_before
    else:
        raise UntrustedError
    return index


def _check_ends(index: Index, head: list[Packet], demuxer: Demuxer) -> None:
    """The pts must step back, or they may be only dts. And a gap would shift the last ones."""
    numbers, count = (
        [index.number_of(n, each) or 0 for n, each in enumerate(head)],
        len(index.sizes),
    )
    if numbers == sorted(numbers):
        raise UntrustedError
    tail = _packets_from(demuxer, int(index.ticks[-min(count, MOST_REORDERED)]), 4 * MOST_REORDERED)
    numbers = [index.number_of(count - len(tail) + n, each) or 0 for n, each in enumerate(tail)]
    if sorted(numbers)[-(own := len(tail) // 2) :] != list(range(count - own, count)):
        raise UntrustedError


def _packets_from(demuxer: Demuxer, ticks: int, most: int) -> list[Packet]:
    if not demuxer.jump(ticks, None, any_frame=True):
        raise UntrustedError
    with closing(demuxer.packets()) as packets:
        return list(map(checked, islice(packets, most)))


def checked(packet: Packet) -> Packet:
    """A new header is told of only once, with whichever packet is read first after a seek."""
    if packet.data.has_sidedata("new_extradata"):
        raise UntrustedError
    return packet


def scan_index(demuxer: Demuxer, stamp: Stamp) -> Index:
    """Read all of the video's packets. Raises UntrustedError if only decoding can tell."""
    info, codec = demuxer.info, demuxer.info.tracks[0].codec
    is_reordered = bool(demuxer.video.codec_context.reorder_depth)
    least = _LONGEST_PLACEHOLDER * (codec == "mpeg4")
    seeks_by_pts = "matroska" in demuxer.format or "mp4" in demuxer.format
    rows: list[tuple[Any, ...]] = []
    sequences: set[bytes] = set()
    demuxer.rewind()
    with closing(demuxer.packets()) as packets:
        for packet in stamp(packets):
            data, kind = packet.data, 0
            if packet.is_keyframe:
                kind = 1 + (is_reordered and is_idr(packet))
                if rows and data.has_sidedata("new_extradata"):
                    raise UntrustedError
                if codec.startswith("mpeg") and memoryview(data)[:4] == _SEQUENCE_HEADER:
                    sequences.add(bytes(memoryview(data)[4:7]))
            if len(sequences) > 1:
                raise UntrustedError  # FFmpeg drops a frame where MPEG-2 changes its size
            if packet.size <= least or (codec == "vp8" and not memoryview(data)[0] & 16):
                raise UntrustedError  # it may give no frame
            ticks = data.pts if data.dts is None or seeks_by_pts else data.dts
            rows.append(
                (
                    packet.size,
                    data.pos,
                    ticks,
                    kind,
                    packet.is_hidden,
                    packet.time,
                    packet.delay,
                    packet.pts,
                )
            )
    table = np.array(rows, np.float64).reshape(-1, 8).T
    sizes, places, ticks, kinds, hidden = np.nan_to_num(table[:5], nan=-1).astype(np.int64)
    times, delays, pts = table[5:]
    if not len(keys := np.flatnonzero(kinds)):
        raise UntrustedError
    is_shown = (hidden == 0) & (np.arange(len(rows)) >= keys[0]) & (times >= times[keys[0]])
    order = np.argsort(times[is_shown], kind="stable")
    shown_times, keyframes = times[is_shown][order], keys[is_shown[keys]]
    index = Index(
        sizes, places, ticks, is_shown, None, shown_times, pts[is_shown][order], keys, keyframes
    )
    if not len(order) or (np.diff(shown_times) <= 0).any():
        raise UntrustedError
    if is_reordered and np.diff(shown_times).min(initial=np.inf) < info.period / 10:
        raise UntrustedError  # a muxer has only nudged them apart
    # Unless they step back, they may be only dts. FFmpeg works out those of the older codecs.
    has_pts = info.tells_order and not np.isnan(pts).any()
    has_order = has_pts and (codec.startswith("mpeg") or (np.diff(order) < 0).any())
    if not is_reordered or (has_order and _keep_step(times, times - delays)):
        index.numbers = np.full(len(rows), -1)
        index.numbers[np.flatnonzero(is_shown)[order]] = np.arange(len(order))
        _check_groups(index)
    elif kinds[keys[0]] == 2 and is_shown[keys[0] :].all():
        index.starts = np.flatnonzero(kinds == 2)
    else:
        raise UntrustedError
    return index


def _keep_step(shown: NDArray[np.float64], decoded: NDArray[np.float64]) -> bool:
    """Tell whether pts and dts take the same steps, as they do unless a muxer has bent them."""
    steps, theirs = np.diff(np.sort(shown)), np.diff(decoded)
    misses = (
        np.count_nonzero(np.abs(steps[: len(steps) - delay] - theirs[delay:]) > _MOST_ROUNDING)
        for delay in range(min(len(steps), _MOST_DELAY) + 1)
    )
    return bool(min(misses) <= _MOST_DELAY + len(steps) / 100)


def _check_groups(index: Index) -> None:
    """All that is decoded before a keyframe must be shown before all that is decoded after it."""
    assert index.numbers is not None
    later = index.starts[1:]
    if (np.maximum.accumulate(index.numbers)[later - 1] >= index.shown_before[later]).any():
        raise UntrustedError
    shifts = (index.numbers - index.shown_before)[index.is_shown]
    if np.abs(shifts).max() > MOST_REORDERED:
        raise UntrustedError
