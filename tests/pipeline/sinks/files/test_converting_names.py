"""When a converted file gets its name, and what goes through a pipe."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.pipeline.clips.viewer import watch
from tests.pipeline.support import collect, command, encode, until


@pytest.mark.parametrize("output", ["out/{stem}.mp4", "out/{stem}_%d.png"])
def test_a_batchs_output_is_on_the_disk_before_it_is_named(output, monkeypatch):
    from pipeline.batch.jobs import plan_batch
    from pipeline.batch.worker import run_job
    from pipeline.config import load_config

    synced, named, fsync, rename = set(), [], os.fsync, Path.replace
    monkeypatch.setattr(os, "fsync", lambda file: synced.add(os.fstat(file).st_ino) or fsync(file))
    monkeypatch.setattr(
        Path,
        "replace",
        lambda old, new: named.append(old.stat().st_ino in synced) or rename(old, new),
    )
    Path("in").mkdir()
    encode("in/a.mp4", frames=2)
    ((_, job),) = plan_batch(load_config({"source": "in", "outputs": {"file": output}}), False).jobs
    run_job(job, wants_rows=False)
    assert named == [True] * (1 + output.endswith(".png"))


@pytest.mark.parametrize("name", ["out/a.y4m", "out/%d.png"])
def test_a_job_does_not_name_the_work_of_another(name, start):
    def begin():
        job = start("-i", "-", "-o", name, stdin=subprocess.PIPE, bufsize=0)
        job.stdin.write(b"YUV4MPEG2 W64 H48 F25:1 C420\n" + (b"FRAME\n" + bytes(64 * 72)) * 3)
        until(lambda: list(Path().glob("out/.*partial/2")) or sizes() > 3 * 64 * 72)
        return job

    def sizes():
        return sum(path.stat().st_size for path in Path().glob("out/.*partial") if path.is_file())

    first = begin()
    shutil.rmtree("out")
    second = begin()
    first.stdin.close()
    first.ends(1)
    assert "removed while it was being written" in first.log
    second.stdin.close()
    second.ends(0)
    assert len(collect(name)) == 3


def test_a_program_that_feeds_a_job_gets_each_frame_back_at_once(start):
    words = ["-i", "-", "-o", "-", "--set", "outputs.0.container=h264"]
    job = start(*words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    job.stdin.write(b"YUV4MPEG2 W64 H48 F25:1 C420\nFRAME\n" + bytes(64 * 72))
    assert job.stdout.read(4) == b"\0\0\0\1"


@pytest.mark.parametrize("container", ["mp4", "mkv"])
def test_standard_output_that_appends_is_written_as_a_pipe_is(container):
    with Path(name := f"out.{container}").open("ab") as file:
        words = ["-o", "-", "--set", f"outputs.0.container={container}"]
        command("-i", encode("in.mp4"), *words, stdout=file)
    assert (len((seen := watch(name)).times), seen.complaints) == (20, "")
