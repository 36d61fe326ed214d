import os
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

from pipeline import ConfigError, PipelineError
from pipeline.sources.raw.names import from_name
from scaler import FORMATS
from tests.pipeline.support import collect, command, difference, ffmpeg, pixels, write_clip


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_at_an_odd_size(format):
    frames = write_clip(Path("clip.raw"), 2, (18 if "422" in format else 19, 7), format)
    assert pixels(
        collect({"path": "clip.raw", "size": frames[0].size, "format": format})
    ) == pixels(frames)


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("cars_320x240.nv12", ((320, 240), "nv12", None)),
        ("foreman_cif.yuv", ((352, 288), None, None)),
        ("akiyo_QCIF.I420", ((176, 144), "yuv420p", None)),
        ("tree_1080p_yuv422p_50fps.yuv", ((1920, 1080), "yuv422p", 50)),
        ("Market_1920X1080_10bit.yuv", ((1920, 1080), "yuv420p10le", None)),
        ("pacific_gray_sky.yuv", (None, None, None)),
        ("dump_0x1000.raw", (None, None, None)),
    ],
)
def test_what_a_name_says(name, named):
    assert from_name(f"videos_vga/{name}") == named


def test_a_guess_is_logged(caplog):
    write_clip(Path("cars_32x24.nv12"), format="nv12")
    assert collect("cars_32x24.nv12")[0].frame.format == "nv12"
    assert "as 32x24 nv12 at 30 fps" in caplog.text


def test_a_file_of_unknown_size_is_refused_with_those_that_fit():
    write_clip(Path("clip.yuv"), 7, (640, 480))
    with pytest.raises(ConfigError, match=r"needs source\.size.*640x480 yuv420p"):
        collect("clip.yuv")


def test_leftover_bytes_name_what_would_fit(caplog):
    write_clip(Path("clip.yuv"), 5, (320, 240))
    assert len(collect({"path": "clip.yuv", "size": "cif"})) == 3
    assert "119808 bytes left over after 3 frames" in caplog.text
    assert "320x240 yuv420p" in caplog.text


def test_a_cut_anywhere_gives_the_whole_frames(caplog):
    frames = pixels(write_clip(Path("whole.yuv"), 3, (4, 4)))
    for cut in range(3 * 24):
        Path("cut_4x4.yuv").write_bytes(b"".join(frames)[:cut])
        caplog.clear()
        if cut < 24:
            with pytest.raises(PipelineError, match=r"takes 24|has no frames"):
                collect("cut_4x4.yuv")
        else:
            assert pixels(collect("cut_4x4.yuv")) == frames[: cut // 24]
            assert ("left over" in caplog.text) == bool(cut % 24)


def test_a_padded_camera_dump():
    frames = write_clip(Path("packed.yuv"), 3, (50, 10))
    with Path("dump.yuv").open("wb") as file:
        for frame in frames:  # aligned to 64x16, with junk between
            for plane, shape in zip(frame.planes, [(16, 64), (8, 32), (8, 32)], strict=True):
                padded = np.full(shape, 0xEE, np.uint8)
                padded[: plane.shape[0], : plane.shape[1]] = plane
                file.write(padded)
    layout = {"strides": [64, 32, 32], "offsets": [0, 1024, 1280], "frame_bytes": 1536}
    assert pixels(collect({"path": "dump.yuv", "size": "50x10", **layout})) == pixels(frames)
    with pytest.raises(ConfigError, match="frame_bytes is 1400, but planes reach 1433"):
        collect({"path": "dump.yuv", "size": "50x10", **layout, "frame_bytes": 1400})


def test_bottom_up_rows():
    Path("dib.raw").write_bytes(b"cd..ab.." + b"gh..ef..")
    source = {"path": "dib.raw", "size": "2x2", "format": "gray", "strides": -4}
    assert pixels(collect(source)) == [b"abcd", b"efgh"]


def test_an_enormous_frame_is_refused():
    Path("clip.yuv").write_bytes(b"x")
    with pytest.raises(ConfigError, match="the limit is 2 GiB"):
        collect({"path": "clip.yuv", "size": "cif", "format": "gray", "strides": 1 << 30})


@pytest.mark.parametrize("name", ["clip.yuv", "clip.y4m"])
def test_input_dribbled_through_a_fifo_equals_the_file(name):
    frames = write_clip(Path(name), 3, (6, 4))
    os.mkfifo("fifo")

    def dribble():
        with Path("fifo").open("wb", buffering=0) as fifo:
            for byte in Path(name).read_bytes():
                fifo.write(bytes([byte]))
                threading.Event().wait(0.0005)

    threading.Thread(target=dribble, daemon=True).start()
    assert pixels(
        collect({"path": "fifo", "size": "6x4" if name == "clip.yuv" else None})
    ) == pixels(frames)


def test_standard_input():
    data = b"".join(pixels(write_clip(Path("clip.rgb"), 3, (64, 480), "rgb24")))
    result = command(
        "-i", "-", "--in-size", "64x480", "--in-format", "rgb24", "-o", "-", input=data
    )
    assert result.stdout == data
    assert "standard input" in command("-i", "-", "-o", "-", stdin=subprocess.DEVNULL, status=1).log


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("cam_64x48_uyvy.yuv", "uyvy422"),
        ("yuyv_64x48.raw", "yuyv422"),
        ("cam_64x48_422.yuv", "yuv422p"),
        ("cam_64x48_10bit_444.yuv", "yuv444p10le"),
        ("cam_64x48_gray.raw", "gray"),
        ("take_422_64x48.yuv", "yuv420p"),
        ("cam_64x48_rgb565.raw", "rgb565le"),
        ("cam_64x48.yvyu", "yvyu422"),
        ("cam_64x48.v210", "v210"),
    ],
)
def test_a_names_format_is_believed(name, format):
    source = ["-f", "lavfi", "-i", "smptebars=s=64x48", "-frames:v", 2]
    ffmpeg(*source, "-c:v" if format == "v210" else "-pix_fmt", format, "-f", "rawvideo", name)
    ffmpeg(*source, "right.y4m")
    found, right = (collect(path, format="gray", range="full") for path in (name, "right.y4m"))
    assert len(found) == 2
    assert difference(found[1].frame, right[1].frame) < 3


@pytest.mark.parametrize(("name", "scale"), [("bayer_rggb8", 1), ("rggb16", 257)])
def test_bayer_with_padded_rows(name, scale):
    rows = np.tile(
        np.array([[200, 100], [100, 50]], "u1" if scale == 1 else "<u2") * scale, (8, 12)
    )
    rows.tofile(path := f"cam_16x16_{name}.raw")
    (message,) = collect({"path": path, "strides": [rows.strides[0]]}, format="rgb24")
    assert np.abs(message.frame.planes[0] - np.array([200, 100, 50])).max() <= 1


def test_a_named_format_that_cannot_be_read_is_refused():
    np.zeros(512, "u1").tofile("cam_16x16_srggb10.raw")
    with pytest.raises(ConfigError, match="named as bayer_rggb10"):
        collect("cam_16x16_srggb10.raw")
