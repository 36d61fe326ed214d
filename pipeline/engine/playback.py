"""Opens a source, and opens it again to loop or to reconnect."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial

from pipeline.config.source import SourceConfig
from pipeline.core.backoff import Backoff
from pipeline.core.errors import ConfigError, PipelineError, Stopped, as_failure
from pipeline.core.info import UNKNOWN, SourceInfo
from pipeline.core.plan import Opening, Pace, SourcePlan
from pipeline.engine.control import Control
from pipeline.engine.trunk import Trunk
from pipeline.sources import open_parts, open_source
from pipeline.sources.base import Source, SourceContext


class Playback:
    """Plays a source on the calling thread. `start` makes the trunk, once it has been opened."""

    def __init__(
        self,
        config: SourceConfig,
        opening: Opening,
        control: Control,
        start: Callable[[SourceInfo], Trunk],
    ) -> None:
        self._config, self._opening, self._control, self._start = config, opening, control, start
        self._context = SourceContext(control.name, control.log, control.stop, control.stats)
        self._trunk: Trunk | None = None
        self._info, self._backoff = UNKNOWN, Backoff(config.max_backoff)

    def run(self) -> bool:
        """Play to the end. Returns whether the source had more, beyond `end` or `frames`."""
        try:
            while True:
                try:
                    trunk = self._play()
                    if trunk.is_finished or not trunk.plan.reconnects:
                        trunk.finish()
                        return trunk.is_trimmed
                    cause = f"{self._config.label} ended"
                except (ConfigError, Stopped):
                    raise
                except Exception as error:  # whatever a camera's data leads to, it may pass
                    if not (self._trunk.plan.reconnects if self._trunk else self._opening.retries):
                        raise
                    cause = str(as_failure(error, self._config.label))
                self._back_off(cause)
        finally:
            if self._trunk:
                self._trunk.close()
            self._trunk = None

    def _play(self) -> Trunk:
        """Read the source once or, with `loop`, until enough frames have come."""
        is_repeat = False
        while True:
            if self._config.is_joined:
                trunk = self._play_parts(is_repeat)
            else:
                with closing(self._open(self._config)) as source:
                    trunk = self._trunk_for(source.info)
                    with self._sparse(source, trunk.plan) as chosen:
                        trunk.read(chosen, is_repeat)
            if trunk.is_finished or not trunk.plan.loops:
                return trunk
            is_repeat = True

    def _play_parts(self, is_repeat: bool) -> Trunk:
        parts = open_parts(self._config, self._context)
        for source in parts.sources(self._open):
            with closing(source):
                trunk = self._trunk_for(source.info)
                if not (part := parts.place(source.info, trunk.end)):
                    break
                trunk.read(source, is_repeat, part)
            if trunk.is_finished:
                return trunk
            if trunk.is_trimmed and self._config.join:
                break
            is_repeat = True
        last = self._trunk
        parts.finish(last.end if last else 0, bool(last and last.has_frames))
        assert last
        return last

    def _sparse(self, source: Source, plan: SourcePlan) -> AbstractContextManager[Source]:
        """Put one that seeks in a source's place, where the plan and its file allow."""
        if not (plan.seeks_by and source.can_reopen):
            return nullcontext(source)
        from pipeline.seeking.in_order import Opener
        from pipeline.seeking.sparse import SparseSource

        config, stats = self._config, self._control.stats
        opener = Opener(config.label, partial(self._open, config), plan, lambda: stats.damaged)
        sparse = SparseSource.over(opener, may_scan=plan.seeks_by == "scan")
        return closing(sparse) if sparse else nullcontext(source)

    def _open(self, config: SourceConfig) -> Source:
        return open_source(config, self._opening, self._context)

    def _trunk_for(self, info: SourceInfo) -> Trunk:
        self._control.check()  # opening may outlast the stream
        if not self._trunk:
            self._trunk, self._info = self._start(info), info
        elif self._trunk.plan.demand.video_packets and not info.tracks:
            raise PipelineError(
                f"a part of {self._config.label} is not compressed, and cannot be copied"
            )
        else:
            self._check_playlist(info, self._trunk)
        return self._trunk

    def _check_playlist(self, info: SourceInfo, trunk: Trunk) -> None:
        """The plan stands, so a source that comes back as another kind cannot be read."""
        config = self._config
        if info.playlist == "finished" != self._info.playlist and config.live is None:
            raise PipelineError(f"{config.label} has ended")
        if info.playlist and trunk.plan.pace is Pace.SOURCE and config.realtime is None:
            raise PipelineError(f"{config.label} has become a playlist")

    def _back_off(self, cause: str) -> None:
        control = self._control
        control.check()  # a read may outlast its stream, whose last state must stand
        pause = self._backoff.after(self._trunk.watchdog.close() if self._trunk else 0.0)
        control.stats.state, control.stats.error = "reconnecting", cause
        control.log.warning("%s; trying again in %.1f s", cause, pause)
        control.events.note_outage()
        control.sleep(pause)
        control.stats.reconnects += 1
