"""The clock of a source that sends each frame as it is taken."""

import math
from collections.abc import Iterable, Iterator

from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.plan import LONGEST_PAUSE, ClockKind
from pipeline.steps.clock.audio import AudioClock
from pipeline.steps.clock.locate import Locator
from pipeline.steps.clock.video import BURST_WAIT, VideoClock

_WINDOW_NS = 1e9
_MOST_HELD = 500  # packets, at the start of a connection


class CameraClock:
    """Keeps the timeline with the time of day, and the audio with the video."""

    def __init__(self, kind: ClockKind, log: Log, label: str) -> None:
        self._video, self._log, self._label = VideoClock(kind, log, label), log, label
        self._audio: dict[int, AudioClock] = {}
        self._least: dict[int, float] = {}  # each track's least lateness in the present window
        self._window_ns = 0

    @property
    def epoch(self) -> float | None:
        return self._video.epoch

    def stamp(self, packets: Iterable[Packet], start: float = 0.0) -> Iterator[Packet]:
        self._audio, self._least = {}, {}
        located = map(Locator(is_camera=True).locate, packets)
        opening: list[Packet] = []
        try:
            self._gather(located, opening)
        except Exception:  # what has come is not lost with the connection
            yield from self._begin(opening)
            raise
        yield from self._begin(opening)
        for packet in located:
            yield self._place_audio(packet) if packet.track else self._place_video(packet)

    def _gather(self, packets: Iterator[Packet], opening: list[Packet]) -> None:
        """Read up to the video's first packet and, at a reconnect, on through its first burst.

        The length of that says how old the first frame is, and so how long the outage was.
        """
        last = None  # the arrival of the video's last packet
        for packet in packets:
            opening.append(packet)
            if packet.track:
                if last is None:
                    del opening[:-_MOST_HELD]
                continue
            has_waited = last is not None and packet.started_ns - last > BURST_WAIT * 1e9
            is_worth_it = self.epoch is not None and packet.info.has_timestamps
            if has_waited or len(opening) > _MOST_HELD or not is_worth_it:
                return
            last = packet.started_ns

    def _begin(self, opening: list[Packet]) -> Iterator[Packet]:
        if not (video := [packet for packet in opening if not packet.track]):
            return
        leads = [each.time - each.delay - each.started_ns / 1e9 for each in video[:-1] or video]
        longest = min(sum(each.duration for each in video), LONGEST_PAUSE)
        self._video.begin(video[0], age=min(max(leads) - leads[0], longest))
        self._window_ns = video[0].started_ns
        yield video[0]
        for packet in opening:
            if packet is not video[0]:
                yield self._place_audio(packet) if packet.track else self._place_video(packet)

    def _place_video(self, packet: Packet) -> Packet:
        if packet.started_ns - self._window_ns >= _WINDOW_NS:
            self._window_ns = packet.started_ns
            self._close_window()
        self._video.place(packet)
        self._least[0] = min(self._least.get(0, math.inf), self._video.lateness)
        return packet

    def _place_audio(self, packet: Packet) -> Packet:
        if not (audio := self._audio.get(track := packet.track)):
            audio = self._audio[track] = AudioClock(self._video, packet.info)
        audio.place(packet)
        self._least[track] = min(self._least.get(track, math.inf), audio.lateness)
        return packet

    def _close_window(self) -> None:
        least, self._least = self._least, {}
        if (videos := least.pop(0, None)) is None:
            return
        self._video.settle(videos)
        for track, lateness in least.items():
            if moved := self._audio[track].settle(lateness, videos):
                template = "the sound of %s has drifted from its video, and is moved by %+.2f s"
                self._log.warning(template, self._label, moved)
