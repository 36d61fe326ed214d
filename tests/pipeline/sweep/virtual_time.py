"""A clock that moves only when every thread waits, and then leaps to the first one's deadline.

It governs the thread that enters it and all that descend from that one. They may wait in a sleep,
a join, a Condition or an Event.
"""

import math
import threading
import time
from contextlib import contextmanager
from unittest import mock

_PATIENCE = 60  # real seconds


class _Waiter:
    """Stands where a Condition expects a lock, which `notify` releases."""

    def __init__(self, clock):
        self.clock, self.lock = clock, threading.Lock()
        self.is_notified = False
        self.lock.acquire()

    def release(self):
        with self.clock.lock:
            self.is_notified = True
            self.clock.resume(self)


class VirtualTime:
    def __init__(self):
        self.now, self.epoch, self.lock = 0.0, time.time(), threading.Lock()
        self._running, self._parked = 1, {}  # each waiter's deadline
        self._threads = {threading.get_ident()}

    @contextmanager
    def governing(self):
        clocks = {
            "time.monotonic": lambda: 1000 + self.now,
            "time.perf_counter": lambda: 5000 + self.now,  # on Windows it has another origin
            "time.perf_counter_ns": lambda: round(1e9 * (5000 + self.now)),
            "time.time": lambda: self.epoch + self.now,
            "time.time_ns": lambda: round(1e9 * (self.epoch + self.now)),
            "time.clock_gettime": lambda _: 2000 + self.now,
            "time.sleep": self.sleep,
            "threading._time": lambda: 1000 + self.now,
            "threading.Condition.wait": self._wait,
            "threading.Thread.start": self._start,
            "threading.Thread.join": self._join,
        }
        self._real, patches = (
            {},
            [mock.patch(name, self._either(name, f)) for name, f in clocks.items()],
        )
        for name, patch in zip(clocks, patches, strict=True):
            self._real[name] = patch.get_original()[0]
            patch.start()
        try:
            yield self
        finally:
            for patch in patches:
                patch.stop()

    def sleep(self, seconds):
        self._park(_Waiter(self), seconds)

    def resume(self, waiter):
        if self._parked.pop(waiter, None) is not None:
            self._running += 1
            waiter.lock.release()

    def _either(self, name, virtual):
        def call(*arguments, **keys):
            is_ours = threading.get_ident() in self._threads
            return (virtual if is_ours else self._real[name])(*arguments, **keys)

        return call

    def _park(self, waiter, timeout):
        with self.lock:
            if waiter.is_notified:
                return True
            self._parked[waiter] = math.inf if timeout is None else self.now + max(timeout, 1e-6)
            self._yield()
        assert waiter.lock.acquire(timeout=_PATIENCE), "every thread waits for another"
        return waiter.is_notified

    def _yield(self):
        self._running -= 1
        first = min(self._parked, key=self._parked.get, default=None)
        if not self._running and first and self._parked[first] < math.inf:
            self.now = max(self.now, self._parked[first])
            self.resume(first)

    def _wait(self, condition, timeout=None):
        condition._waiters.append(waiter := _Waiter(self))
        saved = condition._release_save()
        try:
            return self._park(waiter, timeout)
        finally:
            condition._acquire_restore(saved)
            if waiter in condition._waiters:
                condition._waiters.remove(waiter)

    def _start(self, thread):
        def run(work=thread.run):
            self._threads.add(threading.get_ident())
            try:
                work()
            finally:
                thread.has_ended.set()
                self._threads.discard(threading.get_ident())
                del thread.run
                with self.lock:
                    self._yield()

        thread.run, thread.has_ended = run, threading.Event()
        with self.lock:
            self._running += 1
        self._real["threading.Thread.start"](thread)

    def _join(self, thread, timeout=None):
        if thread.has_ended.wait(timeout):
            self._real["threading.Thread.join"](thread)
