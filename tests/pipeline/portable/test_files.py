"""A job's files are whole and right, whatever their names and however they are reached."""

import _thread
import csv
import io
import os
import random
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline import PipelineError, VideoReader, VideoWriter
from scaler import resize
from tests.pipeline.support import collect, command, pixels, refusal, until, write_clip

NAMES = ["plain", "two words", "größe", "映像", "100%", "[a]", "it's", "a.b", "#1&2", "-x"]
LOSSLESS = [
    {"file": "y4m"},
    {"file": "mkv", "codec": "ffv1"},
    {"file": "mp4", "options": {"qp": 0}},
    {"file": "ts", "options": {"qp": 0}},
    {"file": "mkv", "codec": "ffv1", "segment": "1h"},
]
ENDLESS = {"pattern": "bars", "size": "64x48", "live": True}


def scaled(frames, size):
    return pixels(resize(frame, size) for frame in frames)


def everything_in(folder="."):
    return sorted(path.as_posix() for path in Path(folder).rglob("*") if path.is_file())


@pytest.mark.parametrize("seed", range(15))
def test_a_job_gives_the_scaled_frames_and_leaves_nothing_else(seed):
    """Noise has every byte that a text mode would change, or take for the end."""
    draw = random.Random(seed)
    folder, name, stem = (draw.choice(NAMES) for _ in range(3))
    source = Path(f"{name}.y4m")
    frames = write_clip(source, draw.randint(1, 9), (2 * draw.randint(8, 40), 48))
    output, size = dict(LOSSLESS[seed % len(LOSSLESS)]), (2 * draw.randint(8, 60), 32)
    target = Path(folder, f"{stem}.{output['file']}")
    output["file"] = str(target.absolute() if draw.random() < 0.5 else target)
    location = draw.choice([str(source), str(source.absolute()), source.absolute().as_uri()])
    config = {"source": location, "scale": {"size": size}, "outputs": output}
    pipeline.run(config)

    (written,) = (path for path in Path(folder).iterdir() if path.suffix == target.suffix)
    assert pixels(collect(str(written))) == scaled(frames, size)
    if "segment" not in output:
        assert everything_in() == sorted([source.name, target.as_posix()])
        with pytest.raises(PipelineError, match="exists"):
            pipeline.run(config)
        pipeline.run(config | {"overwrite": True, "scale": {"size": (16, 16)}})
        assert pixels(collect(str(target))) == scaled(frames, (16, 16))
        assert everything_in() == sorted([source.name, target.as_posix()])


def test_images_are_written_and_read_by_number():
    frames = write_clip(Path("in.rgb24"), 4, format="rgb24")
    source = {"path": "in.rgb24", "size": "32x24"}
    pipeline.run({"source": source, "outputs": {"file": "stills/größe %03d.png"}})
    assert len(list(Path("stills").iterdir())) == 4
    assert pixels(collect("stills/größe %03d.png")) == pixels(frames)


def test_pipes_carry_every_byte():
    frames = write_clip(path := Path("in.y4m"), 20, (352, 288))
    result = command("-i", "-", "--size", "64x48", "-o", "-", input=path.read_bytes())
    assert result.stdout == b"".join(scaled(frames, (64, 48)))


def test_a_muxer_knows_that_it_cannot_seek_in_a_pipe():
    frames = write_clip(Path("in.y4m"), 5)
    words = "--set", "outputs.0.container=mkv", "--codec", "ffv1"
    data = command("-i", "in.y4m", "-o", "-", *words).stdout
    assert command("-i", "-", "-o", "-", input=data).stdout == b"".join(pixels(frames))


def test_a_silent_pipe_times_out(start):
    words = "--in-size", "32x24", "--set", "source.timeout=0.3"
    job = start("-i", "-", *words, "-o", "out.y4m", stdin=subprocess.PIPE)
    job.ends(1)
    assert "sent nothing" in job.log


def test_the_null_device_takes_frames_and_each_is_timed():
    write_clip(Path("in.y4m"), 6)
    command("-i", "in.y4m", "--size", "720p", "-o", os.devnull, "--timing", "timing.csv")
    assert everything_in() == ["in.y4m", "timing.csv"]
    rows = list(csv.DictReader(Path("timing.csv").read_text().splitlines()))
    assert [float(row["scale_ms"]) > 0 for row in rows] == [True] * 6


def test_one_name_has_one_writer_and_a_killed_one_gives_way(start):
    frames = write_clip(path := Path("in.y4m"), 3)
    first = start("-i", "-", "-o", "out.y4m", stdin=subprocess.PIPE)
    first.stdin.write(path.read_bytes())
    first.stdin.flush()
    until(lambda: any(each.stat().st_size for each in Path().glob(".out.y4m*")))
    assert "another process is writing" in refusal("-i", path, "-o", "out.y4m", status=1)
    first.kill()
    first.wait()
    command("-i", path, "-o", "out.y4m")
    assert pixels(collect("out.y4m")) == pixels(frames)
    assert everything_in() == ["in.y4m", "out.y4m"]


def test_a_batch_mirrors_its_folder_and_resumes():
    Path("in/sub").mkdir(parents=True)
    names = ["a", "größe", "sub/two words"]
    clips = {name: write_clip(Path(f"in/{name}.y4m"), n + 2) for n, name in enumerate(names)}
    words = "--size", "16x12", "-o", "out/{folder}/{stem}.y4m"
    command("-i", "in", *words, "--jobs", "2")
    Path("out/a.y4m").unlink()
    assert "2 skipped" in command("-i", "in/**/*.y4m", *words, "--resume").log
    assert everything_in("out") == [f"out/{name}.y4m" for name in names]
    for name, frames in clips.items():
        assert pixels(collect(f"out/{name}.y4m")) == scaled(frames, (16, 12))


@pytest.fixture
def press_ctrl_c():
    """A shell's background job, as the tests may be, starts with that signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _press_ctrl_c
    signal.signal(signal.SIGINT, before)


def _press_ctrl_c():
    if sys.platform == "win32":  # where the handler only takes note, on a thread of its own
        _thread.interrupt_main()
    else:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


def test_ctrl_c_ends_a_run_and_its_recording_plays(press_ctrl_c):
    def at_the_fifth(message):
        if message.seq == 5:
            press_ctrl_c()

    outputs = [{"file": "gate.mp4", "segment": "1h"}, {"callback": at_the_fifth}]
    with pytest.raises(KeyboardInterrupt):
        pipeline.run({"source": ENDLESS, "outputs": outputs})
    (file,) = Path().glob("gate-*.mp4")
    assert collect(str(file))


def test_ctrl_c_ends_a_writer_that_waits_for_a_subscriber(tcp, press_ctrl_c):
    def write():
        with VideoWriter(tcp, fps=25) as out:
            threading.Timer(0.3, press_ctrl_c).start()
            out.write(np.zeros((200, 48, 64, 3), np.uint8))

    with pytest.raises(KeyboardInterrupt):
        write()


def test_a_batch_leaves_the_recycle_bin_alone():
    Path("in/$RECYCLE.BIN").mkdir(parents=True)
    for name in ("kept", "$RECYCLE.BIN/deleted"):
        write_clip(Path(f"in/{name}.y4m"))
    pipeline.run({"source": "in", "outputs": {"file": "out/{stem}.y4m"}}, jobs=1)
    assert everything_in("out") == ["out/kept.y4m"]


@pytest.mark.parametrize("name", ["größe.mp4", "clip.mkv", "clip.ts"])
def test_what_a_writer_wrote_is_read_in_every_way(name):
    with VideoWriter(name, fps=25) as out:
        for level in range(0, 240, 6):
            out.write(np.full((48, 64, 3), level, np.uint8))
    whole = np.stack([each.frame.planes[0] for each in pipeline.frames(name, {"format": "rgb24"})])
    assert np.abs(whole.mean((1, 2, 3)) - range(0, 240, 6)).max() < 3
    data = Path(name).read_bytes()
    with Path(name).open("rb") as file, os.fdopen(os.dup(file.fileno()), "rb") as nameless:
        for source in (name, data, io.BytesIO(data), file, nameless):
            with VideoReader(source) as video:
                assert len(video) == 40
                assert (video[[39, 5, 20]] == whole[[39, 5, 20]]).all()
    Path(name).unlink()  # which Windows refuses while anything has it open


def test_a_writer_that_fails_leaves_no_file():
    def write():
        with VideoWriter("out.mp4", fps=25) as out:
            out.write(np.zeros((30, 48, 64, 3), np.uint8))
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        write()
    assert everything_in() == []
