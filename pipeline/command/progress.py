"""The progress bar. It samples the counters, so frames pay nothing for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pipeline.report.summary import Summary


@contextmanager
def progress_bar(is_shown: bool) -> Iterator[Callable[[Callable[[], Summary]], None]]:
    if not is_shown:
        yield lambda summarize: None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    def show(summarize: Callable[[], Summary]) -> None:
        summary = summarize()
        if files := summary.files:
            bar.total, bar.unit = files.total - files.skipped, " files"
            bar.update(files.done + len(files.failed) - bar.n)
        else:
            counts = [stream.expected or 0 for stream in summary.streams.values()]
            bar.total = sum(counts) if all(counts) else None
            bar.update(summary.frames - bar.n)

    with (
        tqdm(unit=" frames", leave=False, miniters=0, dynamic_ncols=True) as bar,
        logging_redirect_tqdm(),
    ):
        yield show
