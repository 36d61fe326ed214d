"""The scaler's options, from the config and the command."""

from pathlib import Path

import pytest

import pipeline
from scaler import resize
from tests.pipeline.support import collect, command, encode, refusal

BARS = {"pattern": "bars", "size": "96x64", "format": "yuv420p10le", "frames": 1}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--dither"], {"dither": True}),
        (["--linear"], {"linear": True}),
        (["--filter", "spline36"], {"filter": "spline36"}),
        (["--filter", "cubic,1/3,1/3"], {"filter": "mitchell"}),
        (
            ["--set", "scale.filter=[cubic,0,0.75]", "--set", "scale.edge=repeat"],
            {"filter": ("cubic", 0, 0.75), "edge": "repeat"},
        ),
    ],
)
def test_an_option_reaches_the_scaler(flags, options):
    frame = collect(BARS)[0].frame
    Path("in.yuv").write_bytes(frame.data)
    words = [
        "--in-size",
        "96x64",
        "--in-format",
        frame.format,
        "--size",
        "40x30",
        "--format",
        "yuv420p",
    ]
    command("-i", "in.yuv", *words, *flags, "-o", "out.yuv")
    expected, plain = (
        resize(frame, (40, 30), out_format="yuv420p", **how).tobytes() for how in (options, {})
    )
    assert Path("out.yuv").read_bytes() == expected != plain


@pytest.mark.parametrize("filter", ["cubic", "cubic,0", "cubic,0,2", "lanczos,0,1", "cubic,x,0"])
def test_a_wrong_cubic_is_refused(filter):
    assert "[cubic, b, c]" in refusal("-i", "a.mp4", "--filter", filter, "-o", "b.mp4", status=2)


@pytest.mark.parametrize(
    ("scale", "size", "content"),
    [
        ({"size": "720p"}, (96, 64), (96, 64)),
        ({"size": "720p", "fit": "inside"}, (96, 64), (96, 64)),
        ({"size": "200x100", "fit": "contain"}, (200, 100), (96, 64)),
        ({"width": 48}, (48, 32), (48, 32)),
    ],
)
def test_a_smaller_source_keeps_its_size(scale, size, content):
    (message,) = collect(BARS, enlarge=False, **scale)
    assert (message.frame.size, message.geometry.content[2:]) == (size, content)


def test_the_first_picture_settles_a_size_that_is_not_enlarged():
    clips = [encode(f"{size}.mp4", size=size, frames=1) for size in ("64x48", "32x24", "128x96")]
    command("--join", *clips, "--width", 100, "--no-enlarge", "-o", "out.mp4")
    assert [message.frame.size for message in collect("out.mp4")] == [(64, 48)] * 3


@pytest.mark.parametrize("fit", ["stretch", "cover", "inside", "contain"])
def test_a_later_picture_that_is_too_small_is_padded(fit):
    clips = [encode(f"{size}.mp4", size=size, frames=1) for size in ("128x96", "32x24")]
    messages = pipeline.frames({"join": clips}, {"size": "64x48", "fit": fit, "enlarge": False})
    assert [m.geometry.content for m in messages] == [(0, 0, 64, 48), (16, 12, 32, 24)]
