"""Another pipeline's stream."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from fractions import Fraction
from functools import partial

from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.info import SourceInfo
from pipeline.core.logs import counted
from pipeline.core.packet import Decoder, Packet
from pipeline.core.picture import Chooser, Picture
from pipeline.core.plan import Opening, SourcePlan
from pipeline.sources.base import Packets, RawDecoder, Source, SourceContext
from pipeline.wire.message import Message
from pipeline.wire.subscribe.subscriber import Subscriber

_Messages = Generator[Message, None, None]


class ZmqSource(Source):
    """Opening it waits for the first message, which says whether the publisher waits for us."""

    def __init__(self, config: SourceConfig, opening: Opening, context: SourceContext) -> None:
        self._config, self._messages = config, _checked(config, opening, context)
        if (first := next(self._messages, None)) is None:
            raise PipelineError(f"{config.label} has no frames")
        self._all, pts = itertools.chain(iter([first]), self._messages), first.pts
        is_paced, is_timed = first.header.delivery == "latest", pts is not None
        self.info = SourceInfo(
            rate=self._rate_of(first), is_paced=is_paced, has_timestamps=is_timed, origin=pts or 0
        )

    def make_decoder(self, plan: SourcePlan, chooser: Chooser | None) -> Decoder:
        return RawDecoder(None)  # the pixels have come anyway

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        info, fps = self.info, None
        for message in self._all:
            on_read()
            if message.header.fps != fps:
                info, fps = structs.replace(info, rate=self._rate_of(message)), message.header.fps
            fill = partial(_fill, message)
            yield Packet(fill, 0, info, 0.0, pts=message.pts, started_ns=message.received_ns)

    def close(self) -> None:
        self._messages.close()

    def _rate_of(self, message: Message) -> Fraction | None:
        return self._config.fps or (Fraction(*message.header.fps) if message.header.fps else None)


def _fill(message: Message, picture: Picture) -> list[Picture]:
    picture.frame, picture.captured_ns = message.frame, message.header.captured_ns
    picture.pixel_aspect = message.geometry.pixel_aspect
    picture.color_metadata = ColorMetadata(peak=message.frame.peak_nits)
    return [picture]


def _checked(config: SourceConfig, opening: Opening, context: SourceContext) -> _Messages:
    """Give one topic's messages, and fail where they do not make up one whole stream."""
    topic, runs, follows = config.topic, deque[str](maxlen=8), opening.follows_runs
    with closing(_messages(config, follows, context)) as messages:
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
    first: Message, is_second: bool, config: SourceConfig, opening: Opening, context: SourceContext
) -> None:
    """Check the first message that comes of a lossless job's run."""
    if is_second:
        raise PipelineError(f"{config.zmq} began another job before the first had ended")
    problem = f"joined {config.zmq} late, and lacks its first {counted(first.seq, 'frame')}"
    if first.seq and opening.needs_start:
        raise PipelineError(f"{problem}; start both again, or take the rest with live: true")
    if first.seq:
        context.log.warning("%s", problem)


def _broken(config: SourceConfig, missed: int) -> PipelineError:
    return PipelineError(
        f"the lossless job on {config.zmq} lost {counted(missed, 'frame')} on the way"
    )


def _messages(config: SourceConfig, follows: bool, context: SourceContext) -> _Messages:
    assert config.zmq
    keys, stats = config.curve.keys() if config.curve else None, context.stats
    missed_before, damaged_before = stats.missed, stats.damaged
    context.log.info("waiting for frames from %s", config.zmq)
    is_job, count = False, 0
    binds, heard = bool(config.bind), time.monotonic()
    with Subscriber(config.zmq, config.topic, bind=binds, curve=keys, follow=follows) as source:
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
