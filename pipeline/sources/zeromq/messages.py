"""One topic's messages, for as long as they make up one whole stream."""

import time
from collections import deque
from collections.abc import Generator
from contextlib import closing

from pipeline.config.source import SourceConfig
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.logs import counted
from pipeline.core.plan import Opening
from pipeline.sources.base import SourceContext
from pipeline.wire.subscribe.intake import Intake, Received

_Messages = Generator[Received, None, None]


def messages_of(config: SourceConfig, opening: Opening, context: SourceContext) -> _Messages:
    topic, runs, follows = config.topic, deque[str](maxlen=8), opening.follows_runs
    with closing(_receive(config, opening, context)) as messages:
        for message in messages:
            header, topic = message.header, topic or message.topic
            if message.topic != topic:
                found = f"{topic} and {message.topic}"
                raise ConfigError(f"{config.zmq} has streams {found}; choose one with source.topic")
            if header.run not in runs:
                if header.is_of_a_job and not follows:
                    _check_start(message, bool(runs), config, opening, context)
                runs.append(header.run)
            elif header.run != runs[-1]:
                raise ConfigError(f"two publishers on {config.zmq} use the topic {topic}")
            if message.missed and header.is_of_a_job and not follows:
                raise _broken(config, message.missed)
            if message.missed:
                context.log.warning("%s: missed %d frames", config.zmq, message.missed)
            yield message


def _check_start(
    first: Received, is_second: bool, config: SourceConfig, opening: Opening, context: SourceContext
) -> None:
    """Check the first message that comes of a lossless job's run."""
    if is_second:
        raise PipelineError(f"{config.zmq} began another job before the first had ended")
    problem = f"joined {config.zmq} late, and lacks its first {counted(first.header.seq, 'frame')}"
    if first.header.seq and opening.needs_start:
        raise PipelineError(f"{problem}; start both again, or take the rest with live: true")
    if first.header.seq:
        context.log.warning("%s", problem)


def _broken(config: SourceConfig, missed: int) -> PipelineError:
    return PipelineError(
        f"the lossless job on {config.zmq} lost {counted(missed, 'frame')} on the way"
    )


def _receive(config: SourceConfig, opening: Opening, context: SourceContext) -> _Messages:
    assert config.zmq
    keys, stats = config.curve.keys() if config.curve else None, context.stats
    missed_before, damaged_before = stats.missed, stats.damaged
    context.log.info("waiting for frames from %s", config.zmq)
    is_job, count = False, 0
    heard = time.monotonic()
    with Intake(
        config.zmq,
        config.topic,
        keys,
        binds=bool(config.bind),
        follows=opening.follows_runs,
        keeps_packets=opening.takes_packets,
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
