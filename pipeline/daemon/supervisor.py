"""`Pipeline`: a config's streams, each on threads of its own."""

import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pipeline.config import ConfigLike, load_config
from pipeline.config.model import Config, Job
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.logs import Log
from pipeline.engine.outputs import STOP_SECONDS
from pipeline.engine.planner import runs_until_stopped
from pipeline.engine.slots import CpuSlots
from pipeline.engine.stream import Stream
from pipeline.report.summary import Summary, summarize
from pipeline.report.timing_log import Row, TimingLog
from pipeline.sinks.base import Sink

if TYPE_CHECKING:
    from pipeline.daemon.status import StatusServer

_JOIN_SECONDS = STOP_SECONDS + 0.4


class Pipeline:
    """It installs no signal handler or log handler, and uses no ZeroMQ context but its own."""

    def __init__(self, config: ConfigLike) -> None:
        self._config = _streams_only(load_config(config))
        self._streams: dict[str, Stream] = {}  # replaced and never changed, so any thread may read
        self._running: set[Stream] = set()
        self._changed = threading.Condition()
        self._control, self._slots = threading.RLock(), CpuSlots()
        self._timing: TimingLog | None = None
        self._status: StatusServer | None = None
        self._failure: PipelineError | None = None
        self._is_started = self._is_stopped = self._is_applying = False

    def start(self) -> Self:
        """Claims ports and checks files. It does not wait for a camera or a subscriber."""
        with self._control:
            if self._is_started or self._is_stopped:
                raise RuntimeError("a pipeline starts only once")
            self._apply(self._config)
            self._is_started = True
        return self

    def reload(self, config: ConfigLike) -> None:
        """Streams whose settings are the same run on untouched. On an error, they all do."""
        new = _streams_only(load_config(config))
        with self._control:
            if not self._is_started or self._is_stopped:
                raise RuntimeError("the pipeline is not running")
            self._apply(new)

    def wait(self, timeout: float | None = None) -> bool:
        """Until every stream has ended. False if the time ran out first."""
        with self._changed:
            return self._changed.wait_for(lambda: not (self._running or self._is_applying), timeout)

    def stop(self) -> Summary:
        """Ends all streams and frees everything, within two seconds."""
        with self._control:
            self._is_stopped = True
            self._end(list(self._streams.values()))
            status, timing, self._status, self._timing = self._status, self._timing, None, None
            self._close(status, timing)
        return self.summary()

    def summary(self) -> Summary:
        return summarize({name: stream.stats for name, stream in self._streams.items()})

    def raise_if_failed(self) -> None:
        """Raises the first failure so far, if there was one."""
        failures = {name: s.failure for name, s in self._streams.items() if s.failure}
        if failures and len(self._streams) > 1:
            causes = "; ".join(f"{name}: {failure}" for name, failure in failures.items())
            first = next(iter(failures.values()))
            raise type(first)(causes) from first
        if failure := next(iter(failures.values()), self._failure):
            raise failure

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop()
        if kind is None:
            self.raise_if_failed()

    def _apply(self, config: Config) -> None:
        """Everything that can fail comes first, so that a failure changes nothing."""
        jobs, old = config.jobs(), self._streams
        kept = {job.name: old[job.name] for job in jobs if self._runs_on(job)}
        endpoint_users = Counter(output.zmq for job in jobs for output in job.outputs if output.zmq)
        fresh = {
            job.name: self._prepared(job, endpoint_users) for job in jobs if job.name not in kept
        }
        retired = [stream for name, stream in old.items() if name not in kept]
        with ExitStack() as undo:
            for stream in fresh.values():
                stream.outputs.claim()
                undo.callback(stream.outputs.abandon)
            status, timing = self._status_for(config, undo), self._timing_for(config)
            undo.pop_all()

        self._is_applying = True
        self._end(retired, jobs)
        self._streams = {job.name: (kept | fresh)[job.name] for job in jobs}
        retired_status = self._status if self._status is not status else None
        retired_timing = self._timing if self._timing is not timing else None
        self._config, self._status, self._timing = config, status, timing
        if status and config.status:
            status.config = config.status
        with self._changed:
            self._running |= set(fresh.values())
            self._is_applying = False
            self._changed.notify_all()
        for name, stream in fresh.items():
            threading.Thread(target=self._run, args=(stream,), name=name, daemon=True).start()
        self._close(retired_status, retired_timing)

    def _runs_on(self, job: Job) -> bool:
        """Whether the stream of this name is left as it is."""
        stream = self._streams.get(job.name)
        if not stream or not stream.job.does_the_same_as(job):
            return False
        if not stream.failure and not any(output.failure for output in stream.outputs):
            return True
        if recording := self._recording_in(job):  # its failure must not hold up others' changes
            stream.log.warning("not restarted, since that would replace %s", recording)
        return bool(recording)

    def _sinks(self) -> list[Sink[Any]]:
        return [output.sink for stream in self._streams.values() for output in stream.outputs]

    def _recording_in(self, job: Job) -> str | None:
        """A file that this job would write, and in which a running stream has recorded."""
        recordings = {sink.config.file for sink in self._sinks() if sink.holds_a_recording}
        return next((output.file for output in job.outputs if output.file in recordings), None)

    def _prepared(self, job: Job, endpoint_users: Counter[str]) -> Stream:
        if recording := self._recording_in(job):
            why = "restarting its stream would replace it; use segment, or a new name"
            raise ConfigError(f"{recording} holds a recording, and {why}")
        snapshots = frozenset(sink.config.file for sink in self._sinks() if sink.holds_a_snapshot)
        stream = Stream(
            job,
            self._log_row,
            endpoint_users=endpoint_users,
            snapshots=snapshots,
            slots=self._slots,
        )
        old = self._streams.get(job.name)
        if old and old.job.source == job.source and (info := old.outputs.info):
            stream.rehearse(info)
        return stream

    def _status_for(self, config: Config, undo: ExitStack) -> "StatusServer | None":
        if not config.status:
            return None
        if self._status and self._status.config.listen == config.status.listen:
            return self._status
        from pipeline.daemon.status import StatusServer

        status = StatusServer(config.status, lambda: self._streams)
        undo.callback(status.close)
        return status

    def _timing_for(self, config: Config) -> TimingLog | None:
        if not config.timing or (self._timing and config.timing == self._config.timing):
            return self._timing if config.timing else None
        endless = has_endless_stream(config)
        return TimingLog(
            Path(config.timing), endless=endless, append=endless, overwrite=config.overwrite
        )

    def _log_row(self, row: Row) -> None:
        if timing := self._timing:
            timing.add(row)

    def _run(self, stream: Stream) -> None:
        try:
            stream.run()
            if stream.failure and any(runs_until_stopped(s.job) for s in self._running - {stream}):
                Log(stream.job.name).error("%s; the other streams go on", str(stream.failure))
        finally:
            with self._changed:
                self._running.discard(stream)
                self._changed.notify_all()

    def _end(self, streams: list[Stream], successors: Sequence[Job] = ()) -> None:
        for stream in streams:
            stream.stop(next((job for job in successors if job.name == stream.job.name), None))
        with self._changed:
            self._changed.wait_for(lambda: self._running.isdisjoint(streams), _JOIN_SECONDS)
            for stream in self._running.intersection(streams):
                stream.log.warning("%s is stuck, and is left as it is", stream.job.source.label)
                stream.stats.state = "stopped"
                self._running.discard(stream)
            self._changed.notify_all()

    def _close(self, status: "StatusServer | None", timing: TimingLog | None) -> None:
        if status:
            status.close()
        try:
            if timing:
                timing.close()
        except PipelineError as error:
            self._failure = error


def has_endless_stream(config: Config) -> bool:
    """Tell whether any of its streams is expected to run until it is stopped."""
    return any(map(runs_until_stopped, config.jobs()))


def _streams_only(config: Config) -> Config:
    if config.is_batch:
        raise ConfigError("a glob or folder of inputs is a batch, which pipeline.run takes")
    return config
