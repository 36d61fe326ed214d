"""The command's main thread: signals, reloads, systemd and the progress bar."""

import gc
import signal
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from pipeline.command.heap import HeapTrimmer
from pipeline.command.systemd import Notifier
from pipeline.core import system
from pipeline.core.errors import reason
from pipeline.core.logs import LOGGER, one_line
from pipeline.report.summary import Summary
from pipeline.runner import Work

_BAR_SECONDS, _TICK_SECONDS = 0.1, 1.0

Progress = AbstractContextManager[Callable[[Callable[[], Summary]], None]]


class _Signals:
    """Takes note of signals, and wakes the main thread. A stop goes before any reload.

    A handler that did more could run inside any lock.
    """

    def __init__(self, reloads: bool) -> None:
        self.stop: int | None = None
        self.wants_reload, self._reloads = False, reloads
        self.alarm = system.Alarm()
        signal.set_wakeup_fd(self.alarm.descriptor, warn_on_full_buffer=False)
        for number in (*system.INTERRUPTS, signal.SIGTERM):
            signal.signal(number, self._note)
        if system.HANG_UP and (reloads or signal.getsignal(system.HANG_UP) != signal.SIG_IGN):
            signal.signal(system.HANG_UP, self._note)  # but a job under nohup goes on

    def _note(self, number: int, _: object) -> None:
        if number == system.HANG_UP and self._reloads:
            self.wants_reload = True
        else:
            self.stop = self.stop or number


def serve(
    work: Work, reload: Callable[[], None] | None, progress: Progress, has_bar: bool
) -> tuple[Summary, int | None]:
    """Runs to the end or to a signal, which it returns. With `reload`, SIGHUP calls that."""
    notifier, heap, signals = Notifier(), HeapTrimmer(), _Signals(reloads=bool(reload))
    tick = min(_BAR_SECONDS if has_bar else _TICK_SECONDS, notifier.interval or _TICK_SECONDS)
    gc.freeze()  # a full collection of what is loaded by now would pause every stream
    gc.enable()
    work.start()
    try:
        threading.Thread(target=_wake_at_the_end, args=(work, signals), daemon=True).start()
        notifier.ready("running")
        with progress as show:
            while not (signals.stop or work.wait(0)):
                if reload and signals.wants_reload:
                    signals.wants_reload = False
                    _try_reload(reload, notifier)
                else:
                    signals.alarm.wait(tick)
                notifier.feed_watchdog()
                heap.tick()
                show(work.summary)
        notifier.stopping()
    finally:
        summary = work.stop()
    return summary, signals.stop


def _wake_at_the_end(work: Work, signals: _Signals) -> None:
    work.wait()
    signals.alarm.wake()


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
