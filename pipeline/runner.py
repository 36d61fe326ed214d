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
    """Run a config to its end, as the scaler-pipe command does.

    A source that is a folder or a glob makes a batch. Its worker processes import your main module,
    so start a batch under `if __name__ == "__main__":`.

    Args:
        config: The path of a YAML config, or the same keys as a mapping.
        jobs: The number of local processes for a batch. The default is the number of cores.
        cluster: The address of a Dask scheduler to run a batch on, in place of `jobs`.
        resume: Whether to skip the inputs whose outputs exist.
        on_event: A function to call with each finished `Event`. A batch cannot have one.

    Returns:
        The `Summary` of the run.

    Raises:
        ConfigError: The config or an argument is invalid.
        PipelineError: A stream, or a file of the batch, failed.

    Example:
        summary = run({"source": "clip.mp4", "scale": {"width": 320}, "outputs": {"file": "s.mp4"}})
    """
    work = make_work(load_config(config), jobs, cluster, resume, on_event)
    work.start()
    try:
        work.wait()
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
    """Read the frames of a source in order, while other threads decode and scale them.

    A file gives every frame. A live source gives its newest frame, and reconnects if it fails.

    Args:
        source: A path, a URL, bytes, a file object, or a config's `source` as a mapping.
        scale: A config's `scale` as a mapping. By default, frames keep their size and format.
        max_fps: The most frames to give for each second of video.
        streams: Several sources by name, in place of `source`. Each message comes from whichever
            has a frame ready, and its `stream` says which.
        motion: True, or a config's `motion` as a mapping, fills in each message's `motion`.

    Returns:
        An iterator of `Message`s, which you may keep and change. Like a `Subscriber`, it has
            `receive`, `receive_async` and `close`, and works with `with` and `async for`.

    Raises:
        ConfigError: An argument is invalid, or not exactly one of `source` and `streams` is given.
        PipelineError: A source failed. The iterator raises this after the frames that came before
            the failure.

    Example:
        for message in frames("clip.mp4", scale={"size": "360p", "format": "bgr24"}):
            image = message.frame.planes[0]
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
