"""What a scenario's camera sends, and when. It films whether or not anybody is connected."""

import heapq
import math
import random
from typing import NamedTuple

from tests.pipeline.sweep import film


class Message(NamedTuple):
    due: float
    track: int
    stamp: float  # by the camera's clock, from the connection's start
    decode_stamp: float
    data: bytes
    frame: film.Coded | None = None


class Sent(NamedTuple):
    frame: film.Coded
    time: float


class Camera:
    def __init__(self, scenario, frames=None):
        self.scenario, self.frames = scenario, frames or film.encode_video(scenario)
        self.sound = film.encode_sound(scenario.seconds) if scenario.has_sound else []
        self.connections = []  # for each, its time and what was sent on it

    def is_cut(self, time):
        return any(s.kind == "cut" and s.start <= time < s.end for s in self.scenario.link)

    def connect(self, now):
        """Give the messages of a connection. One is logged as sent when the next is asked for."""
        self.connections.append((now, sent := []))
        cuts = [s.start for s in self.scenario.link if s.kind == "cut" and s.start > now]
        for message in self._messages(now):
            if message.due >= min(cuts, default=math.inf):
                return
            yield message
            if message.frame:
                sent.append(Sent(message.frame, message.due))

    def _messages(self, now):
        scenario = self.scenario
        fps, group = scenario.fps, scenario.group
        first = math.ceil(self._due(now, now) * fps)  # a stall holds up the handshake too
        if scenario.opening != "any":
            first = (math.ceil if scenario.opening == "next" else math.floor)(first / group) * group
        dice, start, lag = random.Random(first), first / fps, scenario.reorders / fps
        zero = self._clock(start)

        def video():
            for place in range(first, len(self.frames)):
                frame, time = self.frames[place], place / fps
                if not self._is_paused(time):
                    # It is stamped as it is encoded, so that a jump leaves a frame whole.
                    stamp = self._clock(time) - zero
                    delay = (frame.number / fps + lag - time) * self._speed
                    yield Message(time, 0, stamp + delay, stamp, frame.data, frame)

        def sound():
            length = film.SAMPLES / film.RATE
            for place in range(math.ceil(start / length), len(self.sound)):
                if not self._is_paused(time := place * length):
                    stamp = self._clock(time) - zero + lag * self._speed
                    stamp *= scenario.factor if scenario.flaw == "sound" else 1
                    yield Message(time + length, 1, stamp, stamp, self.sound[place])

        last = now
        for message in heapq.merge(video(), sound(), key=lambda each: each.due):
            due = self._due(message.due, now)
            last = last + 1e-4 if due <= last else due + dice.expovariate(1 / 0.005)
            yield message._replace(due=last)

    @property
    def _speed(self):
        flaw = self.scenario.flaw
        return self.scenario.factor if flaw in ("slow", "fast", "creep") else flaw != "stuck"

    def _clock(self, time):
        scenario = self.scenario
        jumps = time // 11.5 * scenario.factor if scenario.flaw == "jump" else 0
        return time * self._speed + jumps

    def _is_paused(self, time):
        """A pause ends with a keyframe. Where frames are reordered, it begins at one too."""
        group = self.scenario.group / self.scenario.fps
        return any(
            kind == "pause" and start // group * group <= time + 1e-6 < end // group * group
            for kind, start, end in self.scenario.link
        )

    def _due(self, time, now):
        stalls = (
            s.end for s in self.scenario.link if s.kind == "stall" and s.start <= time < s.end
        )
        return max(next(stalls, time), now)
