"""Where jobs run. Both kinds are a `concurrent.futures.Executor`."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from pipeline.batch.worker import serve_locally
from pipeline.core.errors import ConfigError, PipelineError

_QUEUED_ON_A_CLUSTER = 1000


class Workers(NamedTuple):
    executor: Executor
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
        yield Workers(executor, count, handle.close)


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError("--cluster needs Dask: install scaler-pipe's cluster extra") from None
    try:
        client = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise PipelineError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield Workers(client.get_executor(pure=False), _QUEUED_ON_A_CLUSTER, None)  # type: ignore[no-untyped-call]
