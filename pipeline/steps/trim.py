"""Cuts the packets of one reading down to `start`, `end` and a number of frames."""

import math
from dataclasses import dataclass

from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet
from pipeline.core.picture import LONGEST_FRAME, ROUNDING
from pipeline.core.plan import Demand

_MOST_LAG = 5.0  # seconds by which a file's audio may come after its pictures
_PRE_ROLL = 0.1  # seconds before `start`, without which a decoder's first sound is silent


@dataclass
class Span:
    """The time from the first of some frames to the end of the last. They come in any order."""

    first: float = math.inf
    last: float = -math.inf
    end: float = -math.inf

    @property
    def length(self) -> float:
        return max(self.end - self.first, 0.0)

    def add(self, time: float, duration: float) -> None:
        self.first = min(self.first, time)
        if time > self.last:
            self.last, self.end = time, time + duration


class Trim:
    """Passes the packets that the outputs take, of a source that starts at the time `offset`.

    A copy begins at the keyframe before `start`, and has what its last frames depend on. So it may
    end before or after the pictures do, and the audio goes on until both have ended.
    """

    def __init__(self, demand: Demand, info: SourceInfo, offset: float) -> None:
        self.start = offset + demand.start - ROUNDING if demand.start else -math.inf
        self._end = offset + demand.end - ROUNDING
        self.is_copy = self._wants_video = demand.video_packets and demand.frames > 0
        self._copy_end = self._end if self.is_copy else -math.inf
        self._pictures_end = self._end if demand.pictures else -math.inf
        self._has_begun, self.frames_left = not (demand.start and self.is_copy), demand.frames
        self._held: list[Packet] = []  # before the start, and then beyond the end
        audio = [n for n, track in enumerate(info.tracks) if track.kind == "audio" and demand.audio]
        self._heard = dict.fromkeys(audio, -math.inf)  # how far each track of audio has come
        self._first_keyframe = math.inf
        self.has_keyframe = False
        self.reached = -math.inf  # the latest time of any video packet
        self.furthest = -math.inf  # until which any sound or shown frame lasts
        self.whole, self.inside, self.copied = Span(), Span(), Span()  # `inside` start and end

    @property
    def cut(self) -> float | None:
        """The time of `end`, if that is what has ended the reading."""
        return self._end + ROUNDING if self.furthest > self._end and self.frames_left else None

    def push(self, packet: Packet) -> list[Packet]:
        if not packet.is_video:
            return self._push_other(packet)
        time = packet.time
        self.reached = max(self.reached, time)
        if packet.is_keyframe and not self.has_keyframe:
            self.has_keyframe, self._first_keyframe = True, time
        is_shown = not packet.is_hidden and time >= self._first_keyframe
        if is_shown:
            self.whole.add(time, packet.duration)
            self.furthest = max(self.furthest, time + packet.duration)
            if self.start <= time < self._end:
                self.inside.add(time, packet.duration)
        if not self._wants_video:
            return []
        # A frame before `start` may be all that is on show until `end`.
        held = self._release() if time >= self._end and not self._has_begun else []
        return held + self._push_video(packet)

    def flush(self) -> list[Packet]:
        """Give a copy the source's last frames, if they are being held at `start`."""
        is_held = not self._has_begun and self.furthest > self.start + LONGEST_FRAME
        return self._release() if is_held else []

    def _push_video(self, packet: Packet) -> list[Packet]:
        time = packet.time
        # A frame beyond `end` that others depend on brings those before it, to leave no hole.
        end = max(self._end, self.copied.last)
        self._wants_video &= time - packet.delay < end
        if not (self._wants_video and self.has_keyframe):
            return []
        if not self._has_begun and packet.is_keyframe and time <= self.start + 2 * ROUNDING:
            self._begin_copy_at(time)
        self._held.append(packet)
        if not (self._has_begun or time >= self.start) or time >= end:
            return []
        return self._release()

    def _release(self) -> list[Packet]:
        passed, self._held, self._has_begun = self._held, [], True
        return [packet for packet in passed if not packet.is_video or self._admit(packet)]

    def widen(self, demand: Demand) -> None:
        """Also pass what this demands, of a reading that has no `start`, `end` or `frames`."""
        if demand.video_packets and not self.is_copy:
            self.is_copy = self._wants_video = True
            self._copy_end = self._end
        if demand.pictures:
            self._pictures_end = self._end

    def end_pictures(self, time: float) -> None:
        """Take note of when the last picture ends."""
        self._pictures_end = min(self._end, time)

    def is_done(self, awaits_audio: bool) -> bool:
        """Tell whether no later packet can be wanted."""
        if self._wants_video:
            return False
        end = max(self._copy_end, self._pictures_end)
        has_audio = all(heard >= end for heard in self._heard.values())
        return has_audio or not awaits_audio or self.reached > end + _MOST_LAG

    def _push_other(self, packet: Packet) -> list[Packet]:
        end = packet.time + packet.duration
        if packet.track in self._heard:
            self._heard[packet.track], self.furthest = end, max(self.furthest, end)
        elif packet.kind == "subtitle" and packet.time < self._end < end:
            packet.duration = self._end + ROUNDING - packet.time
        packet.is_for_copies = packet.time < self._copy_end
        start = self.start - _PRE_ROLL * (packet.track in self._heard)
        packet.is_for_encodings = start < end and packet.time < self._pictures_end
        if not self._has_begun:  # it is not yet known at which keyframe the copy begins
            self._held.append(packet)
            return []
        return [packet] if packet.is_for_copies or packet.is_for_encodings else []

    def _begin_copy_at(self, time: float) -> None:
        others = [packet for packet in self._held if not packet.is_video]
        for packet in others:  # a subtitle may still be on show, but audio must begin afresh
            until = packet.time + packet.duration * (packet.kind != "audio")
            packet.is_for_copies &= until >= time
        self._held = [p for p in others if p.is_for_copies or p.is_for_encodings]

    def _admit(self, packet: Packet) -> bool:
        """Count a copied packet against the limit on frames, and tell whether there was room."""
        if not self.frames_left:
            return False
        self.frames_left -= 1
        self.copied.add(packet.time, packet.duration)
        if not self.frames_left:
            self._wants_video = False
            self._copy_end = min(self._end, self.reached + packet.duration)
        return True
