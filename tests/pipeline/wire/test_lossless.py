"""Nothing is lost. The publisher is a real process unless a test must look inside it."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq

from pipeline import Pipeline, PipelineError, Subscriber
from pipeline.wire.header import WINDOW
from scaler import resize
from tests.pipeline.support import collect, command, pixels, until, write_clip, write_config
from tests.pipeline.wire.support import config, plain, saved, take
from tests.support import ROOT

ON_DEMAND = """
import json, sys, pipeline
for line in sys.stdin:
    with pipeline.Pipeline(json.loads(line)) as job:
        print("bound", flush=True)
        job.wait()
    print("closed", flush=True)
"""


@pytest.mark.parametrize("first", ["publisher", "subscriber"])
def test_three_frames_arrive_in_100_of_100_runs(endpoint, first, python):
    frames = pixels(write_clip(Path("in.y4m")))
    publisher = python(ON_DEMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    for run in range(100):
        early = Subscriber(endpoint, timeout=30) if first == "subscriber" else None
        job = config("in.y4m", endpoint, encoding=("raw", "shm")[run % 2])
        publisher.stdin.write(json.dumps(job).encode() + b"\n")
        assert publisher.stdout.readline() == b"bound\n"
        with early or Subscriber(endpoint, timeout=30) as subscriber:
            assert pixels(subscriber) == frames
            assert publisher.stdout.readline() == b"closed\n"
    publisher.stdin.close()
    publisher.ends()
    assert publisher.log == ""


@pytest.mark.parametrize("encoding", ["raw", "shm"])
def test_a_slow_reader_gets_every_frame_intact_and_keeps_them(endpoint, encoding, start):
    frames = write_clip(Path("in.y4m"), 30)
    job = start(saved("in.y4m", endpoint, encoding=encoding, scale={"size": "vga"}))
    with Subscriber(endpoint, stream="main", timeout=30) as subscriber:
        kept = [message for message in subscriber if not time.sleep(0.01)]
        job.ends()
    assert pixels(kept) == pixels(resize(frame, (640, 480)) for frame in frames)
    assert [message.seq for message in kept] == list(range(30))
    assert subscriber.missed == subscriber.damaged == 0


@pytest.mark.parametrize("size", [(32, 24), (640, 480)])
def test_a_slow_plain_reader_gets_the_last_frames_too(endpoint, size, start):
    frames = write_clip(Path("in.y4m"), 50, size)
    job = start(saved("in.y4m", endpoint))
    with plain(zmq.SUB, rcvhwm=1, subscribe=b"main/") as socket:
        socket.connect(endpoint)
        messages = [socket.recv_multipart() for _ in range(51) if not time.sleep(0.005)]
    job.ends()
    assert [payload for _, _, payload in messages] == [*pixels(frames), b""]
    assert json.loads(messages[-1][1]).items() >= {"type": "end", "frames": 50}.items()


def test_the_header(tcp):
    write_clip(Path("in.y4m"), 2, (19, 19))
    scale = {"size": "40x20", "fit": "contain", "crop": [1, 1, 10, 10], "format": "nv12"}
    job = Pipeline(config("in.y4m", tcp, topic="cam1", scale=scale))
    with job, plain(zmq.SUB, subscribe=b"") as socket:
        socket.connect(tcp)
        _, (topic, text, payload), _ = (socket.recv_multipart() for _ in range(3))
    header = json.loads(text)
    assert (topic, len(payload), len(header.pop("run"))) == (b"cam1/", 1200, 16)
    assert abs(header.pop("captured_ns") - time.time_ns()) < 60e9
    assert min(header.pop("read_ms"), header.pop("scale_ms")) > 0
    assert header == {
        **{"v": 1, "type": "frame", "stream": "main", "seq": 1, "pts": 1 / 30, "fps": [30, 1]},
        **{"width": 40, "height": 20, "format": "nv12", "encoding": "raw", "segment": None},
        "planes": [
            {"offset": 0, "stride": 40, "shape": [20, 40]},
            {"offset": 800, "stride": 40, "shape": [10, 20, 2]},
        ],
        **{"matrix": "bt601", "range": "limited", "siting": "left"},
        **{"transfer": None, "primaries": None, "pixel_aspect": [1, 1], "delivery": "lossless"},
        **{"source_size": [19, 19], "crop": [1, 1, 10, 10], "content": [10, 0, 20, 20]},
        "align": "center",
    }


def test_the_source_is_held_back_until_frames_are_taken(endpoint):
    write_clip(Path("in.y4m"), 50)
    with (
        Pipeline(config("in.y4m", endpoint)) as job,
        Subscriber(endpoint, timeout=30) as subscriber,
    ):
        take(subscriber, 10)
        assert not job.wait(0.3)
        assert job.summary().frames <= 10 + WINDOW + 1
        assert len(list(subscriber)) == 40


def test_it_waits_for_as_many_subscribers_as_it_is_told(endpoint, start):
    frames = pixels(write_clip(Path("in.y4m")))
    job = start(saved("in.y4m", endpoint, subscribers=2))
    with Subscriber(endpoint, timeout=30) as one:
        job.says("waiting for 2 subscribers")
        with pytest.raises(TimeoutError, match=r"no frame from .* in 0\.2 s"):
            one.receive(timeout=0.2)
        with Subscriber(endpoint, timeout=30) as other:
            assert pixels(one) == pixels(other) == frames
    job.ends()


def test_when_its_subscriber_leaves_it_waits_for_another(endpoint, start):
    write_clip(Path("in.y4m"), 50)
    job = start(saved("in.y4m", endpoint))
    job.says("waiting for a subscriber")
    with Subscriber(endpoint, timeout=30) as subscriber:
        take(subscriber, 5)
    job.says("waiting for a subscriber", times=2)
    with Subscriber(endpoint, timeout=30) as subscriber:
        assert [message.seq for message in subscriber] == list(range(5, 50))
    job.ends()


def test_a_subscriber_that_freezes_before_the_end_is_an_error_after_the_timeout(
    endpoint, start, spawn
):
    write_clip(Path("in.y4m"))
    job = start(saved("in.y4m", endpoint, subscribers=2, end_timeout="300ms"))
    with plain(zmq.XSUB) as frozen, Subscriber(endpoint, timeout=30) as subscriber:
        frozen.connect(endpoint)
        frozen.send(b"\1\xffhere me ")
        frozen.send(b"\1")
        assert len(list(subscriber)) == 3
        job.ends(1)
    assert "did not take the last frames in 0.3 s" in job.log


def test_a_plain_subscriber_that_stays_is_waited_for_only_so_long(endpoint, start):
    write_clip(Path("in.y4m"))
    job = start(saved("in.y4m", endpoint, end_timeout="300ms"))
    with plain(zmq.SUB, subscribe=b"") as socket:
        socket.connect(endpoint)
        job.ends()
    assert "is still connected" in job.log


def test_an_interrupted_job_is_not_taken_for_a_whole_one(endpoint, start):
    write_clip(Path("in.y4m"), 50)
    job = start(saved("in.y4m", endpoint))
    with Subscriber(endpoint, timeout=30) as subscriber:
        take(subscriber, 1)
        job.terminate()
        job.ends(128 + signal.SIGTERM)
        with pytest.raises(PipelineError, match="the publisher of main was cut short"):
            list(subscriber)


def test_streams_on_one_endpoint_are_told_apart(endpoint, start):
    clips = {
        name: write_clip(Path(f"{count}.y4m"), count)
        for name, count in {"cam1": 2, "cam10": 20, "cam1/b": 9}.items()
    }
    streams = {
        name: config(f"{len(frames)}.y4m", endpoint, subscribers=1 + (name != "cam10"))
        for name, frames in clips.items()
    }
    job = start(write_config(Path("job.yaml"), {"streams": streams}))
    with (
        Subscriber(endpoint, stream="cam1", timeout=30) as one,
        Subscriber(endpoint, timeout=30) as every,
    ):
        found = list(every)
        assert pixels(one) == pixels(clips["cam1"])
        job.ends()
    for name, frames in clips.items():
        assert pixels(m for m in found if m.stream == name) == pixels(frames)


def test_one_subscriber_reads_several_endpoints(tcp, ipc):
    write_clip(Path("in.y4m"))
    streams = {"a": config("in.y4m", tcp), "b": config("in.y4m", ipc)}
    with Pipeline({"streams": streams}), Subscriber([tcp, ipc], timeout=30) as subscriber:
        assert sorted(message.stream for message in subscriber) == list("aaabbb")


def test_many_boards_feed_one_collector(endpoint, start):
    frames = pixels(write_clip(Path("in.y4m"), 20))
    settings = ("-i", "in.y4m", "--publish", endpoint, "--set", "outputs.0.connect=true", "--set")
    boards = [start(*settings, f"outputs.0.topic={name}") for name in "ab"]
    boards[0].says("waiting for a subscriber")
    with Subscriber(endpoint, stream=["a", "b"], bind=True, timeout=30) as collector:
        found = list(collector)
    for name, board in zip("ab", boards, strict=True):
        assert pixels(m for m in found if m.topic == name) == frames
        board.ends()


def test_pipelines_chain_without_loss(tcp, ipc, start):
    frames = write_clip(Path("in.y4m"), 40)
    board = start("-i", "in.y4m", "--in-fps", 25, "--publish", tcp)
    server = start("--subscribe", tcp, "--size", "64x48", "--publish", ipc)
    server.says("waiting for a subscriber")
    command("--subscribe", ipc, "-o", "copy.y4m")
    board.ends()
    server.ends()
    assert pixels(collect("copy.y4m")) == pixels(resize(frame, (64, 48)) for frame in frames)
    assert b" F25:1 " in Path("copy.y4m").read_bytes()[:60]


def test_a_relay_that_is_stopped_does_not_pass_a_job_off_as_whole(tcp, ipc, start):
    start(saved({"pattern": "bars", "size": "8x8", "frames": 10**9}, tcp))
    relay = start("--subscribe", tcp, "--publish", ipc)
    recorder = start("--subscribe", ipc, "-o", "copy.y4m")
    until(Path(".copy.y4m.partial").exists)
    relay.terminate()
    relay.ends(128 + signal.SIGTERM)
    recorder.ends(1)
    assert not list(Path().glob("*copy*"))


def test_two_publishers_of_one_topic_are_both_heard_out(tcp):
    with Subscriber(tcp, bind=True, timeout=30) as collector, ExitStack() as boards:
        found = []
        for frames in (100, 20):
            source = {"pattern": "bars", "size": "8x8", "frames": frames}
            boards.enter_context(Pipeline(config(source, tcp, connect=True)))
            found += take(collector, 1)
            while len({message.header.run for message in found}) < (1 if frames == 100 else 2):
                found += take(collector, 1)
                time.sleep(0.01)
        assert len(found + list(collector)) == 120


def test_a_source_refuses_to_mix_streams(tcp):
    camera = config({"pattern": "bars", "size": "8x8"}, tcp)
    with Pipeline({"streams": {"a": camera, "b": camera}}):
        log = command("--subscribe", tcp, "--set", "source.live=true", status=2).log
    assert "choose one with source.topic" in log


def test_subscribe_alone_watches(tcp, start):
    write_clip(Path("in.y4m"))
    start("-i", "in.y4m", "--publish", tcp)
    assert "watched: 3 frames of 32x24 yuv420p" in command("--subscribe", tcp).log


def test_a_raw_subscriber_never_imports_ffmpeg(tcp, start, spawn):
    write_clip(Path("in.y4m"))
    start("-i", "in.y4m", "--publish", tcp)
    example = ROOT / "docs/examples/subscriber.py"
    subscriber = spawn(sys.executable, "-X", "importtime", example, tcp, stdout=subprocess.DEVNULL)
    subscriber.ends()
    loaded = {line.rpartition("|")[2].strip() for line in subscriber.log.splitlines()}
    assert "zmq" in loaded
    assert not loaded & {"av", "ruamel.yaml"}


def test_a_second_publisher_is_refused_and_a_restart_after_a_crash_works(endpoint, start):
    frames = pixels(write_clip(Path("in.y4m")))
    first = start(saved("in.y4m", endpoint))
    first.says("waiting for a subscriber")
    assert f"cannot bind {endpoint}" in command("job.yaml", status=1).log
    first.kill()
    first.wait()
    second = start("job.yaml")
    with Subscriber(endpoint, timeout=30) as subscriber:
        assert pixels(subscriber) == frames
    second.ends()
    if endpoint.startswith("ipc"):
        until(lambda: not list(Path(endpoint[6:]).parent.iterdir()), "the socket's removal")


def test_binding_spares_a_file_and_another_programs_socket(ipc):
    path = Path(ipc.removeprefix("ipc://"))
    path.write_text("precious")
    with pytest.raises(PipelineError, match="a file of that name exists"):
        Pipeline(config({"pattern": "bars"}, ipc)).start()
    assert path.read_text() == "precious"
    with (
        plain(zmq.PUB) as other,
        other.bind(ipc),
        pytest.raises(PipelineError, match="another program"),
    ):
        Pipeline(config({"pattern": "bars"}, ipc)).start()


def test_one_endpoints_end_does_not_end_a_subscriber_to_two(tcp, ipc):
    frames = pixels(write_clip(Path("in.y4m")))
    with Subscriber([tcp, ipc], "main", timeout=30) as subscriber:
        with Pipeline(config("in.y4m", tcp)) as first:
            assert pixels(take(subscriber, 3)) == frames
            subscriber.confirm()
            assert first.wait(30)
        with Pipeline(config("in.y4m", ipc)):
            assert pixels(subscriber) == frames


def test_a_collector_tells_a_crashed_job_from_another_board_that_leaves(ipc, start):
    def board(topic, frames):
        source = {"pattern": "bars", "size": "32x24", "frames": frames}
        job = config(source, ipc, connect=True, topic=topic)
        return start(write_config(Path(f"{topic}{frames}.yaml"), job))

    with Subscriber(ipc, ["a", "b"], bind=True, timeout=30) as collector:
        first, runs = board("a", 10**6), set()
        take(collector, 3)
        other = board("b", 1)
        while other.poll() is None:
            next(collector)
        twin = board("a", 10**5)
        while len(runs) < 2:  # side by side, which is no crash
            runs.add(next(collector).header.run)
        first.kill(), twin.kill(), first.wait(), twin.wait()
        board("a", 30)
        with pytest.raises(PipelineError, match="a was cut short"):
            runs.update(message.header.run for message in collector)
    assert len(runs) == 2
