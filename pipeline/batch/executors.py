"""Where jobs run: on local processes, or on a Dask cluster."""

import itertools
import multiprocessing
import pickle
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from pipeline.batch.worker import Outcome, run_job, serve_locally
from pipeline.config.model import Job
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import ConfigError, PipelineError, Stopped, reason
from pipeline.core.logs import Log

_QUEUED_ON_A_CLUSTER = 1000


class Workers(NamedTuple):
    submit: Callable[[Job, bool], "Future[Any]"]  # runs `run_job`
    outcome_of: Callable[["Future[Any]"], Outcome]
    capacity: int  # how many jobs to hand it at a time
    interrupt: Callable[[], None] | None  # ends the running jobs early, where that can be done


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    context = multiprocessing.get_context("spawn")  # a fork would copy our threads' held locks
    stop_pipe, handle = context.Pipe(duplex=False)
    with (
        stop_pipe,
        handle,
        ProcessPoolExecutor(count, context, serve_locally, (stop_pipe,)) as executor,
    ):
        yield Workers(
            lambda *job: executor.submit(run_job, *job), Future.result, count, handle.close
        )


@contextmanager
def cluster_workers(address: str, stop: threading.Event) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError("--cluster needs Dask: install scaler-pipe's cluster extra") from None
    try:
        _await_scheduler(address, stop)
        client: Any = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise PipelineError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    # The scheduler unpickles what passes through it, and need not have scaler-pipe. A nested
    # function travels by value, and the job and its outcome as bytes.
    def call(pickled: bytes) -> bytes:
        return pickle.dumps(pickle.loads(pickled)())

    def submit(job: Job, wants_rows: bool) -> "Future[Any]":
        future: Future[Any] = executor.submit(call, pickle.dumps(partial(run_job, job, wants_rows)))
        return future

    with client:
        if not client.nthreads():
            Log().warning("waiting for a worker to join the scheduler at %s", address)
        executor = client.get_executor(pure=False)
        yield Workers(submit, lambda done: pickle.loads(done.result()), _QUEUED_ON_A_CLUSTER, None)


def _await_scheduler(address: str, stop: threading.Event) -> None:
    """For as long as Dask would wait, but not deaf to a signal."""
    import dask
    from dask.utils import parse_timedelta
    from distributed.comm.addressing import get_address_host_port

    place = get_address_host_port(address)
    deadline = time.monotonic() + parse_timedelta(
        dask.config.get("distributed.comm.timeouts.connect")
    )
    for attempt in itertools.count():
        try:
            socket.create_connection(place, 1).close()
            return
        except OSError as error:
            if time.monotonic() > deadline:
                raise
            if not attempt:
                Log().info("waiting for the scheduler at %s: %s", address, reason(error))
        if stop.wait(4 * STOP_POLL):
            raise Stopped
