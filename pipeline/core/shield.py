"""Keeps a Ctrl-C from landing in the middle of a receiver's work."""

import _thread
import threading
import weakref
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue

from pipeline.core.system import wait_interruptibly

_LONGEST_TASK = 2.0  # seconds, of one whose caller has been interrupted
_Task = tuple[Callable[[], object], SimpleQueue[BaseException | None]]


class Shield:
    """Runs the main thread's calls on another, since only there do signal handlers raise.

    A call whose caller is interrupted still runs to its end, before the next one starts.
    """

    def __init__(self) -> None:
        self._tasks, self._threads = SimpleQueue[_Task | None](), list[threading.Thread]()
        self._stop = weakref.finalize(self, _end, self._tasks, self._threads)

    def run(self, call: Callable[[], object]) -> None:
        """The call must store its own result, since an interrupt could lose a returned one."""
        if threading.current_thread() is not threading.main_thread() or not self._stop.alive:
            call()
            return
        if not self._threads:
            thread = threading.Thread(
                target=_work, args=(self._tasks,), name="receive", daemon=True
            )
            _thread.start_new_thread(_start, (thread, self._tasks))
            self._threads.append(thread)
        outcome = SimpleQueue[BaseException | None]()
        self._tasks.put((call, outcome))
        wait_interruptibly(partial(_has_ended, outcome))

    def close(self) -> None:
        """Later calls run on the caller's own thread."""
        if threading.current_thread() is threading.main_thread():
            self._stop()


def _has_ended(outcome: SimpleQueue[BaseException | None], seconds: float | None) -> bool:
    """Raises what the call has raised."""
    try:
        error = outcome.get(timeout=seconds)
    except Empty:
        return False
    if error:
        raise error
    return True


def _end(tasks: SimpleQueue[_Task | None], threads: list[threading.Thread]) -> None:
    tasks.put(None)
    for thread in threads:
        if thread.is_alive() and thread is not threading.current_thread():
            thread.join(_LONGEST_TASK)


def _start(thread: threading.Thread, tasks: SimpleQueue[_Task | None]) -> None:
    """`start` waits in Python code, which an interrupt would leave with a broken lock."""
    try:
        thread.start()
    except RuntimeError:  # the system allows no more threads
        _work(tasks)


def _work(tasks: SimpleQueue[_Task | None]) -> None:
    while task := tasks.get():
        try:
            task[0]()
        except BaseException as error:
            task[1].put(error)
        else:
            task[1].put(None)
        del task  # which would keep its receiver alive
    tasks.put(None)  # for a second worker, if an interrupt has come while the first was starting
