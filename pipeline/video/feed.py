"""The source behind a `VideoWriter`: the frames that a program writes, with a clip's sound."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

from msgspec import structs

from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.context import STOP_POLL
from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.picture import Picture
from pipeline.core.plan import SourcePlan
from pipeline.sources.base import Packets, Source
from pipeline.steps.clock.file import FileClock
from scaler import Frame

_MOST_WAITING = 2
_MOST_APART = 3.0  # seconds, between sound and the video that is read beside it
_SOUND_LEAD = 0.05  # seconds by which sound comes before its frames


class Written(NamedTuple):
    frame: Frame
    lease: object
    time: float
    pixel_aspect: Fraction
    started_ns: int

    def fill(self, picture: Picture) -> list[Picture]:
        picture.frame, picture.lease, picture.pixel_aspect = (
            self.frame,
            self.lease,
            self.pixel_aspect,
        )
        picture.color_metadata = ColorMetadata(peak=self.frame.peak_nits)
        return [picture]


class Feed(Source):
    """One thread calls `put` and `end`, and the stream's reads."""

    label = "what is written"

    def __init__(self, sound: Source | None) -> None:
        self._sound, self._changed = sound, threading.Condition()
        self._waiting: list[Written] = []
        self._has_ended = self._is_busy = False
        self.describe(None)

    def describe(self, rate: Fraction | None) -> None:
        """Settle the rate, before the stream starts."""
        self.info = SourceInfo(rate=rate, has_audio_first=True)
        if self._sound:
            self.info = self._with_tracks(self._sound.info)

    def put(self, written: Written, has_stopped: Callable[[], bool]) -> None:
        """Wait for room, unless the stream stops."""
        with self._changed:
            while len(self._waiting) >= _MOST_WAITING and not has_stopped():
                self._changed.wait(STOP_POLL)
            self._waiting.append(written)
            self._changed.notify_all()

    def await_idle(self, has_stopped: Callable[[], bool]) -> None:
        """Wait until the stream has handed every frame to its outputs."""
        with self._changed:
            while (self._waiting or self._is_busy) and not has_stopped():
                self._changed.wait(STOP_POLL)

    def end(self) -> None:
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        with closing(self._read_sound(plan, on_read)) as sound:
            due, end = next(sound, None), -math.inf
            for written in self._frames(on_read):
                # Sound lies before its video in the order of decoding.
                while due and due.time - due.delay < written.time + _SOUND_LEAD * (
                    not due.is_video
                ):
                    if not due.is_video:
                        yield due
                    due = next(sound, None)
                held = [written]  # a packet may be kept for long, and its frame must not be
                yield Packet(
                    lambda picture, held=held: held.pop().fill(picture),
                    0,
                    self.info,
                    0.0,
                    pts=written.time,
                    started_ns=written.started_ns,
                )
                end = written.time + self.info.period
            yield from _last_sound(due, sound, end)

    def close(self) -> None:
        if self._sound:
            self._sound.close()

    def _frames(self, on_read: Callable[[], None]) -> Iterator[Written]:
        while True:
            with self._changed:
                self._is_busy = False
                self._changed.notify_all()
                while not (self._waiting or self._has_ended):
                    self._changed.wait(STOP_POLL)
                    on_read()
                if not self._waiting:
                    return
                written, self._is_busy = self._waiting.pop(0), True
                self._changed.notify_all()
            on_read()
            yield written

    def _read_sound(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        """Give the clip's packets on its own timeline. Its video says how far it has got."""
        if not self._sound:
            return
        known = self._sound.info
        plan = plan._replace(demand=plan.demand._replace(is_for_a_file=False))
        with closing(self._sound.read(plan, on_read)) as packets:
            for packet in FileClock(counts=False).stamp(packets):
                if packet.info is not known:
                    known, self.info = packet.info, self._with_tracks(packet.info)
                packet.info, packet.pts, packet.dts = self.info, packet.time, None
                yield packet

    def _with_tracks(self, clip: SourceInfo) -> SourceInfo:
        video = replace(
            clip.tracks[0], codec="rawvideo", header=b"", size=None, side_data={}, tags={}
        )
        return structs.replace(self.info, tracks=(video, *clip.tracks[1:]))


def _last_sound(first: Packet | None, rest: Iterator[Packet], end: float) -> Iterator[Packet]:
    """It ends with the frames. If those reach the end of the clip's own, it goes on as there."""
    beyond, is_cut = list[Packet](), False
    for packet in chain([first] if first else [], rest):
        if packet.is_video:
            is_cut |= packet.time + packet.duration / 2 > end
        elif packet.time < end:
            yield packet
        else:
            beyond.append(packet)
        if is_cut and packet.time > end + _MOST_APART:
            break
    yield from () if is_cut else beyond
