"""Frames that go as packets of video, or as their source's planes, for a subscriber to finish."""

from abc import abstractmethod
from functools import partial
from typing import TYPE_CHECKING, Any

from pipeline.config.output import OutputConfig
from pipeline.core.coded import Coded
from pipeline.core.errors import PipelineError
from pipeline.core.info import Shape
from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.sinks.base import Dropped, Ending, SinkContext
from pipeline.sinks.publish.native import ZmqSink
from pipeline.wire.header import FrameHeader, Packets, encode_header
from pipeline.wire.publish.state import Dependent
from pipeline.wire.recipe import Recipe
from pipeline.wire.units import pack_units

if TYPE_CHECKING:
    from pipeline.sinks.publish.h264 import SharedEncoder


class PacketSink(ZmqSink):
    """Sends with each frame the packets that its subscribers do not have yet."""

    _series, _next = -1, 0  # the first packet that has not been sent
    _lost: tuple[int, int] | None = None  # the series and keyframe of a frame that found no room

    @abstractmethod
    def header(self, delivery: Delivery, is_entry: bool, **more: Any) -> FrameHeader:
        """A subscriber can begin with an entry, which must then say all that it needs."""

    def send_packets(self, delivery: Delivery, coded: Coded) -> None:
        if self._lost == (coded.series, coded.start):  # the link would only fall further behind
            self.skip(delivery.seq)
            return
        goes_on = coded.series == self._series and self._next >= coded.first
        if not goes_on and coded.first > coded.start:
            if not self.plan.allows_gaps:
                raise PipelineError(
                    f"{self.config.label}: too much lies between two frames to send"
                )
            raise Dropped("no_keyframe")
        parts = Dependent(self._parts(delivery, coded, self._next if goes_on else coded.start))
        if coded.first <= coded.start:
            parts.alone = partial(self._parts, delivery, coded, coded.start)
        self._series, self._next = coded.series, max(coded.end, self._next * goes_on)
        if not self.topic.send(parts, delivery.seq):
            self._series, self._lost = -1, (coded.series, coded.start)

    def _parts(self, delivery: Delivery, coded: Coded, first: int) -> list[Any]:
        units = coded.units_from(first := min(first, coded.end))
        more: dict[str, Any] = {
            "packets": Packets(coded.series, first, coded.start, coded.pts, coded.is_last)
        }
        if is_entry := any(unit.is_keyframe for unit in units):
            more["video"] = coded.video
        header = encode_header(self.header(delivery, is_entry, **more))
        return [self.topic.prefix, header, pack_units(units)]


class SourceSink(PacketSink):
    """Sends each frame in its smallest exact form."""

    def write(self, delivery: Delivery) -> None:
        if delivery.is_finished:
            super().write(delivery)
        elif coded := delivery.source.coded:
            self.send_packets(delivery, coded)
        else:
            header = encode_header(self.header(delivery, True))
            self.topic.send([self.topic.prefix, header, self.payload(delivery)], delivery.seq)

    def header(self, delivery: Delivery, is_entry: bool, **more: Any) -> FrameHeader:
        assert self.plan.target
        if is_entry:
            more["recipe"] = Recipe.of(self.plan.target, delivery.source)
        return self._headers.unfinished(delivery, self.plan, **more)


class H264Sink(PacketSink):
    """Sends the scaled frames through an encoder, which outputs that want the same all share."""

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        from pipeline.sinks.publish import h264

        super().__init__(config, context)
        self._choice = h264.choose(config, context.log)
        self._encoder: SharedEncoder | None = None

    def nearest(self, shape: Shape) -> Shape:
        return self._choice.nearest(shape)

    def open(self, plan: OutputPlan) -> None:
        self._encoder = self._choice.shared(plan, self.context)
        super().open(plan)

    def write(self, delivery: Delivery) -> None:
        assert self._encoder
        if not (coded := self._encoder.encode(delivery)):
            raise Dropped("slow_output")
        self.send_packets(delivery, coded)

    def header(self, delivery: Delivery, is_entry: bool, **more: Any) -> FrameHeader:
        return self._headers.frame(delivery, self.plan, "h264", **more)

    def close(self, ending: Ending) -> None:
        self._encoder = None
        super().close(ending)
