"""What the command asks of glibc's allocator, as glibc itself reports it."""

import platform

import pytest

from pipeline import Subscriber
from tests.pipeline.wire.support import CAMERA, saved
from tests.support import need

LONG_JOB = {"pattern": "bars", "size": "32x24", "frames": 10**9}
REPORTING = """
import atexit, ctypes
from pipeline.cli import main
atexit.register(ctypes.CDLL(None).malloc_stats)
main()
"""


@pytest.mark.parametrize(
    ("source", "environment", "has_one"),
    [(CAMERA, {}, True), (CAMERA, {"MALLOC_ARENA_MAX": "2"}, False), (LONG_JOB, {}, False)],
)
def test_an_endless_run_keeps_to_one_arena_unless_told_otherwise(
    source, environment, has_one, tcp, python, monkeypatch
):
    need(platform.libc_ver()[0] == "glibc", "glibc")
    monkeypatch.delenv("MALLOC_ARENA_MAX", raising=False)
    process = python(REPORTING, saved(source, tcp), env=environment)
    with Subscriber(tcp, timeout=30) as subscriber:
        next(subscriber)
        process.terminate()
        process.ends(0 if source is CAMERA else 143)
    assert "Arena 0:" in process.log
    assert ("Arena 1:" not in process.log) == has_one
