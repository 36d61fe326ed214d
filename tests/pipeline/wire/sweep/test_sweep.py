"""A slice of the sweep. It forks, so it gets a process of its own."""

import subprocess
import sys

import pytest

from tests.support import ROOT, tool


@pytest.mark.parametrize("first", range(0, 24, 6))
def test_the_rules(first):
    tool("ffmpeg")
    words = [sys.executable, "-m", __package__, str(first), "6"]
    result = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
