"""Hands a plan's jobs to the workers, and gathers one log and one summary from them."""

import threading
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.batch.executors import Workers, cluster_workers, local_workers
from pipeline.batch.jobs import plan_batch
from pipeline.batch.worker import Outcome
from pipeline.config.model import Config, Job
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import PipelineError, Stopped, explained, reason
from pipeline.core.logs import LOGGER, counted
from pipeline.core.system import MOST_WORKERS, count_cores, wait_interruptibly
from pipeline.report.counters import StreamStats
from pipeline.report.summary import Files, Summary, summarize
from pipeline.report.timing_log import TimingLog
from pipeline.sinks.files.destination import remove_leftovers

Task = tuple[str, Job]


class Batch:
    def __init__(self, config: Config, jobs: int | None, cluster: str | None, resume: bool) -> None:
        self._config, self._cluster, self._resume = config, cluster, resume
        self._plan = plan_batch(config, resume)
        self._processes = min(jobs or count_cores(), len(self._plan.jobs), MOST_WORKERS)
        self._streams = {job.name: StreamStats() for job in config.jobs()}
        self._done, self._failed = 0, dict[str, str]()
        self._error: PipelineError | None = None
        self._timing: TimingLog | None = None
        self._lock, self._stop, self._ended = threading.Lock(), threading.Event(), threading.Event()

    def start(self) -> None:
        if path := self._config.timing:
            with explained(f"write {path}"):
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            overwrite = self._config.overwrite
            self._timing = TimingLog(
                Path(path), endless=False, append=self._resume, overwrite=overwrite
            )
        for stats in self._streams.values():
            stats.state, stats.began_ns = "running", time.perf_counter_ns()
        threading.Thread(target=self._run, name="batch", daemon=True).start()

    def wait(self, timeout: float | None = None) -> bool:
        return wait_interruptibly(self._ended.wait, timeout)

    def stop(self) -> Summary:
        self._stop.set()
        self._ended.wait()
        return self.summary()

    def summary(self) -> Summary:
        with self._lock:
            skipped = self._plan.skipped
            files = Files(len(self._plan.jobs) + skipped, self._done, skipped, dict(self._failed))
            return summarize(self._streams, files)

    def raise_if_failed(self) -> None:
        if self._error:
            raise self._error
        if names := list(self._failed):
            more = f" and {len(names) - 10} more" if len(names) > 10 else ""
            total = counted(len(self._plan.jobs) + self._plan.skipped, "file")
            raise PipelineError(f"{len(names)} of {total} failed: {', '.join(names[:10])}{more}")

    def _run(self) -> None:
        try:
            try:
                self._work_through(deque(self._plan.jobs))
            finally:
                if self._timing:
                    self._timing.close()
        except Exception as error:
            self._error = (
                error if isinstance(error, PipelineError) else PipelineError(reason(error))
            )
        finally:
            is_cut = self._done + len(self._failed) < len(self._plan.jobs)
            for stats in self._streams.values():
                stats.state = "failed" if self._error else "stopped" if is_cut else "done"
            self._ended.set()

    def _work_through(self, tasks: deque[Task]) -> None:
        if self._cluster:  # Dask itself runs a dead worker's jobs again
            with suppress(Stopped), cluster_workers(self._cluster, self._stop) as workers:
                self._feed(workers, tasks)
            return
        while tasks and not self._stop.is_set():
            with local_workers(self._processes) as workers:
                suspects = self._feed(workers, tasks)
            # One death takes the whole pool down. Alone, each job shows whether it was the cause.
            for task in suspects:
                with local_workers(1) as workers:
                    if self._feed(workers, deque([task])):
                        self._give_up(task, "its worker process died")

    def _feed(self, workers: Workers, tasks: deque[Task]) -> list[Task]:
        """Returns the tasks that were running when the pool broke."""
        running: dict[Future[Any], Task] = {}
        lost: list[Task] = []
        is_broken = False
        while running or (tasks and not is_broken and not self._stop.is_set()):
            try:
                while (
                    tasks
                    and len(running) < workers.capacity
                    and not (is_broken or self._stop.is_set())
                ):
                    future = workers.submit(tasks[0][1], bool(self._timing))
                    running[future] = tasks.popleft()
            except BrokenExecutor:
                is_broken = True
            if self._stop.is_set():
                if not workers.interrupt:  # jobs that have begun finish whole on their workers
                    for future in running:
                        future.cancel()
                    return []
                workers.interrupt()
            for future in wait(running, STOP_POLL, FIRST_COMPLETED).done:
                task = running.pop(future)
                try:
                    self._record(task, workers.outcome_of(future))
                except BrokenExecutor:
                    is_broken = True
                    lost.append(task)
                except CancelledError:
                    raise PipelineError(f"lost the scheduler at {self._cluster}") from None
                except Exception as error:
                    self._give_up(task, reason(error))
        for _, job in lost:
            _clear_up(job)
        return [] if self._stop.is_set() else lost

    def _give_up(self, task: Task, why: str) -> None:
        _clear_up(task[1])
        self._record(task, Outcome(StreamStats(state="failed", error=why), [], []))

    def _record(self, task: Task, outcome: Outcome) -> None:
        (stream, job), stats = task, outcome.stats
        for level, line in outcome.log:
            LOGGER.log(level, "%s", line, extra={"stream": job.name})
        if stats.state == "failed":
            LOGGER.error("%s", stats.error, extra={"stream": job.name})
        with self._lock:
            self._streams[stream].written_ns = time.perf_counter_ns()
            if stats.state == "failed":
                self._failed[job.name] = stats.error or ""
            elif stats.state == "done":
                self._done += 1
                self._streams[stream].merge(stats)
        if self._timing and stats.state == "done":
            for row in outcome.rows:
                self._timing.add(row)


def _clear_up(job: Job) -> None:
    for output in job.outputs:
        if output.file:
            remove_leftovers(Path(output.file))
