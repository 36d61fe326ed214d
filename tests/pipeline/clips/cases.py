"""Chosen clips, which the sweep's rules judge."""

from dataclasses import replace
from random import Random

import numpy as np

from tests.pipeline.clips.clip import Clip, Track
from tests.pipeline.clips.job import run
from tests.pipeline.clips.rules import Check
from tests.pipeline.clips.viewer import watch
from tests.pipeline.support import ffmpeg

CUES = [(0.2, 3.5, "A sign"), (1.0, 1.5, "Hello"), (2.0, 2.5, "Goodbye")]
COPY = {"codec": "copy"}
HDR = {"pixels": "yuv420p10le", "color": "-color_trc smpte2084 -color_primaries bt2020"}


def sound(codec, rate=48000, layout="stereo"):
    return {"sounds": [Track(codec, rate, layout, 0, 0)]}


def clip(container, codec="libx264", **changes):
    beeps = list(np.cumsum([0.3, 0.55, 0.4, 0.7, 0.35, 0.6, 0.45] * 3))
    plain = Clip(container, codec, "25", 4, 25, "closed", "", "", [], None, CUES, beeps)
    return replace(plain, **changes)


def write_pcm(name, audio):
    """A second of one colour, with the sound of this filter."""
    inputs = ["-f", "lavfi", "-i", "color=s=32x24", "-f", "lavfi", "-i", audio]
    ffmpeg(*inputs, "-t", 1, "-c:a", "pcm_s16le", name)


def convert(source, flaw, extension, part=(), seed=0, **keys):
    """Returns the check, which has found no fault, and the warnings."""
    name, part = f"in.{source.container}", dict(part)
    reference, output = flaw(source, name, Random(seed)), {"file": f"out0/a.{extension}", **keys}
    error, warnings = run({"source": {"path": name, **part}, "outputs": [output]})
    assert error is None
    check = Check(watch(reference or name), part, output, warnings, is_made=True)
    assert list(check.faults()) == []
    return check, warnings
