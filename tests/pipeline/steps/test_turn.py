"""`rotate` and `flip`."""

from pathlib import Path

import numpy as np
import pytest

from scaler import FORMATS, resize
from scaler.turn import Turn
from tests.pipeline.support import (
    collect,
    encode,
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
    source = {"path": "in.y4m", "rotate": rotate, "flip": flip}
    assert pixels(collect(source)) == pixels(expected)
    filtered = [resize(m.frame, rotate=rotate, flip=flip) for m in collect("in.y4m")]
    assert pixels(collect(source, filter="bilinear")) == pixels(filtered)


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


@pytest.mark.parametrize("tag", [90, 180, 270])
@pytest.mark.parametrize("keys", [{}, {"rotate": 90, "flip": "horizontal"}], ids=str)
def test_a_clips_own_turn_and_the_configs_are_one_turn_of_the_scaler(tag, keys):
    ffmpeg(
        "-i", encode("flat.mp4", frames=1), "-c", "copy", "-metadata:s:v", f"rotate={tag}", "in.mp4"
    )
    turn = Turn.of(-tag).then(Turn.of(**keys))
    expected = resize(collect("flat.mp4")[0].frame, width=20, **turn.options)
    (message,) = collect({"path": "in.mp4", **keys}, width=20)
    assert message.frame.tobytes() == expected.tobytes()
