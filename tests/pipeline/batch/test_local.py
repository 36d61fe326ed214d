import csv
import signal
from pathlib import Path

import psutil
import pytest

import pipeline
from scaler import resize
from tests.pipeline.batch.support import BATCH, NAMES, PACED, make_archive, tree, writer_among
from tests.pipeline.support import collect, command, ffmpeg, pixels, refusal, until, write_clip

OUTPUTS = ["a.y4m", "b_32x24.y4m", "trip/a.y4m", "trip/day 2/=cmd.y4m"]


@pytest.fixture(autouse=True)
def _archive(_own_folder):
    make_archive()


def children(process):
    return lambda: [child.pid for child in psutil.Process(process.pid).children()]


def test_a_folder_keeps_its_shape_and_has_one_summary_and_one_log():
    Path("in/notes.txt").write_text("not video")
    Path("in/.hidden.y4m").write_text("not video")
    Path("in/trip/day 2/=cmd.y4m").rename("in/=cmd.y4m")
    log = command(*BATCH, "--jobs", 2, "--timing", "t.csv").log
    assert sorted(tree("out")) == ["=cmd.y4m", *OUTPUTS[:3]]
    assert pixels(collect("out/trip/a.y4m")) == pixels(
        resize(m.frame, (64, 48)) for m in collect("in/trip/a.y4m")
    )
    assert "leaving out 1 files" in log
    assert "4 files: 4 done\nmain: 18 frames" in log
    streams = [row["stream"] for row in csv.DictReader(Path("t.csv").read_text().splitlines())]
    assert {name: streams.count(name) for name in streams} == dict(
        zip([*NAMES[:3], "'=cmd.y4m"], range(3, 7), strict=True)
    )


def test_a_glob_from_python():
    outputs = [{"file": "out/{folder}/{name}.yuv"}, {"file": "thumbs/{folder}/{stem}_%d.png"}]
    summary = pipeline.run({"source": "in/**/a.y4m", "outputs": outputs}, jobs=1)
    assert sorted(tree("out")) == ["a.y4m.yuv", "trip/a.y4m.yuv"]
    assert len(tree("thumbs")) == summary.frames == 8
    assert summary.files.done == 2


def test_a_broken_file_is_named_the_rest_finish_and_resume_does_only_that_one():
    Path("in/broken.mp4").write_bytes(b"junk")
    log = command(*BATCH, "--timing", "t.csv", status=1).log
    assert "error: broken.mp4: cannot read" in log
    assert log.endswith("error: 1 of 5 files failed: broken.mp4\n")
    assert sorted(tree("out")) == OUTPUTS
    assert "--resume skips it" in refusal(*BATCH, status=2)

    Path("in/broken.mp4").unlink()
    write_clip(Path("in/broken.y4m"), 2)
    Path("out/a.y4m").write_text("finished before")
    assert "5 files: 1 done, 4 skipped" in command(*BATCH, "--timing", "t.csv", "--resume").log
    assert Path("out/a.y4m").read_text() == "finished before"
    assert len(Path("t.csv").read_text().splitlines()) == 1 + 18 + 2


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("-i in -o out/{stem}.y4m", 2, "a.y4m and trip/a.y4m would both write"),
        ("-i in -o in/{folder}/{stem}.y4m --overwrite", 2, "is an input, which is never replaced"),
        ("-i in -o in/{folder}/{stem}.y4m --resume", 2, "is an input, which is never replaced"),
        ("-i in/a.* -o {stem}.mp4 --set outputs.0.codec=nope", 2, "no encoder 'nope'"),
        ("-i in -o -", 2, "can only go to whole files"),
        ("-i in -o {name} --set source.loop=true", 2, "cannot be live or loop"),
        ("-i in -o {name} --jobs 0", 2, "--jobs must be at least 1"),
        ("-i in/*.mov -o {name}", 1, "there is no input at in/*.mov"),
    ],
)
def test_refused_before_any_work(arguments, status, cause):
    before = tree(".")
    assert cause in refusal(*arguments.split(), status=status)
    assert tree(".") == before


def test_resume_does_not_take_its_own_outputs_for_inputs():
    beside = ("-i", "in/*.y4m", "-o", "in/{stem}_small.y4m", "--resume")
    command(*beside)
    assert "1 file: 1 skipped" in command(*beside).log


def test_resume_beside_inputs_of_another_type():
    beside = ("-i", "in/b_*", "-o", "in/{stem}.y4m", "--resume")
    command(*beside)
    assert "1 file: 1 skipped" in command(*beside).log


@pytest.mark.parametrize(
    ("template", "old"), [("{stem}_%d.png", "100%done_2.png"), ("{name}", "100%done.y4m")]
)
def test_no_existing_file_is_replaced_whatever_its_name(template, old):
    Path("in/a.y4m").rename("in/100%done.y4m")
    Path(old).write_text("precious")
    command("-i", "in/1*", "-o", template, "-q", status=2)
    assert Path(old).read_text() == "precious"


def test_an_output_may_take_its_inputs_extension():
    command("-i", "in", "-o", "out/{folder}/{stem}.{ext}", "--timing", "out/t.csv")
    assert sorted(tree("out")) == sorted([*NAMES, "t.csv"])
    Path("in/odd.avi").touch()
    assert "the output for in/odd.avi" in refusal("-i", "in", "-o", "new/{folder}/{name}", status=2)


def test_check_lists_the_jobs():
    assert command(*BATCH, "--check").stdout.endswith(b"=cmd.y4m\n4 files to do, 0 done before\n")
    assert not Path("out").exists()


def test_a_killed_worker_loses_nothing(start):
    batch = start(*BATCH, *PACED, "--jobs", 2)
    writer_among(children(batch)).kill()
    batch.ends()
    assert {name: len(collect(f"out/{name}")) for name in tree("out")} == dict(
        zip(OUTPUTS, range(3, 7), strict=True)
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_batch_leaves_no_worker_and_no_half_file(start, number):
    batch = start(*BATCH, *PACED, "--set", "source.fps=0.5", "--jobs", 2)
    worker = writer_among(children(batch))
    batch.send_signal(number)
    batch.ends(128 + number if number == signal.SIGINT else -number)
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert tree("out") == {}


def test_a_folder_gives_all_that_could_be_read_alone():
    Path("mixed").mkdir()
    source = ["-f", "lavfi", "-i", "testsrc2=s=720x576:d=0.1", "-pix_fmt", "yuv420p"]
    for name, muxer in (("a.dv", "dv"), ("b.asf", "asf"), ("c.dav", "h264"), ("d", "matroska")):
        ffmpeg(*source, "-f", muxer, f"mixed/{name}")
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", "mixed/song.wav")
    Path("mixed/notes.txt").write_text("Some notes.\n" * 200)
    log = command("-i", "mixed", "--width", 64, "-o", "out/{stem}.y4m", "-j", 1).log
    assert sorted(path.stem for path in Path("out").iterdir()) == list("abcd")
    assert "leaving out 2 files that hold no video" in log
