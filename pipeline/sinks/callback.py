"""A function of the application that runs the pipeline."""

import time

from pipeline.config.output import OutputConfig
from pipeline.core.errors import PipelineError, Stopped
from pipeline.core.picture import Delivery
from pipeline.sinks.base import Sink, SinkContext
from pipeline.sinks.headers import HeaderWriter
from pipeline.wire.message import Message
from scaler import Frame


class CallbackSink(Sink[Delivery]):
    """Calls the function with a `Message` for each frame."""

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        self._headers = HeaderWriter(context.name)
        self._next = 0
        self._canvas: Frame | None = None

    def canvas(self) -> Frame:
        assert self.plan.target
        self._canvas = Frame.empty(self.plan.target.shape.size, self.plan.target.shape.format)
        return self._canvas

    def write(self, delivery: Delivery) -> None:
        assert self.config.callback
        header = self._headers.frame(delivery, self.plan)
        missed, self._next = delivery.seq - self._next, delivery.seq + 1
        # Its own, which the application may keep or change.
        frame = delivery.frame if delivery.frame is self._canvas else delivery.frame.copy()
        self._canvas, now = None, time.perf_counter_ns()
        message = Message(
            header, frame, endpoint=None, topic=header.stream, missed=missed, received_ns=now
        )
        try:
            self.config.callback(message)
        except Stopped:
            raise
        except BaseException as error:  # even sys.exit, which would end only this thread
            raise PipelineError(f"the callback raised {error!r}") from error
