"""`rotate` and `flip`."""

from pathlib import Path

import numpy as np
import pytest

from scaler import FORMATS
from tests.pipeline.support import (
    collect,
    ffmpeg,
    ffmpeg_frames,
    pixels,
    refusal,
    write_clip,
)

TURNS = {0: "null", 90: "transpose=clock", 180: "hflip,vflip", 270: "transpose=cclock"}
FLIPS = {None: "null", "horizontal": "hflip", "vertical": "vflip"}


@pytest.mark.parametrize("rotate", TURNS)
@pytest.mark.parametrize("flip", FLIPS)
def test_it_turns_and_then_flips_as_ffmpeg_does(rotate, flip):
    write_clip(Path("in.y4m"))
    size = (24, 32) if rotate % 180 else (32, 24)
    expected = ffmpeg_frames("in.y4m", size, "yuv420p", "-vf", f"{TURNS[rotate]},{FLIPS[flip]}")
    assert pixels(collect({"path": "in.y4m", "rotate": rotate, "flip": flip})) == pixels(expected)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("size", ["128x96", "127x95"])
def test_any_format_and_size_turns(format, size):
    source = {"pattern": "bars", "format": format, "size": size, "frames": 1}
    plain, turned = (collect(source | {"rotate": n}, format="rgb24")[0].frame for n in (0, 90))
    assert np.abs(np.rot90(plain.planes[0], -1).astype(int) - turned.planes[0]).mean() < 3


def test_crop_geometry_and_aspect_are_those_of_the_turned_picture():
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=64x32,setsar=2", "-frames:v", 1, "in.mp4")
    (message,) = collect({"path": "in.mp4", "rotate": 90}, crop=[0, 16, 32, 48], width=16)
    assert (message.geometry.source_size, message.frame.size) == ((32, 64), (16, 48))
    assert message.geometry.to_source(0, 0) == (0, 16)


def test_a_copy_cannot_be_turned():
    assert "codec: copy" in refusal(
        "-i", "a.mp4", "--flip", "vertical", "--codec", "copy", "-o", "b.mp4", status=2
    )
    assert "expected one of" in refusal("-i", "a.mp4", "--rotate", 45, "-o", "b.mp4", status=2)
