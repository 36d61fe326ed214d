"""Clips that become images and GIFs."""

import numpy as np
import pytest
from PIL import Image

import pipeline
from pipeline.media import palette
from tests.pipeline.clips.viewer import watch
from tests.pipeline.support import command, encode, ffmpeg


@pytest.mark.parametrize("name", ["out.png", "out.jpg", "out.gif"])
def test_wide_primaries_are_converted_for_an_image(name):
    wide = "zscale=min=gbr:tin=bt709:pin=bt709:m=2020_ncl:p=bt2020:t=bt709:r=tv,format=yuv420p"
    green = ["-f", "lavfi", "-i", "color=0x30c040:s=64x48:d=0.04,format=rgb24", "-vf", wide]
    ffmpeg(*green, "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "in.mp4")
    assert "warning" not in command("-i", "in.mp4", "-o", name).log
    with Image.open(name) as image:
        assert image.convert("RGB").getpixel((9, 9)) == pytest.approx((48, 192, 64), abs=12)
    assert "scale.primaries: bt709" in command("-i", "in.mp4", "-o", "out.y4m", "-q").log


@pytest.mark.parametrize("pixels", [1 << 24, 20_000])
def test_a_gif_is_as_good_as_ffmpegs_two_passes(pixels, monkeypatch):
    monkeypatch.setattr(palette, "_MOST_PIXELS", pixels)
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "mandelbrot=96x64",
        "-frames",
        20,
        "-pix_fmt",
        "rgb24",
        "-c:v",
        "png",
        "in.mov",
    )
    ffmpeg("-i", "in.mov", "-vf", "split[a][b];[a]palettegen[p];[b][p]paletteuse", "best.gif")
    pipeline.run({"source": "in.mov", "outputs": {"file": "out.gif"}})
    true, best, ours = (
        np.frombuffer(ffmpeg("-i", name, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"), np.uint8)
        for name in ("in.mov", "best.gif", "out.gif")
    )
    assert abs(ours - true.astype(int)).mean() < 1.25 * abs(best - true.astype(int)).mean()


def test_a_gif_can_be_copied_and_takes_no_codec_from_the_flag():
    command("-i", encode("in.mp4"), "--codec", "mpeg4", "-o", "a.gif", "-o", "a.mkv")
    command("-i", "a.gif", "--codec", "copy", "-o", "b.gif")
    assert watch("b.gif").sums == watch("a.gif").sums
