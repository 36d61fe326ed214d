"""One source to its outputs: open, describe, plan, play and close."""

import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NoReturn

from pipeline.config.model import Job
from pipeline.config.output import OutputConfig
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import PipelineError, Stopped
from pipeline.core.info import UNKNOWN, SourceInfo
from pipeline.core.logs import Log
from pipeline.core.plan import SourcePlan, StreamPlan
from pipeline.engine import planner
from pipeline.engine.control import Control
from pipeline.engine.outputs import Outputs
from pipeline.engine.planner import Facts
from pipeline.engine.playback import Playback
from pipeline.engine.preroll import Preroll
from pipeline.engine.slots import CpuSlots
from pipeline.engine.trunk import Emit, Trunk
from pipeline.report.counters import StreamStats
from pipeline.report.timing_log import Row
from pipeline.sinks.base import Ending, SinkContext
from pipeline.sinks.files.destination import is_null
from pipeline.sources import check_source
from pipeline.steps.target import with_target


class Stream:
    """Making one checks its config. After `outputs.claim`, call `run` or `outputs.abandon`."""

    def __init__(
        self,
        job: Job,
        log_row: Callable[[Row], None] | None = None,
        log: Log | None = None,
        *,
        facts: Facts = Facts(),  # noqa: B008
        endpoint_users: Counter[str] | None = None,
        snapshots: frozenset[str | None] = frozenset(),
        slots: CpuSlots | None = None,
    ) -> None:
        self.job, self.log, stop = job, log or Log(job.name), threading.Event()
        self.stats = StreamStats(expected=job.source.frames)
        self.control = Control(job.name, self.log, stop, job.source.label, self.stats, slots)
        discarded = frozenset(o.label for o in job.outputs if o.file and is_null(o.file))
        self._facts = facts._replace(discarded=discarded)
        check_source(job.source, self.log)
        sinks = SinkContext(
            job.name, self.log, stop, self.stats, endpoint_users or Counter(), snapshots
        )
        self.outputs = Outputs(job.outputs, sinks, self.control, log_row)
        self.plan: StreamPlan | None = None  # until the source has said what it is
        self._successor: Job | None = None
        self._is_whole = self._is_trimmed = False

    @property
    def failure(self) -> PipelineError | None:
        return self.control.failure

    def stop(self, successor: Job | None = None) -> None:
        """From any thread. `run` returns soon after, even if the source or an output is stuck."""
        self._successor = successor
        self.control.halt()

    def run(self) -> None:
        """Raises nothing: the outcome is in `failure` and `stats`."""
        control = self.control
        control.start("read", self._read)
        control.ended.wait()
        plan = self.plan
        may_stop = plan.runs_until_stopped if plan else planner.runs_until_stopped(self.job)
        is_complete = not control.failure and (self._is_whole or may_stop)
        self.outputs.close(partial(self._ending_for, is_complete))
        for thread in control.threads:  # one that is stuck in FFmpeg ends at its own timeout
            thread.join(4 * STOP_POLL)
        self.outputs.release()
        self.log.flush()
        for output in self.outputs:
            control.failure = control.failure or output.failure
            if self._is_whole and not output.stats.frames and output.stats.error:
                control.failure = control.failure or PipelineError(output.stats.error)
        is_cut = not may_stop and any(output.was_cut_short for output in self.outputs)
        if control.failure:
            self.stats.state, self.stats.error = "failed", str(control.failure)
        else:
            self.stats.state = "done" if is_complete and not is_cut else "stopped"

    def describe(self) -> SourceInfo:
        """Open the source as `run` would, read its first frame, and close it again."""

        def stop_at(info: SourceInfo) -> NoReturn:
            found.append(info)
            raise Stopped

        def start(info: SourceInfo) -> Trunk:
            plan = planner.plan_source(self.job, info, self._facts)
            plan = plan._replace(reconnects=False, decode_lag=None)
            return Trunk(plan, self.control, Preroll(plan, self.control, stop_at).push)

        found: list[SourceInfo] = []
        opening = planner.plan_opening(self.job)._replace(retries=False)
        with suppress(Stopped):
            Playback(self.job.source, opening, self.control, start).run()
        self.control.check()
        return found[0]

    def rehearse(self, info: SourceInfo = UNKNOWN) -> StreamPlan:
        """Plan as `run` would for such a source. Raises ConfigError if an output cannot take it."""
        source = planner.plan_source(self.job, info, self._facts)
        plan = planner.plan_stream(self.job, source, info, self._facts, list(self.outputs))
        for own, output in zip(plan.outputs, self.outputs, strict=True):
            if info.shape and not (own.target or own.copies):
                with_target(own, output, info)  # a running camera would only drop its frames
        return plan

    def _read(self) -> None:
        playback = Playback(
            self.job.source, planner.plan_opening(self.job), self.control, self._start
        )
        try:
            self._is_trimmed = playback.run()
        finally:  # the pictures before a failure are still scaled and handed out
            self.outputs.drain()
        self._is_whole = True
        self.control.ended.set()

    def _start(self, info: SourceInfo) -> Trunk:
        plan = planner.plan_source(self.job, info, self._facts)
        if plan.decode_lag:  # its packets wait for no decoder, so the targets have to follow
            return Trunk(plan, self.control, self._open(plan, info))
        return Trunk(
            plan, self.control, Preroll(plan, self.control, partial(self._open, plan)).push
        )

    def _open(self, source: SourcePlan, info: SourceInfo) -> Emit:
        self.plan = planner.plan_stream(self.job, source, info, self._facts, list(self.outputs))
        self.stats.expected = self.plan.expected_frames
        self.outputs.open(self.plan, info)
        return self.outputs.push

    def _ending_for(self, is_complete: bool, config: OutputConfig) -> Ending:
        successors = self._successor.outputs if self._successor and is_complete else ()
        is_replaced = any((o.zmq, o.topic) == (config.zmq, config.topic) for o in successors)
        return Ending(is_complete, self.outputs.end_time, self._is_trimmed, is_replaced)
