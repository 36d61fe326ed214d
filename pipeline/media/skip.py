"""Decodes only what the wanted frames need. The others are given as pictures without pixels.

Packets are read a little ahead, to learn in which order their frames are shown, and so which are
wanted. A packet is sent to the decoder only once a wanted one comes that may depend on it.
"""

import heapq
import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import av

from pipeline.core.packet import Packet
from pipeline.core.picture import ROUNDING, Chooser, Picture
from pipeline.media.decode import FullDecoder
from pipeline.media.demux import Demuxer
from pipeline.media.options import DecodeOptions
from pipeline.media.tracks import decode_keyframe, is_whole

# In these, each packet is one frame.
_CODECS = {"h264", "hevc", "vp9", "av1", "mpeg2video"}
_LOOKAHEAD = 32  # packets; no codec reorders further
_MOST_UNSENT_BYTES = 32 << 20
_MOST_WAITING = 300  # pictures behind one that the decoder still holds


def can_skip(demuxer: Demuxer, options: DecodeOptions) -> bool:
    """Skipping must be able to go back, and to rely on the timestamps and the decoder."""
    codec = demuxer.video.codec_context.codec
    is_plain = not options.decoder and "skip_frame" not in (options.options or {})
    is_known = codec.intra_only or (
        codec.canonical_name in _CODECS and demuxer.info.pts == "stated"
    )
    return is_known and is_plain and demuxer.is_file and demuxer.info.has_timestamps


class _UntrustedError(Exception):
    """The stream is not as its timestamps say, is damaged, or needs every frame."""


@dataclass(eq=False)
class _Entry:
    packet: Packet
    picture: Picture | None = None  # once its place among the frames is known
    is_wanted: bool | None = None  # likewise
    mark: object = None  # the chooser's state after it
    frame: av.VideoFrame | None = None


class SkippingDecoder:
    """At the first surprise it goes back and decodes everything, so the result is the same."""

    def __init__(self, full: FullDecoder, demuxer: Demuxer, chooser: Chooser) -> None:
        self._full, self._demuxer, self._chooser = full, demuxer, chooser
        self._codec = full.codec.context
        self._codec.open()  # before it is told to skip, which some would then do for good
        self._is_trusted, self._count = True, 0
        self._shift: float | None = None  # from every packet's pts to its time
        self._first_shown: int | None = None  # the first keyframe's pts
        self._last_placed: int | None = None
        self._given: float | None = None  # the pts of the last picture that was given
        self._mark: object = None  # the chooser's state after that picture
        self._unplaced: list[tuple[int, int, _Entry]] = []  # a heap, by pts
        self._ahead: deque[_Entry] = deque()  # in the order of decoding
        self._shown: deque[_Entry] = deque()  # in the order of showing
        self._come = 0  # how many of those have their frames
        self._awaited: dict[int, _Entry] = {}  # by pts
        self._unsent: list[_Entry] = []
        self._unsent_bytes = 0
        self._is_drained = False
        self._resumed_at: int | None = None  # the keyframe that must now come out whole
        self._keyframe: _Entry | None = None  # one among the unsent that may be jumped to
        self._keyframes: deque[tuple[int, Packet]] = deque()  # to go back to, with their counts
        # Until a pts steps back, those of reordered frames may be only their dts.
        self._is_order_known, self._last_read = not self._codec.reorder_depth, -math.inf

    def push(self, packet: Packet) -> Iterator[Picture]:
        if self._is_trusted:
            self._mark = self._mark or self._chooser.mark()
            try:
                self._read_ahead(packet)
                yield from self._advance(_LOOKAHEAD)
                self._count += 1
                return
            except (_UntrustedError, av.FFmpegError):
                yield from self._start_again()
        yield from self._not_yet_given(self._full.push(packet))

    def flush(self) -> Iterator[Picture]:
        if self._is_trusted:
            try:
                yield from self._advance(0)
                self._drain()
                yield from self._ready(0)
                return
            except (_UntrustedError, av.FFmpegError):
                yield from self._start_again()
        yield from self._not_yet_given(self._full.flush())

    def _read_ahead(self, packet: Packet) -> None:
        data, entry = packet.data, _Entry(packet)
        if packet.pts is None or data.is_corrupt:
            raise _UntrustedError
        if self._shift is None:
            self._shift = packet.time - packet.pts
        if abs(packet.time - packet.pts - self._shift) > ROUNDING:  # a jump has been closed
            raise _UntrustedError
        if self._first_shown is None and packet.is_keyframe:
            self._first_shown = data.pts
        self._is_order_known |= data.pts < self._last_read
        self._last_read = data.pts
        self._full.note(packet)
        if packet.is_keyframe:
            self._note_keyframe(packet)
        self._ahead.append(entry)
        if data.is_discard or self._first_shown is None or data.pts < self._first_shown:
            entry.is_wanted = False  # cut by an edit list, or in need of a past that is missing
        else:
            heapq.heappush(self._unplaced, (data.pts, self._count, entry))

    def _note_keyframe(self, packet: Packet) -> None:
        """Keep two that have been passed, since damage in the later is patched from before it."""
        keyframes, given = self._keyframes, -math.inf if self._given is None else self._given
        keyframes.append((self._count, packet))
        while len(keyframes) > 2 and (keyframes[2][1].pts or 0) <= given:
            keyframes.popleft()

    def _advance(self, lookahead: int) -> Iterator[Picture]:
        chooser, unplaced = self._chooser, self._unplaced
        while len(unplaced) > lookahead:
            pts, _, entry = heapq.heappop(unplaced)
            is_rising = self._last_placed is None or pts > self._last_placed
            if not (is_rising and self._is_order_known):
                raise _UntrustedError
            self._last_placed, entry.picture = pts, entry.packet.to_picture()
            next_time = unplaced[0][2].packet.time if unplaced else math.inf
            entry.is_wanted, entry.mark = chooser.wants(entry.picture, next_time), chooser.mark()
            self._shown.append(entry)
            while self._ahead and self._ahead[0].is_wanted is not None:
                self._consider(self._ahead.popleft())
            yield from self._ready(_MOST_WAITING)

    def _consider(self, entry: _Entry) -> None:
        packet, keyframe = entry.packet, self._keyframe
        # Frames that follow a keyframe, but are shown before it, still need the group before.
        if keyframe and (packet.is_keyframe or packet.data.pts > keyframe.packet.data.pts):
            self._jump_to(keyframe)
        self._unsent.append(entry)
        self._unsent_bytes += packet.data.size
        if packet.is_keyframe and len(self._unsent) > 1:
            self._keyframe = entry
        # A wanted keyframe waits too, until it is known whether the group before it is needed.
        is_due = entry.is_wanted and entry is not self._keyframe
        if is_due or self._unsent_bytes > _MOST_UNSENT_BYTES:
            self._send_all()

    def _jump_to(self, keyframe: _Entry) -> None:
        """Leave out the unsent packets before it."""
        place, self._keyframe = self._unsent.index(keyframe), None
        left_out, self._unsent = self._unsent[:place], self._unsent[place:]
        self._unsent_bytes -= sum(entry.packet.data.size for entry in left_out)
        if left_out[0].packet.is_keyframe and self._codec.name in ("h264", "hevc"):
            self._send(left_out[0], "ALL")  # for any parameter sets that it brings
        if not self._codec.codec.intra_only or len(self._shown) > _MOST_WAITING:
            self._drain_decoder()
        if keyframe.is_wanted:
            self._send_all()

    def _send_all(self) -> None:
        if self._is_drained and self._unsent[0].packet.is_keyframe:
            self._resumed_at, self._is_drained = self._unsent[0].packet.data.pts, False
        for entry in self._unsent:
            self._send(entry, "DEFAULT" if entry.is_wanted else "NONREF")
        self._unsent, self._unsent_bytes, self._keyframe = [], 0, None

    def _send(self, entry: _Entry, skip: Literal["DEFAULT", "NONREF", "ALL"]) -> None:
        if entry.is_wanted:
            self._awaited[entry.packet.data.pts] = entry
        self._codec.skip_frame = skip
        self._collect(self._codec.decode(entry.packet.data))

    def _drain(self) -> None:
        if self._keyframe:
            self._jump_to(self._keyframe)
        self._drain_decoder()

    def _drain_decoder(self) -> None:
        self._collect(self._codec.decode(None))
        self._codec.flush_buffers()
        self._is_drained = True
        if self._awaited:
            raise _UntrustedError

    def _collect(self, frames: list[av.VideoFrame]) -> None:
        for frame in frames:
            if frame.is_corrupt or frame.interlaced_frame or frame.pts is None:
                raise _UntrustedError
            if self._first_shown is None or frame.pts < self._first_shown:
                raise _UntrustedError
            self._full.upright.learn(frame)
            if self._resumed_at is not None and frame.pts >= self._resumed_at:
                if frame.pts > self._resumed_at or not is_whole(frame):
                    raise _UntrustedError
                self._resumed_at = None
            if entry := self._awaited.pop(frame.pts, None):
                entry.frame, self._come = frame, self._come + 1
            if any(pts < frame.pts for pts in self._awaited):  # it will never come
                raise _UntrustedError

    def _ready(self, most_held: int) -> Iterator[Picture]:
        """Unwanted pictures wait for the next frame, whose decoding may find one damaged."""
        while self._shown:
            entry, may_go = self._shown[0], self._come or len(self._shown) > most_held
            if not (entry.frame if entry.is_wanted else may_go):
                return
            self._shown.popleft()
            assert entry.picture
            frame, picture, entry.frame, entry.picture = entry.frame, entry.picture, None, None
            self._given, self._mark = entry.packet.pts, entry.mark
            self._come -= bool(frame)
            yield from self._full.fill(frame, picture) if frame else [picture]

    def _start_again(self) -> Iterator[Picture]:
        """Decode the packets so far once more, from a keyframe before the last picture given."""
        self._is_trusted = False
        for waiting in (self._unplaced, self._ahead, self._shown, self._awaited, self._unsent):
            waiting.clear()
        self._chooser.rewind(self._mark)
        self._codec.flush_buffers()
        self._codec.skip_frame = "DEFAULT"
        with closing(self._demuxer.reread()) as packets:
            for packet in islice(packets, self._place_to_resume(), self._count):
                packet.time = (packet.pts or 0) + (self._shift or 0)
                yield from self._not_yet_given(self._full.push(packet))

    def _place_to_resume(self) -> int:
        if self._given is None or not self._keyframes:
            return 0
        count, packet = self._keyframes[0]
        is_passed = (packet.pts or 0) <= self._given
        keyframe = decode_keyframe(packet.data, packet.info.tracks[0]) if is_passed else None
        return count if keyframe and is_whole(keyframe) and not keyframe.interlaced_frame else 0

    def _not_yet_given(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        for picture in pictures:
            if self._given is None or (picture.pts is not None and picture.pts > self._given):
                self._given = None
                yield picture
            elif picture.pts == self._given:
                self._given = None
