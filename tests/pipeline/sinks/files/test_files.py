import errno
import gc
import os
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import pipeline
from pipeline import ConfigError
from pipeline.core.system import sync
from scaler import FORMATS
from tests.pipeline.sinks.files.support import BARS, bars, write
from tests.pipeline.support import (
    collect,
    command,
    difference,
    ffmpeg,
    ffmpeg_frames,
    pixels,
    probe,
    write_clip,
)


@pytest.mark.parametrize(
    ("format", "nearest"),
    [
        *((name, name) for name in ("gray", "gray16le", "yuv420p", "yuv422p", "yuv444p12le")),
        ("nv12", "yuv420p"),
        ("yv12", "yuv420p"),
        ("yuva420p", "yuv420p"),
        ("uyvy422", "yuv422p"),
        ("p010le", "yuv420p10le"),
        ("bgra", "yuv444p"),
        ("rgb48le", "yuv444p12le"),
    ],
)
def test_y4m_holds_the_format_or_the_nearest(format, nearest, caplog):
    source = BARS | {"format": format}
    path = write("out.y4m", source)
    assert probe(path)["pix_fmt"] == nearest
    assert pixels(ffmpeg_frames(path, (96, 64), nearest)) == pixels(collect(source, format=nearest))
    assert (f"cannot hold {format}, so it gets {nearest}" in caplog.text) == (format != nearest)


def test_a_y4m_header_carries_what_it_can(caplog):
    Path("in.y4m").write_bytes(
        b"YUV4MPEG2 W2 H2 F25:2 A16:9 C420paldv XCOLORRANGE=FULL\nFRAME\nabcdef"
    )
    header = write("out.y4m", "in.y4m", {"factor": 640}).read_bytes()[:99].partition(b"\n")[0]
    assert header == b"YUV4MPEG2 W1280 H1280 F25:2 Ip A16:9 C420paldv XCOLORRANGE=FULL"
    assert "players will assume bt709" in caplog.text


@pytest.mark.parametrize(
    ("name", "codec"), [("o.mp4", "h264"), ("o.mkv", "h264"), ("o.ts", "h264"), ("o.webm", "vp9")]
)
def test_encoded_video_has_its_picture_times_and_tags(name, codec):
    scale = {"matrix": "bt709", "range": "limited", "siting": "left"}
    found = probe(write(name, scale=scale))
    assert (found["codec_name"], found["color_space"], found["color_range"]) == (
        codec,
        "bt709",
        "tv",
    )
    times = np.array(found["times"]) - found["times"][0]
    assert times == pytest.approx(np.arange(10) * 1001 / 30000, abs=0.001)
    assert max(map(difference, ffmpeg_frames(name, (96, 64), "yuv420p"), bars(**scale))) < 3


def test_a_variable_rate_and_hdr_tags_and_pixel_aspect_are_kept(caplog):
    tags = ("-color_trc", "smpte2084", "-color_primaries", "bt2020", "-colorspace", "bt2020nc")
    filters = "setsar=4/3,setpts=N*N*3"
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "testsrc2=64x48",
        "-vf",
        filters,
        "-vsync",
        "vfr",
        "-frames",
        6,
        *tags,
        "in.mkv",
    )
    ours, theirs = (
        probe(write("out.mp4", "in.mkv", {"factor": 2, "tone_map": False})),
        probe("in.mkv"),
    )
    assert ours["times"] == pytest.approx(theirs["times"], abs=0.001)
    for key in ("color_transfer", "color_primaries", "color_space", "sample_aspect_ratio"):
        assert ours[key] == theirs[key]
    write("out.y4m", "in.mkv")
    assert caplog.text.count("it will not keep time") == 1


@pytest.mark.parametrize(
    ("scale", "format"),
    [
        ({"format": "rgb24"}, "yuv420p"),
        ({"size": "95x63"}, "yuv444p"),
        ({"format": "p010le"}, "yuv420p10le"),
    ],
)
def test_h264_gets_the_nearest_format_that_it_can_hold(scale, format, caplog):
    assert probe(write("out.mp4", scale=scale))["pix_fmt"] == format
    assert f"so it gets {format}" in caplog.text


@pytest.mark.parametrize(
    ("name", "codec"), [("o.h264", None), ("o.ts", "mpeg2video"), ("o.ts", None)]
)
def test_the_frame_rate_is_stated(name, codec):
    assert probe(write(name, codec=codec))["r_frame_rate"] == "30000/1001"


def test_a_side_that_follows_is_made_even_for_h264():
    found = probe(write("o.mp4", scale={"height": 34}))
    assert (found["width"], found["height"], found["pix_fmt"]) == (52, 34, "yuv420p")


@pytest.mark.parametrize("name", ["o.webm", "o.mkv", "o.mp4"])
def test_the_display_aspect_survives_every_container(name):
    Path("in.y4m").write_bytes(b"YUV4MPEG2 W16 H16 A2:1\nFRAME\n" + bytes(384))
    assert probe(write(name, "in.y4m"))["display_aspect_ratio"] == "2:1"


def test_a_raw_extension_names_the_format(caplog):
    assert write("o.nv12").read_bytes() == b"".join(pixels(bars(format="nv12")))
    assert write("o.rgb", scale={"format": "gray"}).stat().st_size == 96 * 64 * 10
    assert "will hold gray, despite its name" in caplog.text


def test_codec_and_options_reach_the_encoder():
    write("a.mkv", codec="FFV1")
    write("b.mp4", options={"qp": 0})
    for name in ("a.mkv", "b.mp4"):
        assert pixels(ffmpeg_frames(name, (96, 64), "yuv420p")) == pixels(bars())


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("o.mp4", {"codec": "h265000"}, "no encoder 'h265000'"),
        ("o.mp4", {"codec": "aac"}, "not a video encoder"),
        ("o.mp4", {"options": {"crff": 1}}, "has no option 'crff'"),
        ("o.mp4", {"options": {"crf": "high"}}, "libx264 refuses these options"),
        ("o.webm", {"codec": "libx264"}, "webm cannot hold libx264"),
        ("o.ts", {"codec": "libvpx-vp9"}, "ts cannot hold libvpx-vp9"),
    ],
)
def test_a_wrong_encoder_setting_is_named(name, keys, cause):
    with pytest.raises(pipeline.PipelineError, match=cause):
        write(name, **keys)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("container", ["y4m", "mp4", "mkv", "ts"])
def test_a_container_on_standard_output(container):
    source = ("--set", "source={pattern: bars, size: 96x64, frames: 10}")
    Path("piped").write_bytes(
        command(*source, "-o", "-", "--set", f"outputs.0.container={container}").stdout
    )
    assert len(probe("piped")["times"]) == 10


@pytest.mark.parametrize(
    ("name", "error"), [("f_%02d.png", 0), ("f_%02d.bmp", 0), ("f_%02d.jpg", 5)]
)
def test_a_numbered_sequence(name, error):
    write(name, scale={"matrix": "bt709"} if error else None)
    assert sorted(path.name for path in Path().iterdir()) == [name % n for n in range(1, 11)]
    for number, frame in enumerate(bars(format="rgb24"), 1):
        with Image.open(name % number) as image:
            assert np.abs(np.asarray(image, int) - frame.planes[0]).mean() <= error
    with pytest.raises(ConfigError, match=r"f_01.* exists"):
        write(name)


@pytest.mark.parametrize("format", FORMATS)
def test_any_format_makes_a_png(format):
    source = BARS | {"format": format, "frames": 1}
    (read_back,) = collect(write("still.png", source))
    assert pixels([read_back]) == pixels(collect(source, format=read_back.frame.format))
    assert FORMATS[read_back.frame.format].has_alpha == FORMATS[format].has_alpha
    assert FORMATS[read_back.frame.format].depth >= FORMATS[format].depth


def test_jpeg_quality_trades_size():
    sizes = [
        write(f"{q}.jpg", BARS | {"frames": 1}, quality=q).stat().st_size for q in (10, 60, 95)
    ]
    assert sizes == sorted(set(sizes))


def test_a_finished_encoder_is_freed_without_the_collector():
    def encoders():
        return sum(type(found) is av.VideoCodecContext for found in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = encoders()
        pipeline.run({"source": {"pattern": "bars", "frames": 2}, "outputs": {"file": "a.mp4"}})
        assert encoders() == before
    finally:
        gc.enable()


def test_a_missing_folder_is_made_but_not_by_a_check():
    write_clip(Path("in.y4m"))
    words = ["-i", "in.y4m", "-o", "a/b/out.mp4", "-o", "c/%d.png", "-o", "d/part.mkv"]
    words += ["--set", "outputs.2.segment=1", "--timing", "e/times.csv"]
    command(*words, "--check")
    assert [path.name for path in Path().iterdir()] == ["in.y4m"]
    command(*words)
    assert [len(list(Path(folder).iterdir())) for folder in ("a/b", "c", "d", "e")] == [1, 3, 1, 1]


def test_a_folder_that_fails_to_sync_is_an_error_unless_none_can(tmp_path):
    def failing(code):
        def call(descriptor):
            raise OSError(code, os.strerror(code))

        return call

    sync(tmp_path, failing(errno.EINVAL))
    with pytest.raises(OSError, match="Input/output"):
        sync(tmp_path, failing(errno.EIO))
    (file := tmp_path / "file").touch()
    with pytest.raises(OSError, match="Invalid argument"):
        sync(file, failing(errno.EINVAL))
