"""The command: its flags, its statuses, and what it leaves behind when things go wrong."""

import fcntl
import json
import os
import pty
import resource
import signal
import struct
import subprocess
import termios
from pathlib import Path

import pytest

from scaler import backends, resize
from tests.pipeline.support import COMMAND, command, refusal, until, write_clip, write_config

LONG_JOB = ("--set", "source={pattern: bars, frames: 100000, realtime: true}")


@pytest.fixture
def clip():
    return write_clip(Path("in.y4m"), 5)


def names():
    return sorted(path.name for path in Path().iterdir())


def test_only_frames_go_to_standard_output(clip):
    result = command("-i", "in.y4m", "--size", "64x48", "--filter", "lanczos", "-o", "-")
    assert result.stdout == b"".join(resize(f, (64, 48), filter="lanczos").data for f in clip)
    assert "main: 5 frames" in result.log
    assert f"backend {backends()[0]}" in result.log
    for word in ("fps", "p50", "p99", "max", "read", "scale", "write", "latency"):
        assert word in result.log


def test_quiet_says_nothing_when_all_is_well(clip):
    assert command("-i", "in.y4m", "-o", "out.yuv", "--quiet").log == ""


def test_flags_override_a_config_and_their_paths_start_here(clip):
    Path("jobs").mkdir()
    config = {"source": "../in.y4m", "scale": {"width": 16}, "outputs": [{"file": "a.yuv"}]}
    write_config(Path("jobs/job.yaml"), config)
    command(
        "jobs/job.yaml", "--set", "scale.size=8x4", "--set", "outputs.1.file=b.yuv", "--frames", 2
    )
    assert Path("jobs/a.yuv").stat().st_size == Path("b.yuv").stat().st_size == 2 * 48


def test_the_json_log_ends_with_the_summary(clip):
    lines = command("-i", "in.y4m", "-o", "out.yuv", "--log-format", "json").log.splitlines()
    *_, last = map(json.loads, lines)
    assert last["summary"]["streams"]["main"]["outputs"]["out.yuv"]["frames"] == 5


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    words = [*COMMAND, *LONG_JOB, "--set", "source.frames=20", "-o", "out.yuv"]
    subprocess.run(words, stderr=theirs, check=True, timeout=60)
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert "/20 [" in shown


def test_check_prints_the_plan_and_does_nothing(clip, tcp):
    outputs = [{"file": "a.mp4"}, {"file": "b.y4m"}, {"zmq": tcp, "scale": {"format": "bgr24"}}]
    config = {"source": "in.y4m", "scale": {"width": 64}, "outputs": outputs, "timing": "t.csv"}
    plan = command(write_config(Path("job.yaml"), config), "--check").stdout.decode()
    assert "from in.y4m: 32x24 yuv420p, 30 fps" in plan
    assert "shares the scaling of a.mp4" in plan
    assert f"to {tcp}: 64x48 bgr24" in plan
    assert "delivery lossless" in plan
    assert plan.startswith("main: ends by itself, paced by its outputs\n")
    assert plan.count("written on its own thread, with a queue of 2 that waits when full") == 2
    assert names() == ["in.y4m", "job.yaml"]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("", 2, "give a config, -i or --subscribe"),
        ("--sise 720p", 2, "unrecognized arguments"),
        ("in.y4m", 2, "-i takes a video"),
        ("absent.yaml", 2, "cannot read absent.yaml: No such file"),
        ("-i in.y4m", 2, "give -o FILE or --publish"),
        ("-i in.y4m -o a.yuv --size big", 2, "--size: 'big' is not WIDTHxHEIGHT"),
        ("-i in.y4m -o a.yuv --set scale.crop=0,0,99,9", 2, "reaches outside the 32x24 source"),
        ("-i in.y4m -i link.y4m -o a.yuv", 2, "-i is given twice"),
        ("-i in.y4m -o new/", 2, "expected a file, not a folder"),
        ("-i - -o {stem}.yuv", 2, "is named after an input file"),
        ("-i in.y4m -o a.xyz", 2, "unknown extension"),
        ("-i in.y4m -o in.y4m --overwrite", 2, "is an input, which is never replaced"),
        ("-i in.y4m -o link.y4m --overwrite", 2, "is an input, which is never replaced"),
        ("-i in.y4m -o a.yuv -o ./a.yuv", 2, "already written by another output"),
        ("-i in.y4m -o a.png", 2, "can hold one frame only"),
        ("-i absent.y4m -o a.yuv", 1, "cannot read absent.y4m: No such file"),
        ("-i loop.yuv -o a.yuv", 1, "cannot read loop.yuv: Too many levels"),
        ("-i in.y4m -o in.y4m/a.yuv", 1, "in.y4m is not a folder"),
        ("-i in.y4m -o a.yuv --timing in.y4m/t.csv", 1, "cannot write in.y4m/t.csv"),
        ("-i in.y4m -o /dev/full", 1, "No space left on device"),
        ("-i in.y4m -o /dev/full --set outputs.0.container=mp4", 1, "No space left on device"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(clip, arguments, status, cause):
    Path("link.y4m").hardlink_to("in.y4m")
    Path("loop.yuv").symlink_to("loop.yuv")
    before = Path("in.y4m").read_bytes()
    assert cause in refusal(*arguments.split(), status=status)
    assert names() == ["in.y4m", "link.y4m", "loop.yuv"]
    assert Path("in.y4m").read_bytes() == before


def test_an_input_is_spared_inside_a_sequence_and_behind_standard_input(clip):
    command("-i", "in.y4m", "-o", "f_%d.png")
    for source, output in (("f_2.png", "f_%d.png"), ("f_%d.png", "f_2.png"), ("-", "in.y4m")):
        with Path("in.y4m").open("rb") as stdin:
            line = refusal("-i", source, "-o", output, "--overwrite", status=2, stdin=stdin)
        assert "is an input" in line


def test_an_output_can_opt_out_of_overwriting(clip):
    Path("a.yuv").touch()
    opt_out = ("--set", "outputs.0.overwrite=false")
    assert "exists" in refusal("-i", "in.y4m", "-o", "a.yuv", "--overwrite", *opt_out, status=2)


def test_a_flag_does_not_guess_its_stream():
    write_config(
        Path("job.yaml"), {"streams": {"a": {"source": "a.mp4", "outputs": {"file": "a.yuv"}}}}
    )
    assert "--set streams.NAME.scale.size=" in refusal("job.yaml", "--size", "cif", status=2)


def test_a_closed_pipe_is_an_error(clip):
    reading, writing = os.pipe()
    os.close(reading)
    assert "Broken pipe" in refusal("-i", "in.y4m", "-o", "-", status=1, stdout=writing)
    os.close(writing)


def test_a_file_is_replaced_only_on_request_and_keeps_its_mode(clip):
    out = Path("out.yuv")
    out.write_text("precious")
    out.chmod(0o640)
    assert "out.yuv exists" in refusal("-i", "in.y4m", "-o", out, status=2)
    assert out.read_text() == "precious"
    command("-i", "in.y4m", "-o", out, "--overwrite")
    assert out.read_bytes() == b"".join(frame.data for frame in clip)
    assert out.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("name", ["out.y4m", "out.mp4", "out_%d.png"])
def test_a_failed_write_spares_the_old_file(clip, name):
    old = Path(name.replace("%d", "1"))
    old.write_text("precious")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    line = refusal("-i", "in.y4m", "-o", name, "--overwrite", status=1, preexec_fn=limit)
    assert f"cannot write {name}: File too large" in line
    assert names() == ["in.y4m", old.name]
    assert old.read_text() == "precious"


@pytest.mark.parametrize("name", ["out.y4m", "out.mkv", "out_%d.png"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_job_leaves_nothing_that_looks_finished(start, name, number):
    old = Path(name.replace("%d", "1"))
    old.write_text("precious")
    job = start(*LONG_JOB, "-o", name, "--overwrite")
    until(lambda: len(names()) > 1, "the hidden file")
    job.send_signal(number)
    job.ends(-number if number == signal.SIGKILL else 128 + number)
    assert old.read_text() == "precious"
    if number == signal.SIGKILL:  # the next run clears up
        assert names() == [f".{name}.partial", old.name]
        command(*LONG_JOB, "--set", "source.frames=1", "-o", name, "--overwrite")
    assert names() == [old.name]


def test_two_jobs_cannot_write_one_file(start):
    start(*LONG_JOB, "-o", "out.yuv")
    until(names, "the hidden file")
    assert "another process is writing" in refusal(*LONG_JOB, "-o", "out.yuv", status=1)


def test_a_job_can_be_stopped_while_both_of_its_pipes_are_stuck(start, clip):
    job = start(
        "-i", "-", "--size", "1080p", "-o", "-", stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    job.stdin.write(Path("in.y4m").read_bytes()[:2000])
    job.stdin.flush()
    job.stdout.read(1)
    job.terminate()
    job.ends(128 + signal.SIGTERM)


def test_a_file_name_cannot_forge_a_log_line():
    assert "a\\nerror: b\\x1b" in refusal("-i", "a\nerror: b\x1b.y4m", "-o", "o.yuv", status=1)


def test_an_input_takes_no_length_or_size_from_the_pattern_that_it_replaces(clip):
    config = {"source": {"pattern": "bars", "size": "cif", "frames": 2}, "outputs": {"file": "-"}}
    result = command(write_config(Path("c.yaml"), config), "-i", "in.y4m", "--quiet")
    assert (result.stdout, result.log) == (b"".join(frame.data for frame in clip), "")


def test_a_stretch_that_nobody_asked_for_is_mentioned(clip):
    job = ("-i", "in.y4m", "-o", "-", "--size", "64x16")
    assert "fit: contain or cover" in command(*job).log
    assert "fit:" not in command(*job, "--fit", "stretch").log


def test_check_shows_what_is_wrong_with_a_raw_size():
    write_clip(Path("in_32x24.yuv"))
    log = command("-i", "in_32x24.yuv", "--in-size", "32x20", "-o", "-", "--check").log
    assert "is read as 32x20 yuv420p, but named as 32x24 yuv420p" in log
    assert "576 bytes left over after 3 frames" in log


def test_check_takes_resume_as_a_run_does(clip):
    Path("out.y4m").touch()
    plan = command("-i", "in.y4m", "-o", "out.y4m", "--resume", "--check").stdout
    assert plan == b"0 files to do, 1 done before\n"
