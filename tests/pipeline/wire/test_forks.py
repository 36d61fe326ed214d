"""Each runs in a process of its own, since pytest's workers have threads that a fork would copy."""

import subprocess
import sys

from pipeline import Pipeline, Subscriber
from tests.pipeline.wire.support import CAMERA, config

JOB = {"pattern": "bars", "size": "32x24", "frames": 30}
PRELUDE = """
import os, signal, sys, warnings, zlib
from pipeline import PipelineError, Subscriber
warnings.simplefilter("ignore", DeprecationWarning)
subscriber = Subscriber(sys.argv[1], timeout=30, zero_copy=True)
frame = next(subscriber).frame
"""


def run(code, endpoint):
    words = [sys.executable, "-c", PRELUDE + code, endpoint]
    return subprocess.run(words, capture_output=True, text=True, check=True, timeout=60).stdout


def test_a_frame_that_a_child_inherits_never_changes(tcp):
    code = """
before, (later, now) = zlib.crc32(frame.data), os.pipe()
if not os.fork():
    os.read(later, 1)
    print(zlib.crc32(frame.data) == before)
    sys.exit()
del frame
for _ in range(20):
    next(subscriber)
os.write(now, b"!")
os.wait()
"""
    with Pipeline(config(CAMERA | {"fps": 100}, tcp, encoding="shm")):
        assert run(code, tcp) == "True\n"


def test_a_child_cannot_use_a_subscriber_and_does_not_harm_it(endpoint):
    code = """
if not os.fork():
    try:
        next(subscriber)
    except PipelineError as error:
        print(error)
    subscriber.close()
    sys.exit()
os.wait()
print(len(list(subscriber)))
"""
    with Pipeline(config(JOB, endpoint)):
        said = run(code, endpoint)
    assert said == "a Subscriber cannot be used after a fork; make one in the child\n29\n"


def test_a_child_does_not_keep_its_dead_parents_connection(endpoint, python):
    code = "os.kill(os.getpid(), signal.SIGKILL) if os.fork() else sys.stdin.read()"
    with Pipeline(config(JOB, endpoint)):
        parent = python(PRELUDE + code, endpoint, stdin=subprocess.PIPE)
        parent.wait(30)
        assert len(list(Subscriber(endpoint, timeout=5))) == 30
        parent.stdin.close()
