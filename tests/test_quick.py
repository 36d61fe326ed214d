"""The quick tier runs pure tests, and stops every other before it has a socket or a child."""

import os
import socket
import subprocess
import sys

import pytest

from tests.support import ROOT

SAMPLE = """
import contextlib, multiprocessing, os, socket, subprocess, threading
import av, pytest, zmq

PORT = int(os.environ["PORT"])

def connect():
    socket.create_connection(("127.0.0.1", PORT)).close()

def publish():
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.connect(f"tcp://127.0.0.1:{PORT}")

def spawn():
    multiprocessing.get_context("spawn").Process(target=os.mkdir, args=["child"]).start()

def hide():
    with contextlib.suppress(BaseException):
        connect()

def wait_for_a_thread():
    threading.Thread(target=connect).start()
    threading.Event().wait()

@pytest.mark.parametrize("act", [
    connect, publish, spawn, hide, wait_for_a_thread, socket.socketpair,
    lambda: av.open(f"tcp://127.0.0.1:{PORT}", timeout=1),
    lambda: subprocess.run(["mkdir", "child"]),
    lambda: os.system("mkdir child"),
    lambda: os.fork() or os._exit(0),
])
def test_impure(act):
    act()

@pytest.fixture(scope="module")
def shared():
    connect()

@pytest.mark.parametrize("turn", [1, 2])
def test_with_an_impure_fixture(shared, turn):
    pass

def test_pure():
    av.open("clip.mkv", "w").close()

def test_wrong():
    assert False

def test_skipped():
    pytest.skip()
"""


@pytest.mark.parametrize("workers", ["0", "1"])
def test_only_pure_tests_run_to_their_end(workers, tmp_path):
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    words = [sys.executable, "-m", "pytest", "-q", "-p", "tests.quick", "-n", workers]
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = {"PYTHONPATH": str(ROOT), "PORT": str(server.getsockname()[1])}
        environment = os.environ | settings | {"PYTEST_ADDOPTS": "-W error"}
        result = subprocess.run(
            words, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    summary = result.stdout.splitlines()[-1]
    assert summary.startswith("1 failed, 1 passed, 1 skipped, 12 left out"), result.stdout
    assert result.returncode == 1
    assert not (tmp_path / "child").exists()
