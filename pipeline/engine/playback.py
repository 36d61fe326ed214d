"""Plays a source: looped or reconnected, stamped, paced and limited."""

import math
import time
from contextlib import closing
from functools import lru_cache

from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.errors import ConfigError, Stopped, as_failure
from pipeline.core.info import UNKNOWN, SourceInfo
from pipeline.core.packet import Items, Packet
from pipeline.core.picture import SQUARE, Picture
from pipeline.core.plan import LONGEST_PAUSE, Pace, SourcePlan
from pipeline.core.timeline import Timeline
from pipeline.media.tls import is_encrypted
from pipeline.sources import read_source
from pipeline.sources.base import ReplanError, SourceContext
from pipeline.steps.trim import Trim
from pipeline.steps.turn import rotate
from scaler import Color

_FIRST_BACKOFF = 0.25
_STEADY_SECONDS = 1.0  # a connection that lasts this long starts the backoff afresh
_MOST_LATE = 0.25  # seconds; beyond this, late frames no longer come in a burst
_CATCH_UP, _MOST_BEHIND = 0.25, 30.0  # a share of each frame's time, and seconds


class Playback:
    def __init__(self, config: SourceConfig, context: SourceContext) -> None:
        self._config, self._context = config, context
        self._left = config.frames or math.inf
        self.is_cut = False  # it has ended before its source did

    def items(self) -> Items:
        """Each has its time on the stream's timeline. Close it on the thread that reads it."""
        config, context, plan = self._config, self._context, self._context.plan
        has_chosen = config.verify_tls is not None or "tls_verify" in (config.options or {})
        if is_encrypted(config.path or "") and not has_chosen:
            template = (
                "the certificate of %s is not checked; set source.verify_tls to true or false"
            )
            context.log.warning(template, config.label)
        stated = Color(config.matrix, config.range, config.siting)
        is_stated, is_turned = any(stated), bool(config.rotate or config.flip)
        pacer = Pacer(context, plan.is_live and config.is_url) if plan.pace is Pace.CLOCK else None
        timeline = Timeline(plan.is_live and not pacer)
        info, shift = UNKNOWN, 0.0  # from this reading's clock to the stream's

        @lru_cache(maxsize=1)
        def shifted(found: SourceInfo) -> SourceInfo:
            start = None if found.sound_start is None else found.sound_start + shift
            chapters = (
                c._replace(start=c.start + shift, end=c.end + shift) for c in found.chapters
            )
            return structs.replace(found, sound_start=start, chapters=tuple(chapters))

        with closing(self._reconnecting() if plan.reconnects else self._looping()) as items:
            asked = time.monotonic_ns()
            for item in items:
                now = time.monotonic_ns()
                if isinstance(item, Packet):
                    item.time, item.info = item.clock + shift, shifted(item.info)
                    item.captured_ns = time.time_ns() - (now - item.started_ns)
                    yield item
                    continue
                item.read_ns = now - (item.started_ns or asked)
                item.time = timeline.advance(item, now / 1e9)
                if item.info is not info:
                    info, shift = item.info, item.time - (item.clock or 0)
                item.info = shifted(item.info)
                if pacer:
                    pacer.wait_for(item)
                    now = time.monotonic_ns()
                item.started_ns = now - item.read_ns
                item.captured_ns = item.captured_ns or time.time_ns() - item.read_ns
                if is_stated and item.frame:
                    item.frame.color = stated.over(item.frame.color)
                if not config.use_aspect:
                    item.pixel_aspect = SQUARE
                if is_turned and item.frame:
                    rotate(item, config.rotate or 0, config.flip)
                yield item
                context.check()
                asked = time.monotonic_ns()

    def _looping(self) -> Items:
        """One reading of the source or, with `loop`, one after another."""
        config, context, shift = self._config, self._context, 0.0
        while self._left:
            trim, first, end = Trim(context.plan, self._left, config.label, context.log), None, 0.0
            try:
                with closing(trim.apply(read_source(config, context))) as items:
                    if not config.loop:
                        yield from items
                        return
                    for item in items:
                        if isinstance(item, Picture) and item.pts is not None:
                            first = item.pts if first is None else first
                            item.pts += shift
                            end = item.pts + item.period
                        yield item
            finally:
                self._left -= trim.count
                self.is_cut = trim.is_cut
            shift = end - (first or 0)  # pts goes on rising

    def _reconnecting(self) -> Items:
        """Readings without end, with a growing pause after each that fails."""
        config, context = self._config, self._context
        import random

        stats, backoff = context.stats, _FIRST_BACKOFF
        while True:
            connected = None
            try:
                with closing(self._looping()) as items:
                    for item in items:
                        if connected is None:
                            context.check()
                            connected, stats.state = time.monotonic(), "running"
                            context.log.info("receiving from %s", config.label)
                        yield item
                cause = f"{config.label} ended"
            except (ConfigError, Stopped):
                raise
            except Exception as error:  # whatever a camera's data leads to, it may pass
                if isinstance(error, ReplanError) and not stats.frames:
                    raise
                cause = str(as_failure(error, config.label))
            if not self._left:
                return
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


class Pacer:
    """Holds each picture back until its time."""

    def __init__(self, context: SourceContext, catches_up: bool) -> None:
        """A live playlist has to make up for its downloads, or its segments would expire."""
        self._context, self._catches_up = context, catches_up
        self._due = self._time = self._behind = 0.0

    def wait_for(self, picture: Picture) -> None:
        step = min(picture.time - self._time, max(LONGEST_PAUSE, picture.period))
        gained = min(self._behind, step * _CATCH_UP)
        self._due, self._behind = self._due + step - gained, self._behind - gained
        self._time, early = picture.time, self._due - time.monotonic()
        if early > 0:
            self._context.sleep(early)
        elif -early > _MOST_LATE:
            self._due -= early
            if self._catches_up and picture.time:
                self._behind = min(self._behind - early, _MOST_BEHIND)


def expected_frames(config: SourceConfig, plan: SourcePlan, info: SourceInfo) -> int | None:
    """How many frames a run will take from this source, if that is known."""
    length, demand = None if config.loop or plan.is_live else info.length, plan.demand
    if length and info.rate and (demand.start or demand.end < math.inf):
        length = math.ceil(min(length, demand.end * info.rate)) - math.ceil(
            demand.start * info.rate
        )
    return min(
        filter(None, (config.frames, None if demand.keyframes_only else length)), default=None
    )
