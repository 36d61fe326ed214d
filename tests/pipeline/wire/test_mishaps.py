"""Whatever befalls a lossless job, every frame is taken or somebody fails."""

import json
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
import zmq

from pipeline import Pipeline, Subscriber
from tests.pipeline.support import (
    checksums,
    collect,
    command,
    pixels,
    until,
    write_clip,
    write_config,
)
from tests.pipeline.wire.support import (
    Relay,
    beside,
    config,
    end,
    impostor,
    message,
    plain,
    saved,
    take,
)

BARS = {"pattern": "bars", "size": "32x24"}
PIPED = {"path": "-", "size": "4x4", "format": "gray"}
# Each line of its input starts a worker, which a fork makes cheap. A worker prints what it has
# finished with, and at a given frame either dies or waits for its connection to be cut.
WORKERS = """
import json, os, signal, sys, zlib, av
from pipeline import Subscriber
for line in sys.stdin:
    endpoint, dies_at, cuts_at = json.loads(line)
    if pid := os.fork():
        print("ended", os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
        continue
    try:
        with Subscriber(endpoint, timeout=5) as subscriber:
            for message in subscriber:
                if message.seq == dies_at:
                    os.kill(os.getpid(), signal.SIGKILL)
                if message.seq in cuts_at:
                    print("cut", flush=True)
                print(message.seq, zlib.crc32(message.frame.data), flush=True)
    except TimeoutError:
        os._exit(1)
    os._exit(0)
"""


@pytest.mark.parametrize("batch", range(10))
def test_200_jobs_with_kills_and_cuts_end_with_every_frame_taken(batch, tcp, ipc, python):
    chance = random.Random(batch)
    workers = python(WORKERS, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    for _ in range(20):
        endpoint, encoding = chance.choice([tcp, ipc]), chance.choice(["raw", "shm", "jpeg"])
        count, near = chance.randint(1, 25), beside(endpoint)
        deaths = sorted(chance.choices(range(count), k=chance.randint(0, 3)))
        cuts, taken = chance.choices(range(count), k=chance.randint(0, 2)), {}
        source = BARS | {"frames": count}
        job = Pipeline(config(source, endpoint, encoding=encoding, end_timeout=3)).start()
        with Relay(endpoint, near) as relay:
            for dies_at in [*deaths, None]:
                workers.stdin.write(json.dumps([near, dies_at, cuts]).encode() + b"\n")
                while (words := workers.stdout.readline().split())[0] != b"ended":
                    if words[0] == b"cut":
                        relay.cut()
                    else:
                        taken[int(words[0])] = int(words[1])
            assert job.wait(30)
        with suppress(OSError):
            Path(near.removeprefix("ipc://")).unlink()
        # A cut may lose the very last confirmation, and then the job cannot know.
        assert job.stop().streams["main"].state == "done" or cuts
        assert sorted(taken) == list(range(count))
        if encoding != "jpeg":
            assert [taken[seq] for seq in range(count)] == checksums(collect(source))


def test_a_frame_is_taken_only_once_it_is_finished_with(tcp, caplog):
    def await_departures(count):
        until(lambda: caplog.text.count("kept for the next") == count)

    with Pipeline(config(BARS | {"frames": 3}, tcp)) as job:
        with suppress(ZeroDivisionError), Subscriber(tcp, timeout=30) as subscriber:
            take(subscriber, 2)
            raise ZeroDivisionError
        await_departures(1)
        assert next(Subscriber(tcp, timeout=30)).seq == 1  # and dropped, without being closed
        await_departures(2)
        with Subscriber(tcp, timeout=30) as subscriber:
            assert [found.seq for found in take(subscriber, 2)] == [1, 2]
            assert not job.wait(0.3)
        assert job.wait(30)


def test_if_nobody_comes_for_the_last_frames_the_job_fails(tcp, start):
    job = start(saved(BARS | {"frames": 3}, tcp, end_timeout="300ms"))
    with Subscriber(tcp, timeout=30) as subscriber:
        take(subscriber, 2)
    job.ends(1)
    assert "did not take the last frames in 0.3 s" in job.log


def leave_with_frame_1_in_hand(job, endpoint):
    job.stdin.write(b"0" * 16 + b"1" * 16)
    with suppress(ZeroDivisionError), Subscriber(endpoint, timeout=30) as subscriber:
        take(subscriber, 2)
        raise ZeroDivisionError
    job.says("they are kept for the next")


@pytest.mark.parametrize("more", [1, 2])
def test_it_fails_too_if_they_are_read_only_after_the_subscriber_has_left(more, tcp, start):
    job = start(saved(PIPED, tcp, end_timeout="300ms"), stdin=subprocess.PIPE, bufsize=0)
    leave_with_frame_1_in_hand(job, tcp)
    job.stdin.write(bytes(16 * more))
    job.stdin.close()
    job.ends(1)
    assert "did not take the last frames in 0.3 s" in job.log


@pytest.mark.parametrize("encoding", ["raw", "shm"])
@pytest.mark.parametrize("more", [0, 1, 6])
def test_the_next_subscriber_gets_what_was_kept_while_the_source_pauses(more, encoding, tcp, start):
    job = start(saved(PIPED, tcp, encoding=encoding), stdin=subprocess.PIPE, bufsize=0)
    leave_with_frame_1_in_hand(job, tcp)
    wanted = [b"%d" % seq * 16 for seq in range(1, 2 + more)]
    job.stdin.write(b"".join(wanted[1:]))
    with Subscriber(tcp, timeout=30) as subscriber:
        assert pixels(take(subscriber, len(wanted))) == wanted
        job.stdin.close()
        assert list(subscriber) == []
    job.ends()


@pytest.mark.parametrize("crashes", [True, False])
def test_a_frame_that_falls_between_two_subscribers_fails_the_job(crashes, tcp, start):
    """The first leaves with frame 2 in hand, and the second has joined at frame 3."""
    sources = {"main": PIPED, "welcome": BARS | {"frames": 1}}
    streams = {name: config(source, tcp, encoding="shm") for name, source in sources.items()}
    path = write_config(Path("job.yaml"), {"streams": streams})
    job = start(path, stdin=subprocess.PIPE, bufsize=0)
    with Subscriber(tcp, "main", timeout=30) as first:
        job.stdin.write(bytes(16 * 3))
        take(first, 3)
        with Subscriber(tcp, timeout=30) as second:
            assert next(second).topic == "welcome"  # so the publisher knows of it
            job.stdin.write(bytes(16))
            assert next(second).seq == 3
            with suppress(ZeroDivisionError), first:
                if crashes:
                    raise ZeroDivisionError
            job.says("a subscriber left")
            job.stdin.close()
            assert list(second) == []
    job.ends(1 if crashes else 0)
    assert ("frames 2 to 2 were taken by nobody" in job.log) == crashes


@pytest.mark.parametrize(("prefix", "status"), [(b"cam/", 0), (b"cam/b/", 1), (b"", 1)])
def test_nothing_is_kept_for_a_subscriber_of_an_outer_topic_once_another_has_taken_all(
    prefix, status, tcp, start
):
    job = start(saved(BARS | {"frames": 3}, tcp, topic="cam/b", subscribers=2, end_timeout=2))
    with plain(zmq.XSUB) as last, plain(zmq.XSUB) as first:
        last.connect(tcp)
        last.send(b"\1\xffhere last " + prefix)
        last.send(b"\1" + prefix)
        first.connect(tcp)
        for subscription in (b"\xffhere first ", b"\xffhere witness ", b""):
            first.send(b"\1" + subscription)
        headers = [json.loads(first.recv_multipart()[1]) for _ in range(4)]
        assert [header["type"] for header in headers] == ["frame"] * 3 + ["end"]
        first.send(b"\2taken first %b 4" % headers[0]["run"].encode())
        # The witness has taken nothing, so its leaving is logged, after the first one's is heard.
        for subscription in (b"", b"\xffhere first ", b"\xffhere witness "):
            first.send(b"\0" + subscription)
        job.says("a subscriber left")
        assert job.poll() is None
    job.ends(status)


def test_a_subscriber_says_that_it_discards_an_inner_lossless_topic(tcp, caplog):
    with (
        Pipeline(config(BARS | {"frames": 3}, tcp, topic="cam/b")) as job,
        Subscriber(tcp, "cam"),
    ):
        assert job.wait(30)
    assert "counts as a subscriber of cam/b" in caplog.text


def test_a_plain_client_that_leaves_in_mid_stream_fails_the_job(tcp, start):
    job = start(saved(BARS | {"frames": 60, "realtime": True}, tcp, delivery="lossless"))
    with plain(zmq.SUB, subscribe=b"") as client:
        client.connect(tcp)
        client.recv_multipart()
    job.says("may have missed frames")
    assert list(Subscriber(tcp, timeout=30))[-1].seq == 59
    job.ends(1)


@pytest.mark.parametrize("is_reading", [True, False])
def test_a_plain_client_is_waited_for_while_it_reads(endpoint, is_reading, start):
    job = start(saved(BARS | {"size": "720p", "frames": 5}, endpoint, end_timeout="1s"))
    with plain(zmq.SUB, subscribe=b"", rcvhwm=1, rcvbuf=1 << 16) as client:
        client.connect(endpoint)
        if not is_reading:
            job.ends(1)
            return
        headers = [client.recv_multipart()[1] for _ in range(6) if not time.sleep(0.3)]
    assert json.loads(headers[-1])["type"] == "end"
    job.ends()


@pytest.mark.parametrize("stream", [None, "main"])
def test_a_subscriber_ends_with_its_own_run_and_leaves_the_next_alone(stream, endpoint):
    with Subscriber(endpoint, stream, timeout=30) as first:
        with Pipeline(config(BARS | {"frames": 2}, endpoint)) as job:
            take(first, 2)
            first.confirm()
            assert job.wait(30)
        with (
            Pipeline(config(BARS | {"frames": 9}, endpoint)),
            Subscriber(endpoint, timeout=30) as second,
        ):
            assert len(list(second)) == 9
        assert list(first) == []


def test_a_job_that_is_killed_and_run_again_is_not_passed_off_as_one(tcp, start):
    job = start(saved(BARS | {"frames": 10**9}, tcp))
    copy = start("--subscribe", tcp, "-o", "copy.y4m")
    until(Path(".copy.y4m.partial").exists)
    job.send_signal(signal.SIGKILL)
    job.wait()
    start("job.yaml")
    copy.ends(1)
    assert "the publisher of main was cut short" in copy.log
    assert not list(Path().glob("*copy*"))


def test_a_lossless_daemon_may_be_restarted(tcp, start):
    daemon = start(saved(BARS, tcp, delivery="lossless"))
    with Subscriber(tcp, timeout=30) as subscriber:
        run = next(subscriber).header.run
        daemon.kill()
        daemon.wait()
        start("job.yaml")
        assert next(found for found in subscriber if found.header.run != run).seq == 0


@pytest.mark.parametrize(
    ("seqs", "frames", "status", "said"),
    [
        ([0, 2], 3, 1, "lost 1 frame on the way"),
        ([0, 1], 4, 1, "lost 2 frames on the way"),
        ([2, 3], 4, 1, "late, and lacks its first 2 frames"),
    ],
)
def test_a_pipeline_tells_of_any_frame_that_it_lacks(seqs, frames, status, said, tcp, start):
    copy = start("--subscribe", tcp, "-o", "copy.y4m", "-q")
    with impostor(tcp) as publisher:
        for parts in (*(message(seq, delivery="lossless") for seq in seqs), end(frames)):
            publisher.send_multipart(parts)
        copy.ends(status)
    assert said in copy.log
    assert Path("copy.y4m").exists() == (not status)


def test_a_pipeline_that_wants_just_all_the_frames_takes_the_last_too(tcp, start):
    write_clip(Path("in.y4m"))
    job = start(saved("in.y4m", tcp))
    command("--subscribe", tcp, "--frames", 3)
    job.ends()


def test_a_subscriber_without_descriptors_raises_and_confirms_nothing(tcp, python):
    code = """
import os, resource, sys, pipeline
with pipeline.Subscriber(sys.argv[1], timeout=30, zero_copy=True) as subscriber:
    kept = [next(subscriber)]
    resource.setrlimit(resource.RLIMIT_NOFILE, (8, 8))
    try:
        kept += subscriber
    except pipeline.PipelineError as error:
        print(error, file=sys.stderr)
        subscriber.close()
"""
    with Pipeline(config(BARS | {"frames": 9}, tcp, encoding="shm")):
        starved = python(code, tcp)
        starved.ends()
        assert "cannot read frame 1 of main" in starved.log
        assert "Too many open files" in starved.log
        assert [found.seq for found in Subscriber(tcp, timeout=30)] == list(range(1, 9))


def has_every_end(subscriber):
    with pytest.raises(TimeoutError):
        subscriber.receive(0.01)
    return all(run.end for run in subscriber._inbox.runs.values())


def test_frames_that_a_returning_subscriber_would_skip_as_repeats_fail_the_job(tcp, start):
    """The second has had frame 3 and is cut off. Then the first leaves with frame 2 in hand."""
    sources = {"main": PIPED, "welcome": BARS | {"frames": 1}}
    streams = {name: config(source, tcp) for name, source in sources.items()}
    path = write_config(Path("job.yaml"), {"streams": streams})
    job, near = start(path, stdin=subprocess.PIPE, bufsize=0), beside(tcp)
    with Subscriber(near, timeout=30) as second:
        with suppress(ZeroDivisionError), Subscriber(tcp, "main", timeout=30) as first:
            job.stdin.write(bytes(16 * 3))
            take(first, 3)
            with Relay(tcp, near):
                assert next(second).topic == "welcome"  # so the publisher knows of it
                until(lambda: has_every_end(second))  # or the cut might take that topic's end
                job.stdin.write(bytes(16))
                assert next(second).seq == 3
            job.says("without taking the last 1 frame sent")
            raise ZeroDivisionError
        job.says("they are kept for the next")
        job.stdin.close()
        with Relay(tcp, near):
            assert list(second) == []
            job.ends(1)
    assert "frames 2 to 2 were taken by nobody" in job.log
