"""The pytest plugin behind `make test-quick`, which allows no socket and no child process.

Every test that is not marked `slow` starts. One that tries to open a socket or start a process is
stopped before it can, and is counted as left out. So the tier needs no list of tests.
"""

import _posixsubprocess
import functools
import re
import signal
import socket
import sys
import threading
from contextlib import suppress

import av
import pytest
import zmq

LEFT_OUT = "left out"
_AUDITED = {
    "socket.__new__",
    "socket.getaddrinfo",
    "socket.gethostbyname",
    "subprocess.Popen",
    "os.fork",
    "os.forkpty",
    "os.posix_spawn",
    "os.spawn",
    "os.system",
}
_URL = re.compile(r"(?!file:)[\w+]+://|unix:")


class LeftOut(pytest.skip.Exception):
    """Stops a test. It is no `Exception`, so the code under test does not catch it."""


class Guard:
    """Refuses sockets and processes in this interpreter, and reports the tests that asked."""

    def __init__(self):
        self._refused = None  # what the current test asked for
        self._is_in_test = False
        self._earlier_threads = set()

    def install(self):
        sys.addaudithook(lambda event, _: event in _AUDITED and self._refuse(event))
        signal.signal(signal.SIGUSR2, self._interrupt)
        # A stopped thread may end after its test has, and that is no other test's error.
        report = threading.excepthook
        threading.excepthook = lambda error: error.exc_type is LeftOut or report(error)
        # These reach the kernel from C, with no audit event before it.
        self._wrap(_posixsubprocess, "fork_exec")
        self._wrap(socket, "socketpair")
        self._wrap(zmq.Socket, "__init__")
        self._wrap(av, "open", lambda file, *_, **__: isinstance(file, str) and _URL.match(file))

    def _wrap(self, owner, name, is_forbidden=lambda *_, **__: True):
        original = getattr(owner, name)

        @functools.wraps(original)
        def guarded(*arguments, **options):
            if is_forbidden(*arguments, **options):
                self._refuse(f"{owner.__name__}.{name}")
            return original(*arguments, **options)

        setattr(owner, name, guarded)

    def _refuse(self, what):
        is_first, self._refused = not self._refused, what
        if is_first and threading.current_thread() is not threading.main_thread():
            # The test would otherwise wait for this thread until its timeout.
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR2)
        raise LeftOut(f"calls {what}", allow_module_level=True)

    def _interrupt(self, *_):
        if self._is_in_test and self._refused:
            raise LeftOut(f"calls {self._refused}")

    def pytest_runtest_logstart(self):
        self._refused, self._earlier_threads = None, set(threading.enumerate())

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_teardown(self):
        # A stopped test may leave threads behind, whose errors the next test would be blamed for.
        if self._refused:
            for thread in set(threading.enumerate()) - self._earlier_threads:
                with suppress(RuntimeError, AssertionError):  # not started, or not Python's own
                    thread.join(1)

    @pytest.hookimpl(wrapper=True)
    def pytest_pyfunc_call(self):
        self._is_in_test = True
        try:
            return (yield)
        finally:
            self._is_in_test = False

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item, call):
        report = yield
        # A shared fixture that was stopped earlier raises the same exception again.
        if self._refused or (call.excinfo and call.excinfo.errisinstance(LeftOut)):
            report.outcome, report.longrepr = "skipped", (str(item.path), 0, LEFT_OUT)
        return report

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report):
        if report.skipped and isinstance(report.longrepr, tuple) and report.longrepr[2] == LEFT_OUT:
            return ("", "", "") if report.when == "teardown" else (LEFT_OUT, "-", "LEFT OUT")
        return None


def pytest_configure(config):
    config.pluginmanager.register(Guard(), "guard")


@pytest.hookimpl(tryfirst=True)
def pytest_collection(session):
    # The controller of pytest-xdist runs no test, and has to start the workers.
    if not session.config.pluginmanager.has_plugin("dsession"):
        session.config.pluginmanager.get_plugin("guard").install()
