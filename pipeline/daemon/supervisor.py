"""`Pipeline`: a config's streams, each on threads of its own."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pipeline.config import ConfigLike, load_config
from pipeline.config.model import Config, Job
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.event import Event
from pipeline.core.logs import Log
from pipeline.core.system import wait_interruptibly
from pipeline.daemon.notifier import Notifier
from pipeline.engine.output import Output
from pipeline.engine.outputs import STOP_SECONDS, abandon_all, claim_all, join_all
from pipeline.engine.planner import Facts, runs_until_stopped
from pipeline.engine.revision import Revision
from pipeline.engine.slots import CpuSlots
from pipeline.engine.stream import Stream
from pipeline.report.summary import Summary, summarize
from pipeline.report.timing_log import Row, TimingLog

if TYPE_CHECKING:
    from pipeline.daemon.status import StatusServer

_JOIN_SECONDS = STOP_SECONDS + 0.4


class Pipeline:
    """Runs a config's streams on background threads of your program.

    Entering a `with` block starts the pipeline. Leaving the block stops it, and then raises any
    failure. A pipeline installs no signal handler or log handler, and uses only its own ZeroMQ
    contexts.

    Args:
        config: The path of a YAML config, or the same keys as a mapping.
        on_event: A function to call with each `Event`, once the event is over and its files are
            complete. It runs on a thread of its own.

    Raises:
        ConfigError: The config is invalid, or describes a batch, which only `run` takes.
        TypeError: `on_event` cannot be called.

    Example:
        with Pipeline({"source": "clip.mp4", "outputs": {"file": "copy.y4m"}}) as running:
            running.wait()
    """

    def __init__(
        self, config: ConfigLike, *, on_event: Callable[[Event], object] | None = None
    ) -> None:
        if not (on_event is None or callable(on_event)):
            raise TypeError(f"on_event must be a function, not {type(on_event).__name__}")
        self._config = _streams_only(load_config(config))
        self._streams: dict[str, Stream] = {}  # replaced and never changed, so any thread may read
        self._running: set[Stream] = set()
        self._changed = threading.Condition()
        self._notifier = Notifier(on_event, self._changed) if on_event else None
        self._control, self._slots = threading.RLock(), CpuSlots()
        self._timing: TimingLog | None = None
        self._status: StatusServer | None = None
        self._inputs: set[object] = set()  # the files that `keep` must spare, by their identities
        self._failure: PipelineError | None = None
        self._identity = object()  # for its streams, which must not keep it alive
        self._is_started = self._is_stopped = self._is_applying = False

    def start(self) -> Self:
        """Claim the ports, check the files, start the streams, and return this pipeline.

        The call does not wait for a camera or a subscriber.

        Raises:
            PipelineError: A port or a file cannot be used.
            RuntimeError: The pipeline has already been started or stopped.
        """
        with self._control:
            if self._is_started or self._is_stopped:
                raise RuntimeError("a pipeline starts only once")
            self._apply(self._config)
            self._is_started = True
        return self

    def reload(self, config: ConfigLike) -> None:
        """Change to another config while running.

        Outputs whose settings and source are unchanged are not interrupted. If the new config is
        refused, everything goes on as before.

        Args:
            config: The path of a YAML config, or the same keys as a mapping.

        Raises:
            PipelineError: The config is invalid, or a new port or file cannot be used.
            RuntimeError: The pipeline is not running.
        """
        new = _streams_only(load_config(config))
        with self._control:
            if not self._is_started or self._is_stopped:
                raise RuntimeError("the pipeline is not running")
            self._apply(new)

    def trigger(self, stream: str | None = None) -> None:
        """Start an event now, or extend one, for a stream's outputs that have `when: trigger`.

        Any thread may call this method, including a callback's.

        Args:
            stream: The stream's name, which may be left out if there is only one stream.

        Raises:
            PipelineError: The stream is unknown, is not running, or has no such output.
        """
        streams = self._streams
        if not streams or self._is_stopped:
            raise PipelineError("the pipeline is not running")
        name = next(iter(streams)) if stream is None and len(streams) == 1 else stream
        if name not in streams:
            problem = "say which stream" if name is None else f"there is no stream {name!r}"
            raise PipelineError(f"{problem}; there are {', '.join(streams)}")
        streams[name].trigger()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until every stream has ended. To learn of a failure, call `raise_if_failed`.

        Args:
            timeout: The longest wait in seconds, or None for no limit.

        Returns:
            True if the streams have ended, and False if the time ran out first.
        """
        return wait_interruptibly(self._wait, timeout)

    def _wait(self, timeout: float | None) -> bool:
        with self._changed:
            return self._changed.wait_for(
                lambda: not (self._running or self._is_applying) and self._has_notified(), timeout
            )

    def stop(self) -> Summary:
        """End all streams and free their resources within two seconds. Return the `Summary`."""
        with self._control:
            self._is_stopped, deadline = True, time.monotonic() + _JOIN_SECONDS
            self._end(list(self._streams.values()))
            status, timing, self._status, self._timing = self._status, self._timing, None, None
            self._close(status, timing)
        with self._changed:
            self._changed.wait_for(self._has_notified, deadline - time.monotonic())
        return self.summary()

    def summary(self) -> Summary:
        """Return a `Summary` of the work so far. The pipeline may still be running."""
        return summarize({name: stream.stats for name, stream in self._streams.items()})

    def raise_if_failed(self) -> None:
        """Raise `PipelineError` if a stream or the timing log has failed so far.

        If there are several streams, the message names each one that failed.
        """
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

    def _has_notified(self) -> bool:
        return not self._notifier or self._notifier.is_idle

    def _apply(self, config: Config) -> None:
        """Everything that can fail comes first, so that a failure changes nothing."""
        jobs, old = config.jobs(), self._streams
        endpoint_users = Counter(output.zmq for job in jobs for output in job.outputs if output.zmq)
        revisions, fresh = dict[Stream, Revision](), dict[str, Stream]()
        for job in (job for job in jobs if not self._runs_on(job)):
            revision = old[job.name].prepare(job, endpoint_users) if job.name in old else None
            self._check_recordings(job, revision.outputs if revision else ())
            if revision:
                revisions[old[job.name]] = revision
            else:
                fresh[job.name] = self._prepared(job, endpoint_users)
        streams = {job.name: fresh.get(job.name) or old[job.name] for job in jobs}
        added = [output for stream in fresh.values() for output in stream.outputs]
        added += [output for revision in revisions.values() for output in revision.added]
        with ExitStack() as undo:
            claim_all(added)
            undo.callback(abandon_all, added)
            status, timing = self._status_for(config, undo), self._timing_for(config)
            undo.pop_all()

        self._is_applying = True
        self._inputs |= config.inputs()
        self._retire(
            [each for each in old.values() if each not in streams.values()], revisions, jobs
        )
        self._streams = streams
        for stream, revision in revisions.items():
            stream.revise(revision)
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
        if not stream.failure:
            return not any(output.failure for output in stream.outputs)
        # Its failure must not hold up the other streams' changes.
        if held := next((each for each in stream.outputs if each.would_be_replaced), None):
            stream.log.warning("not restarted, since that would replace %s", held.config.file)
        return bool(held)

    def _check_recordings(self, job: Job, kept: Collection[Output] = ()) -> None:
        """Raises ConfigError if a new output of this job would overwrite what has been recorded."""
        files = {output.file for output in job.outputs if output.overwrite}
        for output in (output for stream in self._streams.values() for output in stream.outputs):
            has_recorded = output.sink.committed and not output.config.is_segmented
            if has_recorded and output.config.file in files and output not in kept:
                why = "a change would replace it; use segment, a new name or no overwrite"
                raise ConfigError(f"{output.config.file} holds a recording, and {why}")

    def _prepared(self, job: Job, endpoint_users: Counter[str]) -> Stream:
        old = self._streams.get(job.name)
        stream = Stream(
            job,
            self._log_row,
            facts=Facts(
                drawn=old.control.drawn if old and old.job.source.looks_like(job.source) else None
            ),
            endpoint_users=endpoint_users,
            inputs=self._inputs,
            slots=self._slots,
            owner=self._identity,
        )
        stream.events.on_event = self._notifier.add if self._notifier else None
        if old and old.job.source == job.source and (info := old.outputs.info):
            stream.rehearse(info)
        return stream

    def _retire(
        self, streams: list[Stream], revisions: dict[Stream, Revision], successors: Sequence[Job]
    ) -> None:
        """They all close at once, and before anything that takes their place is opened."""
        deadline = time.monotonic() + STOP_SECONDS
        for stream, revision in revisions.items():
            stream.retire(revision)
        self._end(streams, successors)
        retired = [each for revision in revisions.values() for each in revision.retired]
        join_all(retired, deadline)
        for output in retired:
            if output.failure:
                output.log.warning("%s had failed: %s", output.name, str(output.failure))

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
                stream.stats.state = "done" if stream.may_stop else "stopped"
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
