"""Every sample file gives the frames that the ffmpeg command gives."""

import pytest

from tests.pipeline.support import collect, difference, ffmpeg_frames, pixels, probe, refusal
from tests.support import MEDIA, media

RAW = {
    "raw/cars_128x96.bgra": ("128x96", "bgra"),
    "raw/cars_320x240.i420": ("320x240", "yuv420p"),
    "raw/cars_320x240.nv12": ("320x240", "nv12"),
    "raw/exyuv_120x80.bgr24": ("120x80", "bgr24"),
    "raw/exyuv_120x80.rgb24": ("120x80", "rgb24"),
    "raw/people_320x192.yuv": ("320x192", "yuv420p"),
}
AUDIO, CHANGING = "containers/audio_only.mp3", "containers/resolution_change_vp9.ivf"
FILES = {str(path.relative_to(MEDIA)) for path in MEDIA.glob("*/*")} - {AUDIO, CHANGING}


@pytest.mark.parametrize("name", sorted(FILES or RAW))
def test_the_same_frames_as_ffmpeg(name):
    path = media(name)
    ours = [message.frame for message in collect(path)]
    size, format = ours[0].size, ours[0].format
    before = ("-f", "rawvideo", "-s", RAW[name][0], "-pix_fmt", RAW[name][1]) if name in RAW else ()
    options = ("-vf", "yadif=deint=interlaced") if "interlaced" in name else ()
    theirs = ffmpeg_frames(path, size, format, *options, before=before)
    assert len(ours) == len(theirs)
    if (
        options or "jp" in path.suffix
    ):  # FFmpeg's versions differ in these by a level here and there
        assert max(map(difference, ours, theirs)) < 0.1
    else:
        assert pixels(ours) == pixels(theirs)


def test_a_change_of_size_keeps_the_output_size():
    ours = [message.frame for message in collect(media(CHANGING), filter="bicubic")]
    theirs = ffmpeg_frames(media(CHANGING), (640, 360), "yuv420p")
    assert len(ours) == len(theirs) == 500
    assert max(map(difference, ours, theirs)) < 1.5


def test_audio_alone_is_a_clear_error():
    assert "has no video, only audio" in refusal("-i", media(AUDIO), "-o", "out.y4m", status=1)


@pytest.mark.parametrize(
    ("name", "turned_off", "size"),
    [
        ("containers/rotated_90.mp4", {}, (90, 160)),
        ("containers/rotated_90.mp4", {"autorotate": False}, (90, 51)),
        ("containers/sar_2x1.mp4", {}, (90, 25)),
        ("containers/sar_2x1.mp4", {"use_aspect": False}, (90, 51)),
        ("y4m/sar16x9_64x64.y4m", {}, (90, 51)),
    ],
)
def test_a_width_gives_the_shape_that_a_player_shows(name, turned_off, size):
    (message,) = collect({"path": media(name), "frames": 1, **turned_off}, width=90)
    assert message.frame.size == size


def test_deinterlacing_can_be_turned_off():
    path = media("containers/interlaced_annexb.h264")
    woven = collect({"path": path, "deinterlace": False, "frames": 20})
    assert pixels(woven) == pixels(ffmpeg_frames(path, (320, 240), "yuv420p")[:20])
    assert pixels(woven) != pixels(collect({"path": path, "frames": 20}))


@pytest.mark.parametrize("name", ["no_duration.webm", "nonzero_start.mp4"])
def test_timestamps_are_the_sources(name):
    path = media(f"containers/{name}")
    times = [message.pts for message in collect(path, size="16x16")]
    assert times == pytest.approx(probe(path)["times"], abs=1e-5)


def test_dropped_audio_is_mentioned(caplog):
    collect({"path": media("containers/no_duration.webm"), "frames": 1})
    assert "has audio, which is not carried" in caplog.text
