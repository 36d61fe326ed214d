"""Publishers and peers for the wire's tests."""

import json
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import zmq

from tests.pipeline.support import free_port, write_config
from tests.support import need, tool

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
    with zmq.Context() as context, context.socket(kind) as made:
        for name, value in {"linger": 0, "rcvtimeo": 30_000, **options}.items():
            setattr(made, name, value)
        yield made


@contextmanager
def impostor(endpoint):
    """A publisher that sends whatever it is given, once someone listens."""
    with plain(zmq.XPUB) as made:
        made.bind(endpoint)
        made.recv()
        yield made


def message(seq, payload=b"abcd", **changes):
    header = {"v": 1, "type": "frame", "stream": "main", "run": "0" * 16, "seq": seq}
    header |= {"width": 2, "height": 2, "format": "gray", "encoding": "raw", "delivery": "latest"}
    header |= {"planes": [{"offset": 0, "stride": 2, "shape": [2, 2]}]}
    return [b"main/", json.dumps(header | changes).encode(), payload]


class Relay:
    """Forwards a TCP port or a socket file, as ssh -L does: it accepts, and hangs up if it must."""

    def __init__(self, target, endpoint, rate=None):
        self._target, self._rate, self._pairs, self._threads = target, rate, [], []
        family, address = _address(endpoint)
        self._listener = socket.create_server(address, family=family)
        self._start(self._accept)

    def cut(self):
        for end in list(self._pairs):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._threads[0].join()
        self.cut()
        for thread in self._threads:
            thread.join()
        for end in (self._listener, *self._pairs):
            end.close()

    def _start(self, work, *arguments):
        self._threads.append(threading.Thread(target=work, args=arguments))
        self._threads[-1].start()

    def _accept(self):
        family, address = _address(self._target)
        with suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.socket(family)
                self._pairs += [near, far]
                if self._rate:  # an Ethernet's segments, and next to no buffer of its own
                    far.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
                    far.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
                if far.connect_ex(address):
                    near.shutdown(socket.SHUT_RDWR)
                else:
                    self._start(self._forward, near, far, None)
                    self._start(self._forward, far, near, self._rate)

    @staticmethod
    def _forward(source, target, rate):
        with suppress(OSError):
            while data := source.recv(4096):
                target.sendall(data)
                time.sleep(len(data) / rate if rate else 0)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


def _address(endpoint):
    if endpoint.startswith("ipc://"):
        return socket.AF_UNIX, endpoint.removeprefix("ipc://")
    return socket.AF_INET, ("127.0.0.1", int(endpoint.rpartition(":")[2]))


def beside(endpoint):
    """Another endpoint of the same kind."""
    return f"{endpoint}.2" if endpoint.startswith("ipc") else f"tcp://127.0.0.1:{free_port()}"


def isolated(*setup):
    """The words that run a program with a network and mounts of its own, after these commands."""
    words = [tool("unshare"), "-rmn", "sh", "-c", " && ".join([*setup, 'exec "$@"']), "-"]
    need(not subprocess.run([*words, "true"], capture_output=True).returncode, "user namespaces")
    return words


def end(frames):
    return message(0, b"", type="end", frames=frames)
