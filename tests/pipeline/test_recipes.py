"""Both sides of each pair in docs/recipes.md give the same pictures."""

import pickle
import re
import shlex
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import av
import numpy as np
import pytest

from tests.pipeline.support import command
from tests.support import ROOT, media, tool

PAGE = (ROOT / "docs/recipes.md").read_text()
COMMANDS = {row[0]: row[1:] for row in re.findall(r"(?m)^\| (.+) \| `(-.+)` \| `(-.+)` \|$", PAGE)}
PROGRAMS = re.findall(r"(?s)```python\n(.*?)```", PAGE)
# A frame's mean difference in levels. Filters and encoders stay below it; the next frame does not.
ALIKE = 3


def ffmpeg(*words):
    subprocess.run([tool("ffmpeg"), "-nostdin", "-v", "error", *words], check=True, timeout=60)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    inputs = "-r", "25", "-i", media("cif/foreman_cif_p.264"), "-f", "lavfi", "-i", "sine"
    ffmpeg(*inputs, "-t", "3", "-crf", "12", folder / "clip.mp4")
    ffmpeg("-i", folder / "clip.mp4", "-frames", "1", folder / "photo.png")
    return folder


def contents(folder):
    """The pictures, and how many tracks of sound there are."""
    pictures, sounds = [], 0
    for path in sorted(folder.iterdir()):
        if path.suffix == ".raw":
            return np.fromfile(path, np.uint8).reshape(-1, 288, 352, 3), 0
        with av.open(path) as container:
            sounds += len(container.streams.audio)
            pictures += [frame.to_ndarray() for frame in container.decode(video=0)]
    return pictures, sounds


def assert_alike(ours, theirs):
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    levels = np.abs(ours.astype(np.float32) - theirs) * (1 if ours.dtype == np.uint8 else 255)
    assert levels.reshape(len(ours), -1).mean(axis=1).max() < ALIKE


def test_every_recipe_is_found():
    assert len(COMMANDS) == PAGE.count("\n| ") - 1
    assert PROGRAMS


@pytest.mark.parametrize("job", COMMANDS)
def test_a_command_does_what_ffmpeg_does(job, samples):
    for side, line, run in zip(("theirs", "ours"), COMMANDS[job], (ffmpeg, command), strict=True):
        *flags, name = shlex.split(line)
        Path(side).mkdir()
        run("-i", samples / "clip.mp4", *flags, f"{side}/{name}")
    (ours, our_sounds), (theirs, their_sounds) = contents(Path("ours")), contents(Path("theirs"))
    assert our_sounds == their_sounds
    assert_alike(ours, theirs)


@pytest.mark.parametrize("code", PROGRAMS, ids=range(len(PROGRAMS)))
def test_a_program_does_what_its_peer_does(code, samples, python):
    if "torchcodec" in code and not find_spec("torchcodec"):
        pytest.skip("torchcodec needs PyTorch, which no extra installs")
    shutil.copytree(samples, ".", dirs_exist_ok=True)
    python(f"{code}\nimport pickle; pickle.dump((ours, theirs), open('both', 'wb'))").ends()
    assert_alike(*pickle.loads(Path("both").read_bytes()))
