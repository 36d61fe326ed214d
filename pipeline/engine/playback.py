"""Plays a source: looped or reconnected, stamped, paced and limited."""

import random
import time
from contextlib import closing
from itertools import islice

from pipeline.config.source import SourceConfig
from pipeline.core.errors import ConfigError, PipelineError, Stopped, as_failure
from pipeline.core.picture import SQUARE, Picture, Pictures, SourceInfo
from pipeline.core.plan import Pace, SourcePlan
from pipeline.core.timeline import LONGEST_PAUSE, Timeline
from pipeline.sources import read_source
from pipeline.sources.base import SourceContext
from pipeline.sources.tls import is_unverified_by_default
from scaler import Color

_FIRST_BACKOFF = 0.25
_STEADY_SECONDS = 1.0  # a connection that lasts this long starts the backoff afresh
_MOST_LATE = 0.25  # beyond this, pacing stops trying to catch up


def play(config: SourceConfig, context: SourceContext) -> Pictures:
    plan = context.plan
    is_realtime = plan.pace is Pace.CLOCK
    if is_unverified_by_default(config):
        template = "the certificate of %s is not checked; set source.verify_tls to true or false"
        context.log.warning(template, config.label)
    stated = Color(config.matrix, config.range, config.siting)
    is_stated = any(stated)
    timeline, pacer = Timeline(plan.is_live and not is_realtime), Pacer(context)
    with closing((_reconnecting if plan.reconnects else _looping)(config, context)) as pictures:
        asked = time.monotonic_ns()
        for picture in islice(pictures, config.frames):
            now = time.monotonic_ns()
            picture.read_ns = now - (picture.started_ns or asked)
            picture.time = timeline.advance(picture, now / 1e9)
            if is_realtime:
                pacer.wait_for(picture)
                now = time.monotonic_ns()
            picture.started_ns = now - picture.read_ns
            picture.captured_ns = picture.captured_ns or time.time_ns() - picture.read_ns
            if is_stated:
                picture.frame.color = stated.over(picture.frame.color)
            if not config.use_aspect:
                picture.pixel_aspect = SQUARE
            yield picture
            context.check()
            asked = time.monotonic_ns()


class Pacer:
    """Holds each picture back until its time."""

    def __init__(self, context: SourceContext) -> None:
        self._context = context
        self._due = self._time = 0.0

    def wait_for(self, picture: Picture) -> None:
        self._due += min(picture.time - self._time, max(LONGEST_PAUSE, picture.period))
        self._time, early = picture.time, self._due - time.monotonic()
        if early > 0:
            self._context.sleep(early)
        elif -early > _MOST_LATE:
            self._due -= early


def expected_frames(config: SourceConfig, plan: SourcePlan, info: SourceInfo) -> int | None:
    """How many frames a run will take from this source, if that is known."""
    limits = (config.frames, None if config.loop or plan.is_live else info.length)
    return min(filter(None, limits), default=None)


def _looping(config: SourceConfig, context: SourceContext) -> Pictures:
    """One reading of the source or, with `loop`, one after another."""
    shift = 0.0
    while True:
        first = last = None
        with closing(read_source(config, context)) as pictures:
            for last in pictures:
                if last.pts is not None:
                    first = last.pts if first is None else first
                    last.pts += shift
                yield last
        if last is None:
            raise PipelineError(f"{config.label} has no frames")
        if not config.loop:
            return
        if first is not None and last.pts is not None:  # pts goes on rising
            shift = last.pts + last.period - first


def _reconnecting(config: SourceConfig, context: SourceContext) -> Pictures:
    """Readings without end, with a growing pause after each that fails."""
    stats, backoff = context.stats, _FIRST_BACKOFF
    while True:
        connected = None
        try:
            with closing(_looping(config, context)) as pictures:
                for picture in pictures:
                    if connected is None:
                        context.check()
                        connected, stats.state = time.monotonic(), "running"
                        context.log.info("receiving from %s", config.label)
                    yield picture
            cause = f"{config.label} ended"
        except (ConfigError, Stopped):
            raise
        except Exception as error:  # whatever a camera's data leads to, it may pass
            cause = str(as_failure(error, config.label))
        context.check()  # a read may outlast its stream, whose last state must stand
        if connected and time.monotonic() - connected > _STEADY_SECONDS:
            backoff = _FIRST_BACKOFF
        # Jitter keeps the cameras behind one switch from all coming back in step.
        pause = min(backoff, config.max_backoff) * random.uniform(0.5, 1)
        backoff = min(2 * backoff, config.max_backoff)
        stats.state, stats.error = "reconnecting", cause
        context.log.warning("%s; trying again in %.1f s", stats.error, pause)
        context.sleep(pause)
        stats.reconnects += 1
