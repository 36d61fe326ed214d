"""Another pipeline's stream."""

import time
from fractions import Fraction

from pipeline.config.source import SourceConfig
from pipeline.context import STOP_POLL, Context
from pipeline.errors import PipelineError
from pipeline.picture import Picture, Pictures
from pipeline.wire.subscriber import Subscriber


def subscribe(config: SourceConfig, context: Context) -> Pictures:
    assert config.zmq
    keys = config.curve.keys() if config.curve else None
    stream, heard, stats = config.topic, time.monotonic(), context.stats
    missed_before, bad_before = stats.missed, stats.damaged
    context.log.info("waiting for frames from %s", config.zmq)
    with Subscriber(
        config.zmq, stream, bind=bool(config.bind), curve=keys, follow=config.is_live
    ) as subscriber:
        while True:
            context.check()
            try:
                message = subscriber.receive(timeout=STOP_POLL)
            except TimeoutError:
                if config.timeout and time.monotonic() - heard > config.timeout:
                    raise PipelineError(
                        f"{config.zmq} sent nothing for {config.timeout:g} s"
                    ) from None
                continue
            finally:
                stats.missed = missed_before + subscriber.missed
                stats.damaged = bad_before + subscriber.bad
            if message is None:
                return
            if message.topic != (stream := stream or message.topic):
                found = f"{stream} and {message.topic}"
                raise PipelineError(f"{config.zmq} has streams {found}; choose one with topic")
            if message.missed:
                context.log.warning("%s: missed %d frames", config.zmq, message.missed)
            header = message.header
            yield Picture(
                message.frame,
                message.pts,
                config.fps or (Fraction(*header.fps) if header.fps else None),
                message.geometry.pixel_aspect,
                paced=header.delivery == "latest",
                started_ns=message.received_ns,
                captured_ns=header.captured_ns,
            )
            heard = time.monotonic()
