"""`run`, and the choice between a pipeline and a batch."""

from typing import Protocol

from pipeline.config import ConfigLike, load_config
from pipeline.config.model import Config
from pipeline.daemon.supervisor import Pipeline
from pipeline.errors import ConfigError
from pipeline.summary import Summary


class Work(Protocol):
    def start(self) -> object: ...

    def wait(self, timeout: float | None = None) -> bool: ...

    def stop(self) -> Summary: ...

    def stats(self) -> Summary: ...

    def check(self) -> None: ...


def make_work(config: Config, jobs: int | None, cluster: str | None, resume: bool) -> Work:
    if jobs is not None and jobs < 1:
        raise ConfigError(f"--jobs must be at least 1, not {jobs}")
    if config.is_batch or cluster or resume:
        from pipeline.batch.batch import Batch

        return Batch(config, jobs, cluster, resume)
    return Pipeline(config)


def run(
    config: ConfigLike, *, jobs: int | None = None, cluster: str | None = None, resume: bool = False
) -> Summary:
    """Do what the command does, from a path or a mapping. Raises PipelineError on failure."""
    work = make_work(load_config(config), jobs, cluster, resume)
    work.start()
    try:
        work.wait()
    finally:
        summary = work.stop()
    work.check()
    return summary
