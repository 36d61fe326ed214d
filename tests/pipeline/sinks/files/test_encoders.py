"""FFmpeg's builds differ in their encoders: PyAV's for 32-bit ARM has no libx264."""

import av
import pytest

from pipeline import ConfigError
from tests.pipeline.sinks.files.support import bars, write
from tests.pipeline.support import difference, ffmpeg_frames, probe, refusal


@pytest.fixture
def without(monkeypatch):
    def hide(*names):
        real, hidden = av.Codec, {*names, "libopenh264", "h264_v4l2m2m"}
        monkeypatch.setattr(av, "Codec", lambda n, mode: real("absent" if n in hidden else n, mode))

    return hide


@pytest.mark.parametrize(
    ("name", "hidden", "chosen", "codec"),
    [
        ("o.mp4", ["libx264"], "libx265", "hevc"),
        ("o.mkv", ["libx264", "libx265"], "mpeg4", "mpeg4"),
        ("o.ts", ["libx264", "libx265"], "mpeg4", "mpeg4"),
        ("o.webm", ["libvpx-vp9"], "libvpx", "vp8"),
    ],
)
def test_the_default_is_the_best_that_is_there(name, hidden, chosen, codec, without, caplog):
    without(*hidden)
    assert probe(write(name))["codec_name"] == codec
    assert f"{name} is encoded with {chosen}, since this FFmpeg lacks {hidden[0]}" in caplog.text
    found = ffmpeg_frames(name, (96, 64), "yuv420p")
    assert len(found) == 10
    assert max(map(difference, found, bars())) < 3


def test_an_encoder_that_exists_but_does_not_open_is_passed_over(monkeypatch):
    monkeypatch.setattr("pipeline.media.encoders._DEFAULTS", ("h263", "libx265"))  # for its size
    assert probe(write("o.mkv"))["codec_name"] == "hevc"


def test_advice_names_only_encoders_that_are_there(without):
    without("libx264")
    with pytest.raises(ConfigError, match=r"no encoder 'libx264'; try libx265 or mpeg4$"):
        write("o.mp4", codec="libx264")
    with pytest.raises(ConfigError, match="no encoder for h264 that works here"):
        write("o.h264")


@pytest.mark.parametrize("extension", ["mp4", "mkv", "ts"])
@pytest.mark.parametrize("segment", [None, "200ms"])
def test_an_encoder_that_gives_its_headers_late_makes_playable_files(extension, segment, tmp_path):
    """As h264_v4l2m2m does, and libx264 with this flag."""
    write(f"o.{extension}", segment=segment, options={"flags": "-global_header"})
    counts = [len(probe(path)["times"]) for path in sorted(tmp_path.iterdir())]
    assert counts == ([6, 4] if segment else [10])


def test_hardware_that_is_not_there_fails_the_check():
    line = refusal(
        "-i", "rtsp://127.0.0.1:9/a", "--codec", "h264_v4l2m2m", "-o", "a.mp4", "--check", status=2
    )
    assert "h264_v4l2m2m does not open on this machine" in line
    assert line.endswith("mpeg4")
