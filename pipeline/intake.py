"""A source as a stream takes it in: looped or reconnected, stamped, paced and limited."""

import random
import time
from contextlib import closing
from itertools import islice

from pipeline.config.source import SourceConfig
from pipeline.context import Context
from pipeline.errors import ConfigError, PipelineError, Stopped, as_failure
from pipeline.picture import SQUARE, Picture, Pictures
from pipeline.sources import read_source
from pipeline.sources.tls import is_unverified_by_default
from scaler import Color

_FIRST_BACKOFF = 0.25
_STEADY_SECONDS = 1.0  # a connection that lasts this long starts the backoff afresh
_LONGEST_GAP = 3600.0  # a pts that jumps further is broken, not late
_LONGEST_PAUSE = 5.0  # that pacing makes for a gap
_MOST_LATE = 0.25  # beyond this, pacing stops trying to catch up


def intake(config: SourceConfig, context: Context) -> Pictures:
    is_paced, is_realtime = config.is_paced, config.is_realtime
    context.stats.expected = config.frames
    if is_unverified_by_default(config):
        template = "the certificate of %s is not checked; set source.verify_tls to true or false"
        context.log.warning(template, config.label)
    stated = Color(config.matrix, config.range, config.siting)
    is_stated = any(stated)
    timeline, pacer = Timeline(config.is_live and not is_realtime), Pacer(context)
    can_reopen = config.is_live and config.path != "-"
    with closing((_reconnecting if can_reopen else _looping)(config, context)) as pictures:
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
            picture.paced |= is_paced
            if is_stated:
                picture.frame.color = stated.over(picture.frame.color)
            if not config.use_aspect:
                picture.pixel_aspect = SQUARE
            yield picture
            context.check()
            asked = time.monotonic_ns()


class Timeline:
    """Follows pts where it can be trusted; else the frame rate, or a live source's arrivals."""

    def __init__(self, is_live: bool) -> None:
        self._is_live = is_live
        self._time = self._arrival = self._debt = 0.0
        self._pts: float | None = None
        self._has_begun = False

    def advance(self, picture: Picture, arrival: float) -> float:
        pts, waited = picture.pts, arrival - self._arrival
        step = -1.0 if pts is None or self._pts is None else pts - self._pts
        if self._is_live:
            if step <= 0 or abs(step - waited) > _LONGEST_PAUSE:  # as after a reconnect
                step = max(waited, 0.001)
        elif not 0 < step <= _LONGEST_GAP:
            # Time borrowed for a repeated or misplaced pts is paid back, or the clip would grow.
            is_slip = pts is not None and self._pts is not None and -1 < step <= 0
            self._debt = self._debt + picture.period - step if is_slip else 0.0
            step = picture.period
        elif self._debt:
            repaid = min(self._debt, step - min(step, picture.period) / 2)
            self._debt, step = self._debt - repaid, step - repaid
        self._time += step * self._has_begun
        self._pts, self._arrival, self._has_begun = pts, arrival, True
        return self._time


class Pacer:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._due = self._time = 0.0

    def wait_for(self, picture: Picture) -> None:
        self._due += min(picture.time - self._time, max(_LONGEST_PAUSE, picture.period))
        self._time, early = picture.time, self._due - time.monotonic()
        if early > 0:
            self._context.sleep(early)
        elif -early > _MOST_LATE:
            self._due -= early


def _looping(config: SourceConfig, context: Context) -> Pictures:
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


def _reconnecting(config: SourceConfig, context: Context) -> Pictures:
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
