"""What a single file and a recording in segments have in common."""

import math
from abc import abstractmethod
from collections import deque

from pipeline.config.output import OutputConfig
from pipeline.core.color_metadata import LOST_PROFILE, ColorMetadata
from pipeline.core.errors import explained
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery, Shape, SourceInfo
from pipeline.core.timeline import ROUNDING
from pipeline.sinks.base import Dropped, Sink, SinkContext
from pipeline.sinks.files import make_writer

_MOST_SOUND = 2000  # packets that wait for their pictures, which is most of a minute


class WriterSink(Sink):
    """Its frames are pictures or, for a copy, the video's packets.

    Sound is read ahead of the pictures, so it waits here for them: it may belong in the next
    segment, or lie beyond the end. Subtitles go the same way.
    """

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        self._explained = explained(f"write {config.label}")
        self._writer = make_writer(config, context.log, context.stats)
        self._sound: deque[Packet] = deque()
        self._next_seq, self._copy_end = 0, 0.0
        self._loss: Dropped | None = None  # why a copy waits for a keyframe

    @abstractmethod
    def _write_frame(self, frame: Delivery | Packet) -> None:
        """It first calls `_write_sound` for what lies before, in the file where that belongs."""

    @abstractmethod
    def _make_room(self) -> None:
        """Too much sound is waiting. Write or drop some, if its place is known."""

    def nearest(self, shape: Shape) -> Shape:
        return self._writer.nearest(shape)

    def warn_of_losses(self, shape: Shape, color_metadata: ColorMetadata) -> None:
        if color_metadata.has_wide_profile:
            self.context.log.warning(LOST_PROFILE, self.config.label)
        self._writer.warn_of_losses(shape, color_metadata)

    def check_copy(self, info: SourceInfo) -> None:
        self._writer.check_copy(info)

    def write(self, delivery: Delivery) -> None:
        self._write_frame(delivery)

    def write_packet(self, packet: Packet) -> None:
        if not packet.is_video:
            self._sound.append(packet)
            if len(self._sound) > _MOST_SOUND:
                self._make_room()
            return
        if packet.seq != self._next_seq:
            self._loss = self._loss or Dropped("slow_output")
        self._next_seq = packet.seq + 1
        if self._loss and not packet.is_keyframe:  # it depends on what was lost
            raise Dropped(self._loss.reason, self._loss.error)
        try:
            self._write_frame(packet)
        except Dropped as loss:
            self._loss = Dropped(loss.reason, loss.error)
            raise
        self._loss, self._copy_end = None, max(self._copy_end, packet.time + packet.duration)

    def _write_sound(self, until: float) -> None:
        while self._sound and self._sound[0].time < until - ROUNDING:
            self._writer.write_sound(self._sound.popleft())

    def _finish_last_file(self) -> None:
        end = self._copy_end if self.plan.copies else self.extent.end
        if self.extent.is_cut:  # several tracks are not in one order
            self._sound = deque(packet for packet in self._sound if packet.time < end - ROUNDING)
        self._write_sound(math.inf)
        self._writer.finish(end)
