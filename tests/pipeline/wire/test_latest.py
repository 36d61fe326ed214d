"""Frames are fresh, and no subscriber can hurt the source or another subscriber."""

import asyncio
import json
import select
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, pairwise
from pathlib import Path

import psutil
import pytest
import zmq

from pipeline import Pipeline, PipelineError, Subscriber
from pipeline.core import system
from pipeline.wire.subscribe import subscription
from pipeline.wire.subscribe.inbox import BACKLOG
from tests.pipeline.support import collect, difference, until, write_config
from tests.pipeline.wire.support import CAMERA, STOPPED_READER, config, plain, saved, take


@pytest.mark.parametrize(("encoding", "size"), [("raw", "8x8"), ("raw", "720p"), ("shm", "720p")])
def test_a_2_fps_reader_of_30_fps_is_within_3_of_the_newest(endpoint, encoding, size, start):
    start(saved(CAMERA, endpoint, encoding=encoding, scale={"size": size}))
    with (
        Subscriber(endpoint, latest=True, timeout=30) as slow,
        plain(zmq.SUB, subscribe=b"main/") as witness,
    ):
        witness.connect(endpoint)
        newest = first = next(slow).seq
        for _ in range(3):
            due = newest + 15  # half a second, by the publisher's own clock
            while newest < due:
                newest = json.loads(witness.recv_multipart()[1])["seq"]
            message = next(slow)
            assert message.seq >= newest - 3
            assert message.missed > 5
        assert slow.missed >= message.seq - first - 3


def test_without_latest_the_lag_is_still_bounded(tcp, start):
    """Each frame is written once the last has arrived, so only the subscriber can drop any."""
    source, seqs = {"path": "-", "size": "4x4", "format": "gray"}, count()
    job = start(saved(source, tcp, delivery="latest"), stdin=subprocess.PIPE, bufsize=0)

    def publish():
        job.stdin.write(bytes(16))
        return next(seqs)

    def catch_up():
        seq = publish()
        with suppress(TimeoutError):
            return next(m for m in iter(lambda: subscriber.receive(0.2), None) if m.seq == seq)

    with Subscriber(tcp, timeout=30) as subscriber:
        first, before = until(catch_up), subscriber.missed
        (run,) = subscriber._inbox.runs.values()
        for _ in range(60):
            newest = publish()
            until(lambda newest=newest: run.expected > newest)
        late = take(subscriber, BACKLOG)
    assert [message.seq for message in late] == list(range(newest - 5, newest + 1))
    assert late[0].missed == late[0].seq - first.seq - 1 == subscriber.missed - before == 54
    assert 0 < late[0].latency_ms < 30_000


@pytest.mark.parametrize("encoding", ["raw", "shm"])
def test_a_frozen_subscriber_harms_nobody(endpoint, encoding, start, python):
    publisher = start(saved(CAMERA, endpoint, encoding=encoding, scale={"size": "720p"}))
    frozen = python(STOPPED_READER, endpoint)
    frozen.says("got one")
    frozen.send_signal(signal.SIGSTOP)
    with Subscriber(endpoint, timeout=30) as healthy:
        memory = psutil.Process(publisher.pid).memory_info
        for _ in range(25):  # while the frozen one's queue fills
            next(healthy)
        before = memory().rss
        seqs = [next(healthy).seq for _ in range(45)]  # 62 MB of frames
        assert memory().rss - before < 10 << 20
        assert seqs == list(range(seqs[0], seqs[0] + 45))
    heard = frozen.log.count("got one")
    frozen.send_signal(signal.SIGCONT)
    frozen.says("got one", heard + 10)


@pytest.mark.parametrize("encoding", ["raw", "shm"])
def test_either_side_can_be_killed_and_restarted(endpoint, encoding, start, python):
    job = saved(CAMERA, endpoint, encoding=encoding)
    publisher, victim = start(job), python(STOPPED_READER, endpoint)
    victim.says("got one")
    victim.kill()
    with Subscriber(endpoint, timeout=30) as subscriber:
        old_run = next(subscriber).header.run
        publisher.kill()
        publisher.wait()
        publisher = start(job)
        assert next(m for m in subscriber if m.header.run != old_run).missed == 0
        publisher.terminate()
        assert all(message.header.run != old_run for message in subscriber)
    publisher.ends()
    assert not list(Path("/dev/shm").glob(f"*{old_run}*"))


def test_subscribers_that_come_as_others_go_do_not_crash_the_publisher(ipc, start):
    publisher = start(saved(CAMERA, ipc))
    for _ in range(30):
        with plain(zmq.SUB, subscribe=b"") as socket:
            socket.connect(ipc)
            socket.recv_multipart()
    publisher.terminate()
    publisher.ends()


def test_follow_outlasts_a_clean_restart(endpoint):
    with Subscriber(endpoint, follow=True, timeout=30) as subscriber:
        runs = set()
        for wanted in (1, 2):
            with Pipeline(config(CAMERA, endpoint)):
                while len(runs) < wanted:
                    runs.add(next(subscriber).header.run)
    assert len(runs) == 2


def test_latest_gives_the_newest_of_each_stream(tcp):
    streams = {
        "quick": config(CAMERA | {"fps": 200}, tcp),
        "slow": config(CAMERA | {"fps": 10}, tcp),
    }
    with Pipeline({"streams": streams}), Subscriber(tcp, latest=True, timeout=30) as subscriber:
        next(subscriber)
        until(lambda: subscriber.missed > 100)
        assert {message.stream for message in take(subscriber, 2)} == {"quick", "slow"}


@contextmanager
def relay(target):
    """Forwards connections. Setting the event makes those that exist swallow all, and stay open."""
    cut, closing = threading.Event(), threading.Event()

    def forward():
        partners = {}
        with ExitStack() as opened:
            while not closing.is_set():
                if cut.is_set():
                    partners.clear()
                    cut.clear()
                for ready in select.select([listener, *partners], [], [], 0.02)[0]:
                    if ready is listener:
                        near = opened.enter_context(listener.accept()[0])
                        far = opened.enter_context(socket.create_connection(("127.0.0.1", target)))
                        partners |= {near: far, far: near}
                    elif data := ready.recv(1 << 16):
                        partners[ready].sendall(data)
                    else:
                        return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=forward)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{listener.getsockname()[1]}", cut
        finally:
            closing.set()
            thread.join()


@pytest.mark.skipif(not system.IS_LINUX, reason="other systems wait a minute for that")
def test_a_half_open_connection_is_replaced(tcp, monkeypatch):
    monkeypatch.setattr(subscription, "IDLE_SECONDS", 0.5)
    with (
        Pipeline(config(CAMERA, tcp)),
        ExitStack() as later,
        relay(int(tcp.rpartition(":")[2])) as (endpoint, cut),
    ):
        subscriber = later.enter_context(Subscriber(endpoint, timeout=30))
        next(subscriber)
        cut.set()
        assert any(message.missed > 5 for message in take(subscriber, 60))


def test_the_asyncio_form(tcp):
    async def main():
        async with Subscriber(tcp, timeout=30) as subscriber:
            with pytest.raises(TimeoutError, match="no frame from"):
                await subscriber.receive_async(timeout=0.05)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(subscriber), 0.05)
            with Pipeline(config({"pattern": "bars", "frames": 20}, tcp)):
                return [message.seq async for message in subscriber]

    assert asyncio.run(main()) == list(range(20))


def test_closing_from_another_thread_ends_the_iteration(tcp):
    subscriber = Subscriber(tcp)
    closer = threading.Timer(0.05, subscriber.close)
    closer.start()
    assert list(subscriber) == []
    closer.join()


def test_jpeg_is_small_and_decodes_to_the_picture(tcp):
    source = {"pattern": "bars", "size": "351x287", "frames": 4}
    wanted = [message.frame for message in collect(source, format="yuvj420p", siting="center")]
    job = Pipeline(config(source, tcp, encoding="jpeg", quality=90, subscribers=2))
    with job, Subscriber(tcp, timeout=30) as subscriber, plain(zmq.SUB, subscribe=b"") as witness:
        witness.connect(tcp)
        frames = [message.frame for message in subscriber]
        payload = witness.recv_multipart()[2]
    assert payload[:2] == b"\xff\xd8"
    assert len(payload) < len(wanted[0].data) / 10
    assert [frame.color for frame in frames] == [frame.color for frame in wanted]
    assert max(map(difference, frames, wanted)) < 1


def test_a_relay_of_a_live_stream_does_not_wait_for_its_subscribers(tcp, ipc, start):
    start(write_config(Path("board.yaml"), config(CAMERA, tcp)))
    with Pipeline(config({"zmq": tcp}, ipc, scale={"factor": 2})) as server:
        until(lambda: server.summary().frames > 10)
        with Subscriber(ipc, timeout=30) as subscriber:
            messages = take(subscriber, 3)
    assert messages[0].header.delivery == "latest"
    assert messages[0].frame.size == (64, 48)
    assert all(
        a.header.captured_ns < b.header.captured_ns < time.time_ns() for a, b in pairwise(messages)
    )


def test_two_pipelines_share_an_endpoint_but_no_topic(endpoint):
    with Pipeline(config(CAMERA, endpoint)) as first:
        with pytest.raises(
            PipelineError, match="another pipeline of this process has the topic main"
        ):
            Pipeline(config(CAMERA, endpoint)).start()
        first.reload(config(CAMERA | {"size": "16x12"}, endpoint))
        with (
            Pipeline(config(CAMERA, endpoint, topic="other")),
            Subscriber(endpoint, timeout=30) as both,
        ):
            assert {(m.topic, m.frame.width) for m in take(both, 20)} == {
                ("main", 16),
                ("other", 32),
            }


@pytest.mark.slow
def test_the_repeats_of_a_slow_camera_come_one_by_one(ipc):
    with (
        Pipeline(config(CAMERA | {"fps": 1}, ipc, fps=30)),
        Subscriber(ipc, timeout=30) as subscriber,
    ):
        messages = take(subscriber, 70)
    assert subscriber.missed < 5
    assert len({message.pts for message in messages}) in (3, 4)
