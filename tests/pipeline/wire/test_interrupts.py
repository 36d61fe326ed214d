"""A Ctrl-C at any instant loses no frame and hangs nothing."""

import pytest

from pipeline import Pipeline, Subscriber
from tests.pipeline.wire.support import config

PRELUDE = """
import random, signal, sys
from pipeline import Subscriber
def interrupt(_, frame):
    if frame.f_code.co_filename != "<string>":  # or it would be this program that loses the frame
        raise KeyboardInterrupt
signal.signal(signal.SIGALRM, interrupt)
chance = random.Random(0)
"""
READER = """
seen, interrupts = [], 0
with Subscriber(sys.argv[1], timeout=30) as subscriber:
    while True:
        try:
            signal.setitimer(0, chance.uniform(1e-6, 5e-4))
            if chance.random() < 0.2:
                subscriber.confirm()
            if (message := subscriber.receive()) is None:
                break
            seen.append(message.seq)
        except KeyboardInterrupt:
            interrupts += 1
    signal.setitimer(0, 0)
assert seen == list(range(500)) and interrupts > 20, (seen, interrupts)
"""
MAKER = """
import gc, threading, time
for _ in range(100):
    try:
        signal.setitimer(0, chance.uniform(1e-5, 4e-3))
        Subscriber(sys.argv[1]).close()
    except KeyboardInterrupt:
        pass
    signal.setitimer(0, 0)
for _ in range(500):
    gc.collect()
    time.sleep(0.01 * (threading.active_count() > 1))
assert threading.active_count() == 1, threading.enumerate()
"""


@pytest.mark.parametrize("encoding", ["raw", "shm", "jpeg"])
def test_an_interrupted_receive_loses_no_frame(ipc, python, encoding):
    source = {"pattern": "bars", "size": "64x48", "frames": 500}
    with Pipeline(config(source, ipc, encoding=encoding)) as job:
        python(PRELUDE + READER, ipc).ends()
        assert job.wait(30)


def test_an_interrupted_start_or_close_leaves_nothing_running(ipc, python):
    maker = python(PRELUDE + "sys.unraisablehook = id" + MAKER, ipc)  # as in a finalizer
    maker.ends()


@pytest.mark.parametrize("how", ["with", "close"])
def test_an_earlier_exception_does_not_keep_a_frame_from_being_taken(ipc, how):
    source = {"pattern": "bars", "size": "8x8", "frames": 1}
    with Pipeline(config(source, ipc, end_timeout=5)) as job:
        try:
            raise FileNotFoundError
        except FileNotFoundError:
            with Subscriber(ipc, timeout=30) as subscriber:
                next(subscriber)
                if how == "close":
                    subscriber.close()
        assert job.wait(30)
