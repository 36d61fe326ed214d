"""`run` and `frames`, and the choice between a pipeline and a batch."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol

from msgspec import structs

from pipeline.config import ConfigLike, load_config
from pipeline.config.given import SourceLike, with_blob, without_blob
from pipeline.config.model import Config
from pipeline.core.errors import ConfigError
from pipeline.core.event import Event
from pipeline.core.logs import Log
from pipeline.daemon.supervisor import Pipeline
from pipeline.report.summary import Summary

if TYPE_CHECKING:
    from pipeline.engine.pull import FrameReader

OnEvent = Callable[[Event], object]

_WAIT_SECONDS = 0.25


class Work(Protocol):
    def start(self) -> object: ...

    def wait(self, timeout: float | None = None) -> bool: ...

    def stop(self) -> Summary: ...

    def summary(self) -> Summary: ...

    def raise_if_failed(self) -> None: ...


def is_batch(config: Config, jobs: int | None, cluster: str | None, resume: bool) -> bool:
    """Raises ConfigError if these do not go together."""
    if jobs is not None and jobs < 1:
        raise ConfigError(f"--jobs must be at least 1, not {jobs}")
    if jobs and cluster:
        raise ConfigError("give --jobs or --cluster, not both")
    if not (config.is_batch or cluster or resume):
        if jobs:
            Log().info("--jobs shares out a folder or a glob; for one input, try scale.threads")
        return False
    if config.status:
        raise ConfigError("status: a batch has no status page")
    return True


def make_work(
    config: Config,
    jobs: int | None,
    cluster: str | None,
    resume: bool,
    on_event: OnEvent | None = None,
) -> Work:
    if is_batch(config, jobs, cluster, resume):
        if on_event:
            raise ConfigError("a batch runs in other processes, so it cannot call on_event")
        from pipeline.batch.batch import Batch

        return Batch(config, jobs, cluster, resume)
    return Pipeline(config, on_event=on_event)


def run(
    config: ConfigLike,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    on_event: OnEvent | None = None,
) -> Summary:
    """Do what the command does, from a path or a mapping. Raises PipelineError on failure."""
    work = make_work(load_config(config), jobs, cluster, resume, on_event)
    work.start()
    try:
        while not work.wait(_WAIT_SECONDS):  # on Windows, Ctrl-C interrupts no wait
            pass
    finally:
        summary = work.stop()
    work.raise_if_failed()
    return summary


def frames(
    source: SourceLike | None = None,
    scale: Mapping[str, Any] | None = None,
    *,
    max_fps: float | Fraction | str | None = None,
    streams: Mapping[str, SourceLike] | None = None,
    motion: Mapping[str, Any] | bool = False,
) -> "FrameReader":
    """Give the scaled frames of a source, or of several `streams` by name, as `Message`s to keep.

    A source is a path, a URL, bytes, a file object or a config's `source`. A file gives every
    frame. A live source gives its newest, and reconnects. With `motion`, which is True or a
    config's `motion`, each message says what moves in it.
    """
    from pipeline.engine.pull import FrameReader

    if (source is None) == (not streams):
        raise ConfigError("frames needs either a source or streams")
    output, jobs = {"callback": id, "max_fps": max_fps, "name": "frames"}, []
    for name, given in (streams or {}).items() if source is None else [("main", source)]:
        keys, blob = without_blob(given)
        stream: dict[str, Any] = {"source": keys, "scale": scale, "outputs": output}
        stream["motion"] = {} if motion is True else None if motion is False else motion
        (job,) = load_config({"streams": {name: stream}} if streams else stream).jobs()
        jobs.append(structs.replace(job, source=with_blob(job.source, blob)))
    return FrameReader(jobs)
