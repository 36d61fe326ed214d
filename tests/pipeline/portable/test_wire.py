"""Every frame arrives over TCP, in both directions.

tests/windows/run.sh names the other system's Python. By default both ends are this one.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from pipeline import Curve, Subscriber
from scaler import resize
from tests.pipeline.support import command, write_clip, write_config

OTHER = os.environ.get("OTHER_PYTHON", sys.executable)
# The other system runs its own installed packages.
OWN_PACKAGES = {"PYTHONPATH": ""} if "OTHER_PYTHON" in os.environ else {}
SIZE = 640, 360
SUBSCRIBE = """
import hashlib, sys, time
from pipeline import Subscriber
for message in Subscriber(sys.argv[1], timeout=60):
    time.sleep(0.2 * (message.seq == 3))  # so that the publisher has to wait
    print(message.seq, hashlib.sha256(message.frame.data).hexdigest(), sep=":")
"""


def digests(frames):
    return [f"{seq}:{hashlib.sha256(frame.data).hexdigest()}" for seq, frame in frames]


@pytest.fixture(params=["raw", "source"])
def job(request, tcp):
    """A config, and what its subscriber must get."""
    frames = write_clip(Path("in.y4m"), 40, (176, 144))
    output = {"zmq": tcp, "encoding": request.param}
    config = {"source": "in.y4m", "scale": {"size": SIZE}, "outputs": output}
    return config, digests(enumerate(resize(frame, SIZE) for frame in frames))


def test_from_the_other_system(job, tcp, spawn):
    config, expected = job
    words = OTHER, "-m", "pipeline", write_config(Path("c.yaml"), config)
    publisher = spawn(*words, env=OWN_PACKAGES, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with Subscriber(tcp, timeout=60) as subscriber:
        assert digests((each.seq, each.frame) for each in subscriber) == expected
    publisher.ends()


def test_to_the_other_system(job, tcp, spawn):
    config, expected = job
    words = OTHER, "-c", SUBSCRIBE, tcp
    subscriber = spawn(*words, env=OWN_PACKAGES, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    pipeline.run(config)
    assert subscriber.stdout.read().decode().split() == expected
    subscriber.ends()


@pytest.mark.parametrize("encoding", ["jpeg", "h264"])
def test_a_live_stream_is_followed_through_a_restart_with_keys(encoding, tcp):
    command("--make-keys", "board")
    command("--make-keys", "viewer")
    keys = Curve("viewer.key_secret", server_key="board.key")
    curve = {"secret_key": "board.key_secret", "allow": "viewer.key"}
    output = {"zmq": tcp, "encoding": encoding, "curve": curve}
    config = {"source": {"pattern": "bars", "size": "64x48", "live": True}, "outputs": output}
    runs = set()
    with Subscriber(tcp, curve=keys, timeout=30, follow=True) as subscriber:
        for count in (1, 2):
            with pipeline.Pipeline(config):
                while len(runs) < count:
                    runs.add((message := subscriber.receive()).header.run)
                    assert message.frame.size == (64, 48)
