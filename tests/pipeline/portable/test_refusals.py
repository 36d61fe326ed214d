"""What needs Linux is refused by name elsewhere, before anything starts."""

import os
import sys
from pathlib import Path

import pytest

from tests.pipeline.support import ENVIRONMENT, refusal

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
