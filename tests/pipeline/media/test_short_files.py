"""A file of a few small frames, such as a recording's last, gives a probe little to go by."""

from pathlib import Path
from random import Random

import numpy as np
import pytest

import pipeline
from pipeline import VideoReader, VideoWriter
from tests.pipeline.support import collect, ffmpeg, pixels


def write_flat(name, dice):
    """Returns how many frames it has."""
    count, side = dice.randint(1, 9), dice.choice([16, 32, 48])
    with VideoWriter(name, fps=25) as out:
        out.write(np.full((count, side, side, 3), dice.randrange(256), np.uint8))
    return count


def assert_read_whole(name, count):
    for source in (name, Path(name).read_bytes()):
        assert len(list(pipeline.frames(source))) == count
        with VideoReader(source) as video:
            assert len(video) == len(video[:]) == count


@pytest.mark.parametrize("extension", ["ts", "mp4", "mkv", "webm", "h264"])
@pytest.mark.parametrize("seed", range(4))
def test_what_we_write_is_read_by_ffmpeg_and_by_us(seed, extension):
    count = write_flat(name := f"a.{extension}", Random(seed))
    assert (
        len(ffmpeg("-i", name, "-s", "2x2", "-pix_fmt", "gray", "-f", "rawvideo", "-")) == 4 * count
    )
    assert_read_whole(name, count)


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
@pytest.mark.parametrize("count", range(1, 8))
def test_a_short_mpeg_ts_of_ffmpeg_is_read_and_its_copy_can_be_played(codec, count):
    no_sei = ["-bsf:v", "filter_units=remove_types=6"] * (codec == "libx264")
    ffmpeg("-f", "lavfi", "-i", "color=s=32x24", "-frames", count, "-c", codec, *no_sei, "a.ts")
    assert_read_whole("a.ts", count)
    pipeline.run({"source": "a.ts", "outputs": {"file": "b.ts", "codec": "copy"}})
    played = ffmpeg("-i", "b.ts", "-vsync", "passthrough", "-f", "rawvideo", "-")
    assert played == b"".join(pixels(collect("a.ts")))
