"""Publishers and peers for the wire's tests."""

import json
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import zmq

from tests.pipeline.support import write_config

CAMERA = {"pattern": "bars", "size": "32x24", "live": True}
STOPPED_READER = """
import sys
from pipeline import Subscriber
for message in Subscriber(sys.argv[1], zero_copy=True):
    print("got one", file=sys.stderr)
"""


def config(source, endpoint, **output):
    return {"source": source, "outputs": {"zmq": endpoint, **output}}


def saved(source, endpoint, **output):
    return write_config(Path("job.yaml"), config(source, endpoint, **output))


def take(subscriber, count):
    messages = list(islice(subscriber, count))
    assert len(messages) == count
    return messages


@contextmanager
def plain(kind, **options):
    with zmq.Context() as context, context.socket(kind) as socket:
        for name, value in {"linger": 0, "rcvtimeo": 30_000, **options}.items():
            setattr(socket, name, value)
        yield socket


@contextmanager
def impostor(endpoint):
    """A publisher that sends whatever it is given, once someone listens."""
    with plain(zmq.XPUB) as socket:
        socket.bind(endpoint)
        socket.recv()
        yield socket


def message(seq, payload=b"abcd", **changes):
    header = {"v": 1, "type": "frame", "stream": "main", "run": "0" * 16, "seq": seq}
    header |= {"width": 2, "height": 2, "format": "gray", "encoding": "raw"}
    header |= {"planes": [{"offset": 0, "stride": 2, "shape": [2, 2]}]}
    return [b"main/", json.dumps(header | changes).encode(), payload]


def end(frames):
    return message(0, b"", type="end", frames=frames)
