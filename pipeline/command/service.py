"""The command's main thread: signals, reloads, systemd and the progress bar."""

import gc
import signal
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager

from pipeline.command.heap import HeapTrimmer
from pipeline.command.systemd import Notifier
from pipeline.core.errors import reason
from pipeline.core.logs import LOGGER, one_line
from pipeline.report.summary import Summary
from pipeline.runner import Work

_TICK_SECONDS = 0.1

Progress = AbstractContextManager[Callable[[Callable[[], Summary]], None]]


def _note_signals(reloads: bool) -> deque[int]:
    """A handler that did more than take a note could run inside any lock."""
    pending: deque[int] = deque()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        is_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if reloads or not is_nohup:
            signal.signal(number, lambda number, _: pending.append(number))
    return pending


def serve(
    work: Work, reload: Callable[[], None] | None, progress: Progress
) -> tuple[Summary, int | None]:
    """Runs to the end or to a signal, which it returns. With `reload`, SIGHUP calls that."""
    notifier, heap, stopped_by = Notifier(), HeapTrimmer(), None
    pending = _note_signals(reloads=bool(reload))
    gc.freeze()  # a full collection of what is loaded by now would pause every stream
    gc.enable()
    work.start()
    try:
        notifier.ready("running")
        with progress as show:
            while not stopped_by and not work.wait(_TICK_SECONDS):
                notifier.feed_watchdog()
                heap.tick()
                show(work.summary)
                while pending and not stopped_by:
                    number = pending.popleft()
                    if number == signal.SIGHUP and reload:
                        _try_reload(reload, notifier)
                    else:
                        stopped_by = number
        notifier.stopping()
    finally:
        summary = work.stop()
    return summary, stopped_by


def _try_reload(reload: Callable[[], None], notifier: Notifier) -> None:
    notifier.reloading()
    try:
        reload()
    except Exception as error:
        outcome = f"the new config is refused, and the old one runs on: {reason(error)}"
        LOGGER.error("%s", outcome)
    else:
        LOGGER.info("%s", outcome := "reloaded the config")
    notifier.ready(one_line(outcome))
