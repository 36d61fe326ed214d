"""Links that are slow, forwarded, silent, forbidden or many."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline import Curve, Pipeline, PipelineError, Subscriber
from pipeline.wire.endpoints import parse_endpoint
from pipeline.wire.subscribe import subscription
from pipeline.wire.transport.curve import make_keys
from tests.pipeline.support import COMMAND, ENVIRONMENT, collect, difference, pixels, until
from tests.pipeline.wire.support import CAMERA, Relay, beside, config, isolated, saved, take
from tests.support import ROOT, need, tool

JOB = {"pattern": "bars", "size": "32x24", "frames": 3}


def test_the_end_of_a_latest_stream_gets_through_a_slow_link(tcp):
    source = {"pattern": "bars", "size": "160x120", "frames": 60, "realtime": True}
    with (
        Pipeline(config(source, tcp)),
        Relay(tcp, near := beside(tcp), rate=300_000),
        Subscriber(near, timeout=10) as subscriber,
    ):
        assert 5 < len(list(subscriber)) < 45
    assert subscriber.missed > 10


def test_a_frame_that_is_slow_to_come_is_not_cut_off(tcp, monkeypatch):
    monkeypatch.setattr(subscription, "IDLE_SECONDS", 0.3)
    with (
        Pipeline(config(CAMERA | {"size": "qvga"}, tcp)),
        Relay(tcp, near := beside(tcp), rate=150_000),
        Subscriber(near, timeout=30) as subscriber,
    ):
        assert [message.missed for message in take(subscriber, 3)] == [0, 0, 0]


VANISHING = """
import ctypes, os, signal, socket, struct, subprocess, sys, time
from pipeline import Pipeline, Subscriber
from pipeline.wire.transport import connection
connection.VANISHED_SECONDS = 1
endpoint, source = "tcp://127.0.0.1:5555", {"pattern": "bars", "size": "720p", "frames": 30}
other = subprocess.Popen([sys.executable, "-c", sys.argv[1], endpoint])
with (
    Pipeline({"source": source, "outputs": {"zmq": endpoint, "subscribers": 2}}) as job,
    Subscriber(endpoint, timeout=30) as subscriber,
):
    assert len(list(subscriber)) == 30
    assert job.wait(30)
other.terminate()
"""
# A filter on its own socket drops every packet, as if it had lost power.
VANISHES = """
import ctypes, os, socket, struct, sys, time, pipeline
subscriber = pipeline.Subscriber(sys.argv[1], timeout=30)
next(subscriber)
own = socket.socket(fileno=os.dup(*subscriber._receiver.sockets[0].peers))
own.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 0)
(run,) = subscriber._inbox.runs.values()
while run.waiting < 4:  # the whole window, so that nothing is in flight
    time.sleep(0.01)
drop_all = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
own.setsockopt(socket.SOL_SOCKET, 26, struct.pack("HP", 1, ctypes.addressof(drop_all)))
list(subscriber)
"""
# Stopped, so that even its TCP window closes.
PAUSES = """
import os, subprocess, sys, pipeline
subscriber = pipeline.Subscriber(sys.argv[1], timeout=30)
next(subscriber)
subscriber.confirm()
subprocess.run(f"kill -STOP {os.getpid()}; sleep 4; kill -CONT {os.getpid()}", shell=True)
list(subscriber)
"""


@pytest.mark.parametrize("other", [VANISHES, PAUSES], ids=["vanishes", "pauses"])
def test_a_subscriber_that_vanishes_is_dropped_and_one_that_pauses_is_not(other, spawn):
    process = spawn(
        *isolated(f"{tool('ip')} link set lo up"), sys.executable, "-c", VANISHING, other
    )
    process.ends()
    assert ("a subscriber left" in process.log) == (other is VANISHES)


def test_a_hang_up_behind_a_port_forward_is_not_blamed_on_the_keys(tcp):
    for name in ("board", "viewer"):
        make_keys(Path(name))
    output = {"curve": {"secret_key": "board.key_secret", "allow": "viewer.key"}}
    keys = Curve("viewer.key_secret", server_key="board.key")
    with Relay(tcp, near := beside(tcp)), Subscriber(near, curve=keys, follow=True) as subscriber:
        for _ in range(2):
            with pytest.raises(TimeoutError, match="as a port forward does"):
                subscriber.receive(timeout=2.5)
            with Pipeline(config(JOB | {"frames": 1}, tcp, **output)) as job:
                subscriber.receive(timeout=30)
                subscriber.confirm()
                assert job.wait(30)


def test_a_busy_collector_logs_a_refused_handshake(tcp, caplog, start):
    for name in ("hub", "board"):
        make_keys(Path(name))
    keys = {"secret_key": "board.key_secret", "server_key": "hub.key"}
    with (
        Subscriber(tcp, bind=True, curve=Curve("hub.key_secret", allow="board.key")) as collector,
        Pipeline(config(CAMERA | {"fps": 200}, tcp, connect=True, curve=keys)),
    ):
        start(saved(CAMERA, tcp, connect=True))
        until(lambda: collector.receive(30) and "it does not use CURVE" in caplog.text)


@pytest.mark.parametrize(
    ("limit", "said"), [(1024, "150\n"), (500, "raise the limit with ulimit -n")]
)
def test_150_endpoints(limit, said, ipc):
    code = """
import resource, sys, zmq, pipeline
from tests.pipeline.wire.support import message
endpoints = [f"{sys.argv[1]}{n}" for n in range(150)]
if sys.argv[2:]:
    resource.setrlimit(resource.RLIMIT_NOFILE, (int(sys.argv[2]),) * 2)
    subscriber = pipeline.Subscriber(endpoints, timeout=30)
    print(len({next(subscriber).endpoint for _ in endpoints}))
else:
    cameras = [zmq.Context.instance().socket(zmq.XPUB) for _ in endpoints]
    for camera, endpoint in zip(cameras, endpoints):
        camera.bind(endpoint)
    for camera in cameras:
        camera.recv()
        camera.send_multipart(message(0))
    sys.stdin.read()
"""
    words, options = [sys.executable, "-c", code, ipc], {"cwd": ROOT, "text": True}
    with subprocess.Popen(words, stdin=subprocess.PIPE, **options) as cameras:
        found = subprocess.run([*words, str(limit)], capture_output=True, timeout=60, **options)
        cameras.terminate()
    assert said in found.stdout + found.stderr


@pytest.mark.parametrize("group", ["65534", None])
def test_a_group_may_reach_the_ipc_socket_and_a_stranger_is_told_why_not(group, ipc, python):
    need(not os.geteuid(), "root, to be another user")
    code = """
import os, sys
from pipeline import Subscriber
os.setgroups([]), os.setgid(65534), os.setuid(65534)
try:
    print(Subscriber(sys.argv[1]).receive(float(sys.argv[2])), file=sys.stderr)
except TimeoutError as error:
    print(error, file=sys.stderr)
"""
    Path(ipc.removeprefix("ipc://")).parent.chmod(0o755)
    with Pipeline(config(CAMERA, ipc, group=group)):
        stranger = python(code, ipc, 30 if group else 0.3)
        stranger.ends()
    assert ("<Message main" if group else f"permission denied on {ipc}") in stranger.log


def test_a_timeout_says_what_is_known(tcp):
    with Subscriber(tcp, stream="gate", timeout=0.5) as subscriber:
        with pytest.raises(TimeoutError, match=f"{tcp} never connected$"):
            next(subscriber)
        with (
            Pipeline(config(CAMERA, tcp)),
            pytest.raises(TimeoutError, match="is connected; nothing has come on the topic gate"),
        ):
            subscriber.receive(timeout=1.5)
        with pytest.raises(TimeoutError, match="has gone away"):
            next(subscriber)


def test_a_frame_far_over_max_bytes_is_never_held_in_memory(tcp):
    with (
        Pipeline(config(JOB | {"size": "1080p"}, tcp, end_timeout="1m")) as job,
        Subscriber(tcp, timeout=30, max_bytes=1000) as subscriber,
    ):
        with pytest.raises(PipelineError, match="sends only messages far over max_bytes"):
            next(subscriber)
        assert not job.wait(0)


@pytest.mark.parametrize("encoding", ["raw", "shm", "jpeg"])
def test_frames_come_in_the_format_that_is_asked_for(encoding, tcp):
    source = JOB | {"size": "cif"}
    with (
        Pipeline(config(source, tcp, encoding=encoding)),
        Subscriber(tcp, timeout=30, format="BGR24") as subscriber,
    ):
        frames = [message.frame for message in subscriber]
    expected = [message.frame for message in collect(source, format="bgr24")]
    assert [frame.planes[0].shape for frame in frames] == [(288, 352, 3)] * 3
    if encoding == "jpeg":
        assert max(map(difference, frames, expected)) < 3
    else:
        assert pixels(frames) == pixels(expected)


def test_an_interface_keeps_the_case_of_its_name():
    setup = "ip link set lo name enP4p1s0", "ip link set enP4p1s0 up"
    job = "--set source.pattern=bars --frames 3 --set outputs.0.delivery=latest --publish"
    words = [*isolated(*setup), *COMMAND, *job.split(), "tcp://enP4p1s0:5555"]
    assert subprocess.run(words, env=os.environ | ENVIRONMENT, timeout=60).returncode == 0
    assert parse_endpoint("TCP://Board.Example:1") == "tcp://board.example:1"
    assert parse_endpoint("tcp://[FE80::1%enP4]:1") == "tcp://[fe80::1%enP4]:1"


@pytest.mark.slow
def test_topics_take_turns_on_a_slow_link_and_leave_no_backlog(tcp):
    streams = {name: config(CAMERA | {"size": "160x120"}, tcp) for name in "abcd"}
    with (
        Pipeline({"streams": streams}),
        Relay(tcp, near := beside(tcp), rate=300_000),
        Subscriber(near, timeout=30) as subscriber,
    ):
        messages = take(subscriber, 70)[-24:]
    assert {message.topic for message in messages} == set("abcd")
    assert sorted(message.latency_ms for message in messages)[12] < 1000
