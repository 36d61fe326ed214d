"""A function of the application that runs the pipeline."""

import time

from pipeline.config.output import OutputConfig
from pipeline.config.source import SourceConfig
from pipeline.context import Context
from pipeline.errors import PipelineError
from pipeline.picture import Delivery
from pipeline.sinks.base import Sink
from pipeline.sinks.headers import HeaderWriter
from pipeline.wire.message import Message


class CallbackSink(Sink):
    def __init__(self, config: OutputConfig, source: SourceConfig, context: Context) -> None:
        super().__init__(config, source, context)
        self._headers = HeaderWriter(context.name, "raw")
        self._next = 0

    def write(self, delivery: Delivery) -> None:
        assert self.config.callback
        header = self._headers.frame(delivery, self.config.delivery_for(delivery.source.paced))
        missed, self._next = delivery.seq - self._next, delivery.seq + 1
        # A copy, which the application may keep or change.
        frame, now = delivery.frame.copy(), time.monotonic_ns()
        message = Message(
            header, frame, endpoint=None, topic=header.stream, missed=missed, received_ns=now
        )
        try:
            self.config.callback(message)
        except BaseException as error:  # even sys.exit, which would end only this thread
            raise PipelineError(f"the callback raised {error!r}") from error
