"""The progress bar. It samples the counters, so frames pay nothing for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pipeline.config.model import Config
from pipeline.summary import Summary


@contextmanager
def progress_bar(
    config: Config, is_shown: bool
) -> Iterator[Callable[[Callable[[], Summary]], None]]:
    if not is_shown:
        yield lambda stats: None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    sources = {job.name: job.source for job in config.jobs()}

    def expected(summary: Summary) -> int | None:
        total = 0
        for name, stream in summary.streams.items():
            if (source := sources.get(name)) is None or source.is_endless:
                return None
            limits = list(filter(None, (source.frames, None if source.loop else stream.expected)))
            if not limits:
                return None
            total += min(limits)
        return total

    def show(stats: Callable[[], Summary]) -> None:
        summary = stats()
        if files := summary.files:
            bar.total, bar.unit = files.total - files.skipped, " files"
            bar.update(files.done + len(files.failed) - bar.n)
        else:
            bar.total = expected(summary)
            bar.update(summary.frames - bar.n)

    with (
        tqdm(unit=" frames", leave=False, miniters=0, dynamic_ncols=True) as bar,
        logging_redirect_tqdm(),
    ):
        yield show
