"""Holds up the threads of every Python that finds this on its path, the tests' children too."""

import os
import re
import sys
import threading
from hashlib import blake2b
from inspect import CO_NEWLOCALS
from time import sleep  # the real one, even on a virtual clock

_TOOL = 4  # an id that no debugger or profiler has
# The tests, and the code that threads share.
_FILES = re.compile(
    r"tests/.*test_|pipeline/(engine|daemon|wire|sinks|report|video|batch|command|runner|cli"
    r"|subscriber|sources/zeromq|media/push|core/(receiving|shield|logs|context|locks|pool))"
)


class Stalls:
    """A line stalls only the first time that it runs, since most races are at a start or an end."""

    def __init__(self, seed, one_in, seconds):
        self._seed, self._one_in, self._seconds = seed, int(one_in), float(seconds)
        sys.monitoring.use_tool_id(_TOOL, "stalls")
        sys.monitoring.register_callback(_TOOL, sys.monitoring.events.LINE, self._at_line)
        self.restart()
        sys.monitoring.set_events(_TOOL, sys.monitoring.events.LINE)

    def restart(self):
        self.places, self._idle_threads = [], threading.active_count()
        sys.monitoring.restart_events()

    def _at_line(self, code, line):
        may_race = code.co_flags & CO_NEWLOCALS and threading.active_count() > self._idle_threads
        if may_race and (found := _FILES.search(code.co_filename)):
            place = f"{code.co_filename[found.start() :]}:{line}"
            key = f"{self._seed} {os.getenv('PYTEST_CURRENT_TEST')} {place}"
            if not int.from_bytes(blake2b(key.encode(), digest_size=4).digest()) % self._one_in:
                self.places.append(place)
                sleep(self._seconds)
        return sys.monitoring.DISABLE


if "STALLS" in os.environ and hasattr(sys, "monitoring"):
    STALLS = Stalls(*os.environ["STALLS"].split())
