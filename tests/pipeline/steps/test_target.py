"""`fit: inside`."""

from pathlib import Path

import pytest

from tests.pipeline.support import collect, command, ffmpeg, probe


@pytest.mark.parametrize(
    ("source", "size", "expected"),
    [
        ("352x288", "720p", (880, 720)),
        ("108x192", "720p", (720, 1280)),
        ("108x192", "1280x720", (406, 720)),
        ("400x100", "vga", (640, 160)),
    ],
)
def test_the_size_follows_the_source(source, size, expected):
    (message,) = collect({"pattern": "bars", "size": source, "frames": 1}, size=size, fit="inside")
    assert message.geometry.content == (0, 0, *expected) == (0, 0, *message.frame.size)


def test_h264_gets_even_sides():
    ffmpeg("-f", "lavfi", "-i", "testsrc=s=108x192", "-frames:v", 1, "in.png")
    command("-i", "in.png", "--size", "1280x720", "--fit", "inside", "-o", "out.mp4")
    assert [probe("out.mp4")[key] for key in ("width", "pix_fmt")] == [406, "yuv420p"]


def test_a_source_that_changes_its_shape_is_padded():
    parts = (
        ffmpeg("-f", "lavfi", "-i", f"testsrc2=s={size}", "-frames:v", 1, "-f", "h264", "-")
        for size in ("128x64", "64x64")
    )
    Path("in.h264").write_bytes(b"".join(parts))
    contents = [m.geometry.content for m in collect("in.h264", size="64x64", fit="inside")]
    assert contents == [(0, 0, 64, 32), (16, 0, 32, 32)]
