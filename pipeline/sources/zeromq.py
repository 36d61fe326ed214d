"""Another pipeline's stream."""

import time
from collections import deque
from collections.abc import Generator
from contextlib import closing
from fractions import Fraction

from pipeline.config.source import SourceConfig
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.info import SourceInfo
from pipeline.core.logs import counted
from pipeline.core.picture import Picture, Pictures
from pipeline.sources.base import SourceContext
from pipeline.wire.message import Message
from pipeline.wire.subscribe.subscriber import Subscriber

_LATEST, _LOSSLESS = SourceInfo(is_paced=True), SourceInfo(is_paced=False)


def subscribe(config: SourceConfig, context: SourceContext) -> Pictures:
    topic, runs = config.topic, deque[str](maxlen=8)
    with closing(_messages(config, context)) as messages:
        for message in messages:
            header, topic = message.header, topic or message.topic
            if message.topic != topic:
                found = f"{topic} and {message.topic}"
                raise ConfigError(f"{config.zmq} has streams {found}; choose one with source.topic")
            if header.run not in runs:
                if header.is_of_a_job and not context.plan.is_live:
                    _check_start(message, bool(runs), config, context)
                runs.append(header.run)
            elif header.run != runs[-1]:
                raise ConfigError(f"two publishers on {config.zmq} use the topic {topic}")
            if message.missed and header.is_of_a_job and not context.plan.is_live:
                raise _broken(config, message.missed)
            if message.missed:
                context.log.warning("%s: missed %d frames", config.zmq, message.missed)
            yield Picture(
                message.frame,
                message.pts,
                config.fps or (Fraction(*header.fps) if header.fps else None),
                message.geometry.pixel_aspect,
                info=_LATEST if header.delivery == "latest" else _LOSSLESS,
                started_ns=message.received_ns,
                captured_ns=header.captured_ns,
            )


def _check_start(
    first: Message, is_second: bool, config: SourceConfig, context: SourceContext
) -> None:
    """Of a lossless job's run."""
    if is_second:
        raise PipelineError(f"{config.zmq} began another job before the first had ended")
    if first.seq:
        context.log.warning(
            "joined %s late, and lacks its first %s", config.zmq, counted(first.seq, "frame")
        )


def _broken(config: SourceConfig, missed: int) -> PipelineError:
    return PipelineError(
        f"the lossless job on {config.zmq} lost {counted(missed, 'frame')} on the way"
    )


def _messages(config: SourceConfig, context: SourceContext) -> Generator[Message, None, None]:
    assert config.zmq
    keys, stats = config.curve.keys() if config.curve else None, context.stats
    missed_before, damaged_before = stats.missed, stats.damaged
    context.log.info("waiting for frames from %s", config.zmq)
    is_job, count = False, 0
    binds, heard = bool(config.bind), time.monotonic()
    with Subscriber(
        config.zmq, config.topic, bind=binds, curve=keys, follow=context.plan.is_live
    ) as source:
        while not config.timeout or time.monotonic() - heard < config.timeout:
            context.check()
            try:
                message = source.receive(timeout=STOP_POLL)
            except TimeoutError:
                continue
            finally:
                stats.missed, stats.damaged = (
                    missed_before + source.missed,
                    damaged_before + source.damaged,
                )
            if message is None:
                if is_job and source.missed:  # its last ones
                    raise _broken(config, source.missed)
                return
            is_job, count = message.header.is_of_a_job, count + 1
            try:
                yield message
            except GeneratorExit:
                if count == config.frames and not context.stop.is_set():
                    source.confirm()
                raise
            heard = time.monotonic()
    raise PipelineError(f"{config.zmq} sent nothing for {config.timeout:g} s")
