import os
import resource
import time
from pathlib import Path

import pipeline
from pipeline import Subscriber
from pipeline.config.values import Keep
from pipeline.core.logs import Log
from pipeline.sinks.files.recording.archive import Archive
from tests.pipeline.support import collect, pixels, probe, refusal, until, write_clip, write_config

CAMERA = {"pattern": "bars", "size": "96x64", "live": True}
FRAME_BYTES = 32 * 24 * 3 // 2


def segments(pattern="cam-*"):
    return sorted(Path().glob(pattern))


def record(file, **keys):
    pipeline.run({"source": "in.y4m", "outputs": {"file": file, "segment": "1s", **keys}})


def test_segments_hold_every_frame_and_a_restart_replaces_none():
    frames = pixels(write_clip(Path("in.y4m"), 70))
    record("cam.y4m")
    first = segments()
    assert [pixels(collect(path)) for path in first] == [frames[:30], frames[30:60], frames[60:]]
    kept = [path.read_bytes() for path in first]
    record("cam.y4m", overwrite=True, scale={"size": "8x8"})
    assert len(segments()) == 6
    assert [path.read_bytes() for path in first] == kept


def test_keep_deletes_the_oldest_and_only_its_own():
    frames = pixels(write_clip(Path("in.y4m"), 150))
    strangers = [
        "cam.yuv",
        "cam-notes.yuv",
        "cam2-20200101T000000Z.yuv",
        "cam-20200101T000000Z.yuv.bak",
    ]
    for name in strangers:
        Path(name).write_bytes(bytes(100_000))
    Path("cam-20200101T000001Z.yuv").symlink_to("cam.yuv")
    record("cam.yuv", keep=f"{65 * FRAME_BYTES}B")
    assert all(Path(name).exists() for name in strangers)
    link, *own = segments("cam-2*Z.yuv")
    assert link.is_symlink()
    assert b"".join(path.read_bytes() for path in own) == b"".join(frames[90:])


def test_with_the_clock_behind_keep_still_spares_the_newest():
    frames = pixels(write_clip(Path("in.y4m"), 90))
    earlier = Path("cam-20990101T000000Z.yuv")
    earlier.write_bytes(bytes(50 * FRAME_BYTES))
    os.utime(earlier, (time.time() + 1e6,) * 2)
    record("cam.yuv", keep=f"{65 * FRAME_BYTES}B")
    assert b"".join(path.read_bytes() for path in segments()) == b"".join(frames[30:])


def test_keep_by_age():
    write_clip(Path("in.y4m"))
    old, recent = Path("cam-20200101T000000Z.yuv"), Path("cam-20200102T000000Z.yuv")
    for path, hours in ((old, 25), (recent, 23)):
        path.touch()
        os.utime(path, (time.time() - hours * 3600,) * 2)
    record("cam.yuv", keep=["1d", "1GB"])
    assert not old.exists()
    assert recent.exists()


def old_segment(seconds_ago, frames=10):
    """As the first release left them."""
    then = time.time() - seconds_ago
    path = Path(time.strftime("cam-%Y%m%dT%H%M%SZ.yuv", time.gmtime(then)))
    path.write_bytes(bytes(frames * FRAME_BYTES))
    os.utime(path, (then, then))
    return path


def test_after_the_clock_steps_back_the_first_recorded_go_first():
    write_clip(Path("in.y4m"), 10)
    before = [old_segment(seconds) for seconds in (7e5, 6e5, -1200, -1800)]
    order = list(before)
    for _ in range(5):  # each run finds the last one's segments, whose names sort in the middle
        record("cam.yuv", keep=f"{40 * FRAME_BYTES}B")
        order += set(segments()) - set(order[-4:])
        assert set(segments()) == set(order[-4:])


def test_a_step_forward_between_runs_does_not_wipe_the_archive(caplog):
    write_clip(Path("in.y4m"))
    expired, *kept = (old_segment(1e9 + hours * 3600) for hours in (25, 20, 0))
    for _ in range(2):
        record("cam.yuv", keep="1d")
    assert [path.exists() for path in (expired, *kept)] == [False, True, True]
    assert caplog.text.count("it may have stepped") == 1


def test_a_step_forward_while_recording_ages_nothing(monkeypatch):
    archive, kept = Archive(Path("cam.yuv"), Keep(seconds=3600), Log()), old_segment(3000)
    archive.prune()
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 1800)
    archive.prune()
    archive.add(old_segment(0), 1)
    Archive(Path("cam.yuv"), Keep(seconds=3600), Log()).prune()
    assert kept.exists()
    Archive(Path("cam.yuv"), Keep(seconds=2900), Log()).prune()
    assert not kept.exists()


def test_an_encoder_that_cannot_open_is_not_a_full_disk():
    output = {"file": "cam.mov", "segment": "1s", "codec": "h263"}  # it takes only five sizes
    config = write_config(Path("c.yaml"), {"source": CAMERA, "outputs": output})
    assert "cannot encode cam.mov with h263" in refusal(config, status=1)


def test_after_a_kill_the_open_segment_plays_to_its_last_seconds(start, tcp):
    kinds = ("mp4", "mkv", "ts")
    outputs = [{"file": f"cam.{kind}", "segment": "3s"} for kind in kinds] + [{"zmq": tcp}]
    source = CAMERA | {"live": False}  # so that a busy machine drops no frame
    daemon = start(write_config(Path("c.yaml"), {"source": source, "outputs": outputs}))
    with Subscriber(tcp, timeout=30) as subscriber:
        next(message for message in subscriber if message.seq >= 165)
    daemon.kill()
    daemon.wait()
    for kind in kinds:
        whole, last, *_ = (len(probe(path)["times"]) for path in segments(f"cam-*.{kind}"))
        assert whole == 90
        assert last >= 30


def test_a_full_disk_pauses_that_output_alone_and_it_resumes(start, tcp):
    outputs = [
        {"file": "cam.y4m", "segment": "1h"},
        {"file": "cam.mp4", "segment": "1h"},
        {"zmq": tcp},
    ]
    config = {"source": CAMERA, "outputs": outputs, "timing": "t.csv"}
    daemon = start(write_config(Path("c.yaml"), config))
    with Subscriber(tcp, timeout=30) as subscriber:
        next(message for message in subscriber if message.seq >= 45)
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (10, resource.RLIM_INFINITY))
        next(
            _ for _ in subscriber if "cam.mp4: File too large; this output is paused" in daemon.log
        )
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        next(_ for _ in subscriber if daemon.log.count("is recording again") == 2)
        assert subscriber.missed == 0
    daemon.terminate()
    daemon.ends()
    assert "dropped (disk)" in daemon.log
    for kind in ("y4m", "mp4"):
        assert [bool(probe(path)["times"]) for path in segments(f"cam-*.{kind}")] == [True, True]


def test_a_stopped_recording_is_finished_and_a_snapshot_is_renewed(start):
    outputs = [{"file": "whole.mp4"}, {"file": "now.png", "max_fps": 10}]
    daemon = start(write_config(Path("c.yaml"), {"source": CAMERA, "outputs": outputs}))
    until(Path("now.png").exists)
    first = Path("now.png").read_bytes()
    until(lambda: Path("now.png").read_bytes() != first)
    daemon.terminate()
    daemon.ends()
    assert f"whole.mp4: {len(probe('whole.mp4')['times'])} frames" in daemon.log
    assert sorted(path.name for path in Path().iterdir()) == ["c.yaml", "now.png", "whole.mp4"]
