"""One source to its outputs: open, describe, plan, play and close."""

import threading
from collections import Counter
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

from pipeline.config.model import Job
from pipeline.config.output import OutputConfig
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import PipelineError, Stopped
from pipeline.core.filetypes import is_stream
from pipeline.core.info import UNKNOWN, Shape, SourceInfo
from pipeline.core.logs import Log
from pipeline.core.plan import SourcePlan, StreamPlan
from pipeline.engine import planner
from pipeline.engine.control import Control
from pipeline.engine.output import Output
from pipeline.engine.outputs import Outputs
from pipeline.engine.planner import Facts
from pipeline.engine.playback import Playback
from pipeline.engine.preroll import Preroll
from pipeline.engine.revision import Revision
from pipeline.engine.slots import CpuSlots
from pipeline.engine.trunk import Emit, Rates, Trunk
from pipeline.report.counters import StreamStats
from pipeline.report.timing_log import Row
from pipeline.sinks.base import Ending, SinkContext
from pipeline.sinks.files.destination import is_null
from pipeline.sources import check_source
from pipeline.steps.regions import DrawnSize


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
        inputs: Container[object] = (),
        slots: CpuSlots | None = None,
        owner: object = None,
    ) -> None:
        self.job, self.log, stop = job, log or Log(job.name), threading.Event()
        self.stats = StreamStats(expected=job.source.frames)
        self.control = Control(
            job.name, self.log, stop, job.source.label, self.stats, slots, owner=owner
        )
        self.control.drawn = drawn = facts.drawn or DrawnSize(job.source.mask_size)
        self.events = self.control.events
        self._configure_events()
        self._facts, self._log_row = _with_files(facts._replace(drawn=drawn), job), log_row
        check_source(job.source, self.log)
        self._sinks = SinkContext(
            job.name,
            self.log,
            stop,
            self.stats,
            endpoint_users or Counter(),
            planner.resumes(job),
            inputs,
            owner=owner,
        )
        outputs = [Output(config, self._sinks, log_row, self.events) for config in job.outputs]
        self.outputs = Outputs(outputs, self.control)
        self._trunk: Trunk | None = None
        self.plan: StreamPlan | None = None  # until its outputs are open
        self.may_stop = planner.runs_until_stopped(job)  # a stop is a normal end
        self.thumbnail_shape: Shape | None = None  # upright; a copy's is known in no other way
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
        control.idle = self.outputs.idle
        control.start("read", self._read)
        control.ended.wait()
        may_stop = self.may_stop
        is_complete = not control.failure and (self._is_whole or may_stop)
        self.outputs.close(partial(self._ending_for, self._successor, is_complete))
        for thread in control.threads:  # one that is stuck in FFmpeg ends at its own timeout
            thread.join(4 * STOP_POLL)
        self.outputs.release()
        self.events.settle(is_final=True)
        control.idle, self._trunk = tuple, None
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
            plan = plan._replace(
                reconnects=False,
                decode_lag=None,
                watch=None,
                awaits_picture=any(r.rule != "none" for r in plan.rates),
            )
            return self._make_trunk(plan, Preroll(plan, self.control, stop_at).push)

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
            if not own.target:  # a running camera would only drop its frames
                planner.fitted(own, output, info)
        return plan

    def prepare(self, job: Job, endpoint_users: Counter[str]) -> Revision | None:
        """Plan to go on with this job's outputs. None means that the stream has to be restarted.

        It changes nothing, and raises ConfigError if a new output cannot take the source.
        """
        info, running = self.outputs.info, self.plan
        if (job.source, job.motion) != (
            self.job.source,
            self.job.motion,
        ) or self.control.ended.is_set():
            return None
        if planner.plan_opening(job).takes_packets != planner.plan_opening(self.job).takes_packets:
            return None
        if not (running and running.runs_until_stopped and info and self._trunk):
            return None
        facts = _with_files(self._facts, job)
        source = planner.plan_source(job, info, facts, running.source.demand)
        if not planner.can_follow(running.source, source, info):
            return None
        sinks = replace(self._sinks, endpoint_users=endpoint_users)
        outputs = [
            self._kept(c) or Output(c, sinks, self._log_row, self.events) for c in job.outputs
        ]
        added = [output for output in outputs if output not in self.outputs]
        plan = planner.plan_stream(job, source, info, facts)
        pairs = zip(plan.outputs, outputs, strict=True)
        plans = (planner.fitted(own, each, info) if each in added else own for own, each in pairs)
        retired = [output for output in self.outputs if output not in outputs]
        return Revision(job, plan._replace(outputs=tuple(plans)), outputs, added, retired)

    def retire(self, revision: Revision) -> None:
        """Have the outputs that a revision replaces start to close."""
        self.outputs.retire(revision.retired, partial(self._ending_for, revision.job, True))

    def revise(self, revision: Revision) -> None:
        self.job, self.plan = revision.job, revision.plan
        self._configure_events()
        self.outputs.revise(revision)
        if trunk := self._trunk:
            trunk.follow(revision.plan.source, self._rates(revision.plan.source, revision.outputs))

    def trigger(self) -> None:
        """From any thread: start an event, or extend one. Raises PipelineError if it cannot."""
        if "trigger" not in self.events.kinds:
            raise PipelineError(f"no output of {self.job.name} has when: trigger")
        if self.control.ended.is_set():
            raise PipelineError(f"{self.job.name} has ended")
        self.events.trigger()

    def _configure_events(self) -> None:
        gates = [when for output in self.job.outputs if (when := planner.plan_when(output))]
        self.events.configure(gates, bool(self.job.motion), planner.happens_now(self.job))

    def _kept(self, config: OutputConfig) -> Output | None:
        """Find the running output that has this config. One that has failed is started afresh."""
        same = next((each for each in self.outputs if each.config.does_the_same_as(config)), None)
        if same and same.failure and same.would_be_replaced:
            self.log.warning("%s is not restarted, since that would replace it", same.name)
            return same
        return same if same and not same.failure else None

    def _read(self) -> None:
        for output in self.outputs:
            output.begin()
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
        # A camera's packets wait for no decoder, so the targets have to follow.
        if plan.decode_lag or (plan.demand.passed and not plan.awaits_picture):
            self._trunk = self._make_trunk(plan, self._open(plan, info))
        else:
            preroll = Preroll(plan, self.control, partial(self._open, plan))
            self._trunk = self._make_trunk(plan, preroll.push)
        return self._trunk

    def _make_trunk(self, plan: SourcePlan, emit: Emit) -> Trunk:
        return Trunk(plan, self._rates(plan, self.outputs), self.control, emit)

    @staticmethod
    def _rates(plan: SourcePlan, outputs: Iterable[Output]) -> Rates:
        return {output.id: rate for output, rate in zip(outputs, plan.rates, strict=True)}

    def _open(self, source: SourcePlan, info: SourceInfo) -> Emit:
        plan = planner.plan_stream(self.job, source, info, self._facts, list(self.outputs))
        self.stats.expected, self.may_stop = plan.expected_frames, plan.runs_until_stopped
        self.outputs.open(plan, info)
        self.plan = plan
        return self.outputs.push

    def _ending_for(self, successor: Job | None, is_complete: bool, config: OutputConfig) -> Ending:
        successors = successor.outputs if successor and is_complete else ()
        is_replaced = any((o.zmq, o.topic) == (config.zmq, config.topic) for o in successors)
        cut = self._trunk.cut if self._trunk else None
        return Ending(is_complete, self.outputs.end_time, self._is_trimmed, is_replaced, cut)


def _with_files(facts: Facts, job: Job) -> Facts:
    files = {output.label: output.file for output in job.outputs if output.file}
    return facts._replace(
        is_fed=bool(job.source.zmq or (job.source.path and is_stream(job.source.path))),
        discarded=frozenset(label for label, file in files.items() if is_null(file)),
        piped=frozenset(label for label, file in files.items() if is_stream(file)),
    )
