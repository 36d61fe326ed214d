"""What another system cannot do rightly is refused by name, before anything starts."""

import os
import sys
from pathlib import Path

import pytest

import pipeline
from tests.pipeline.support import ENVIRONMENT, command, refusal, write_clip

WITHOUT_LINUX = str(Path(__file__).with_name("without_linux"))
ELSEWHERE = {"PYTHONPATH": os.pathsep.join([WITHOUT_LINUX, ENVIRONMENT["PYTHONPATH"]])}
ELSEWHERE = ELSEWHERE if sys.platform == "linux" else {}
BARS = "--set", "source={pattern: bars, frames: 1}"


@pytest.mark.parametrize("check", [(), ("--check",)])
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("-i", "/dev/video99", "-o", "out.mp4"), "a V4L2 camera needs Linux"),
        ((*BARS, "--publish", "tcp://127.0.0.1:1", "--encoding", "shm"), "memory needs Linux"),
        ((*BARS, "--publish", "ipc://@frames"), "needs Linux"),
    ],
)
def test_a_config_that_needs_linux(words, cause, check):
    assert cause in refusal(*words, *check, status=2, env=ELSEWHERE)


def test_systemd():
    environment = ELSEWHERE | {"NOTIFY_SOCKET": "notify"}
    assert "systemd needs Linux" in refusal(*BARS, "-o", "out.y4m", status=2, env=environment)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("names", [("Trip", "trip"), ("\u00e9", "e\u0301")])
def test_two_spellings_of_a_name_are_one_output(names):
    for folder, name in zip("ab", names, strict=True):
        Path("in", folder).mkdir(parents=True)
        write_clip(Path("in", folder, f"{name}.y4m"))
    assert "both" in refusal("-i", "in", "-o", "out/{stem}.y4m", status=2, env=ELSEWHERE)
    assert not Path("out").exists()


def test_a_recording_is_found_in_any_case():
    write_clip(Path("in.y4m"))
    command("-i", "in.y4m", "-o", "Gate.mkv", "--set", "outputs.0.segment=1h", env=ELSEWHERE)
    assert command("--recording", "gate.mkv", "-o", "-", env=ELSEWHERE).stdout


if sys.platform == "win32":

    @pytest.mark.parametrize(
        ("output", "cause"),
        [
            ({"file": r"Q:\a.mp4"}, "is not a folder"),
            ({"file": "Q://a.mp4"}, "is not a folder"),
            ({"file": r"Q:\rec\a.mp4", "segment": 5}, "disk is gone|is not a folder"),
            ({"file": r"\\.\pipe\a.y4m"}, "a named pipe needs"),
            ({"file": "C:\videos\new.mp4"}, "single quotes"),
            ({"file": "12:30.mp4"}, "has a colon"),
        ],
    )
    def test_a_path_that_windows_cannot_write(output, cause):
        with pytest.raises(pipeline.PipelineError, match=cause):
            pipeline.run({"source": {"pattern": "bars", "frames": 1}, "outputs": output})

    def test_an_input_on_a_missing_drive():
        with pytest.raises(pipeline.PipelineError, match="cannot read"):
            list(pipeline.frames(r"Q:\clips\a.mp4"))
