import grp
import os
import resource
from pathlib import Path

import numpy as np
import pytest

from pipeline import Pipeline, PipelineError, Subscriber
from pipeline.wire.transport import shm
from scaler import Scaler
from tests.pipeline.support import COMMAND, pixels, write_clip
from tests.pipeline.wire.support import CAMERA, config, isolated, saved, take


def files_of(message):
    return list(shm.FOLDER.glob(f"*{message.header.run}*"))


@pytest.mark.parametrize("zero_copy", [False, True])
def test_no_frame_is_torn_when_the_publisher_laps_its_reader(tcp, zero_copy, start):
    Path("flat_2x2.gray").write_bytes(bytes(level for level in range(251) for _ in range(4)))
    source = {"path": "flat_2x2.gray", "loop": True}
    publisher = start(saved(source, tcp, encoding="shm", delivery="latest", scale={"size": "vga"}))
    with Subscriber(tcp, timeout=30, zero_copy=zero_copy) as subscriber:
        for _ in range(300):
            message = next(subscriber)
            assert np.unique(message.frame.planes[0][::7]).tolist() == [message.seq % 251]
        assert subscriber.missed > 0
        assert subscriber.damaged == 0
    publisher.terminate()
    publisher.ends()


def test_a_view_holds_still_for_as_long_as_any_part_of_it_is_kept(tcp, start):
    frames = write_clip(Path("in.y4m"), 40)
    publisher = start(saved("in.y4m", tcp, encoding="shm"))
    with Subscriber(tcp, timeout=30, zero_copy=True) as subscriber:
        rows = [message.frame.planes[0][3] for message in subscriber]
    publisher.ends()
    assert not rows[0].flags.writeable
    assert np.array_equal(rows, [frame.planes[0][3] for frame in frames])


def test_views_that_are_let_go_cost_no_new_segments(tcp):
    write_clip(Path("in.y4m"), 40)
    job = Pipeline(config("in.y4m", tcp, encoding="shm"))
    with job, Subscriber(tcp, timeout=30, zero_copy=True) as subscriber:
        assert len({message.header.segment for message in subscriber}) <= shm.SEGMENTS


def test_the_scaler_writes_straight_into_the_segment(tcp, monkeypatch):
    write_clip(Path("in.y4m"))
    targets, scale = [], Scaler.scale
    monkeypatch.setattr(Scaler, "scale", lambda *given: targets.append(given[2]) or scale(*given))
    with Pipeline(config("in.y4m", tcp, encoding="shm")), Subscriber(tcp, timeout=30) as subscriber:
        assert len(list(subscriber)) == 3
    address = f"{targets[0].planes[0].ctypes.data - shm.PIXELS_AT:x}-"
    maps = Path("/proc/self/maps").read_text().splitlines()
    assert "/dev/shm/scaler-pipe-" in next(line for line in maps if line.startswith(address))


def test_an_output_that_shares_its_scaling_gets_the_same_frames(tcp):
    frames = pixels(write_clip(Path("in.y4m"), 20))
    outputs = [{"zmq": tcp, "encoding": "shm"}, {"file": "out.yuv"}]
    with (
        Pipeline({"source": "in.y4m", "outputs": outputs}) as job,
        Subscriber(tcp, timeout=30) as subscriber,
    ):
        assert pixels(subscriber) == frames
        assert job.wait(30)
    assert Path("out.yuv").read_bytes() == b"".join(frames)


@pytest.mark.parametrize("group", [None, grp.getgrgid(os.getgid()).gr_name])
def test_segments_are_private_and_gone_after_a_stop(tcp, group):
    source = CAMERA | {"fps": 10}  # the ring grows if it comes round to a frame that is held
    with Subscriber(tcp, timeout=30) as subscriber:
        with Pipeline(config(source, tcp, encoding="shm", group=group)):
            message = take(subscriber, 8)[-1]
            modes = sorted(path.stat().st_mode & 0o777 for path in files_of(message))
            assert modes == [0o600] + [0o640 if group else 0o600] * shm.SEGMENTS
        assert files_of(message) == []


def test_a_start_leaves_a_live_publishers_segments_alone(tcp, ipc):
    with Pipeline(config(CAMERA, tcp, encoding="shm")), Subscriber(tcp, timeout=30) as subscriber:
        before = set(files_of(message := next(subscriber)))
        with Pipeline(config(CAMERA, ipc, encoding="shm")):
            assert before <= set(files_of(message))


def test_no_room_is_an_error_and_not_a_crash(tcp, start):
    job = saved(CAMERA, tcp, encoding="shm", scale={"size": "720p"})
    limited = start(job, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)))
    limited.ends(1)
    assert "cannot use shared memory in /dev/shm: File too large" in limited.log


def test_too_little_room_is_found_at_the_start_with_the_size_that_is_needed(ipc, spawn):
    job = saved(CAMERA | {"live": False, "frames": 1}, ipc, encoding="shm", scale={"size": "1080p"})
    process = spawn(*isolated("mount -t tmpfs -o size=8m none /dev/shm"), *COMMAND, job)
    process.ends(1)
    assert "needs 19 MB in /dev/shm, which has 8 MB free" in process.log
    assert "waiting" not in process.log


def test_keeping_every_view_costs_the_publisher_only_a_few_segments(tcp, caplog):
    frames = pixels(write_clip(Path("in.y4m"), 60))
    with (
        Pipeline(config("in.y4m", tcp, encoding="shm")),
        Subscriber(tcp, timeout=30, zero_copy=True) as subscriber,
    ):
        kept = list(subscriber)
    assert pixels(kept) == frames
    assert len({message.header.segment for message in kept}) <= shm.SEGMENTS + 8
    assert caplog.text.count("so further ones are copies") == 1


def test_a_client_that_locks_every_segment_takes_no_frame_from_the_others(tcp, monkeypatch, caplog):
    monkeypatch.setattr("pipeline.wire.subscribe.payloads._MOST_VIEWS", 1000)
    frames = pixels(write_clip(Path("in.y4m"), 60))
    with (
        Pipeline(config("in.y4m", tcp, encoding="shm")),
        Subscriber(tcp, timeout=30, zero_copy=True) as subscriber,
    ):
        kept = take(subscriber, 50)
        assert len(files_of(kept[0])) < 25
        kept += subscriber
    assert pixels(kept) == frames
    assert kept[-1].header.encoding == "raw"
    assert "keep all of its shared memory" in caplog.text


def test_a_copy_that_is_kept_is_never_reused(tcp):
    frames = write_clip(Path("in.y4m"), 30)
    with Pipeline(config("in.y4m", tcp, encoding="shm")), Subscriber(tcp, timeout=30) as subscriber:
        rows = [message.frame.planes[2][3] for message in subscriber if message.seq % 3]
    assert np.array_equal(rows, [frame.planes[2][3] for n, frame in enumerate(frames) if n % 3])


def test_an_unknown_group_is_named(tcp):
    with pytest.raises(PipelineError, match="there is no group 'no such'"):
        Pipeline(config(CAMERA, tcp, encoding="shm", group="no such")).start()


def test_stamping_a_segment_never_touches_the_magic_that_readers_check_unlocked():
    ring = shm.Ring(run := os.urandom(8).hex(), None)
    try:
        ring.reserve((2, 2), "gray")
        frame = ring.claim()
        with (shm.FOLDER / f"scaler-pipe-{run}-0").open("r+b", buffering=0) as file:
            file.write(b"sentinel")
            ring.publish(frame, 7)
            assert os.pread(file.fileno(), 16, 0) == b"sentinel" + (7).to_bytes(8, "little")
    finally:
        ring.close()
