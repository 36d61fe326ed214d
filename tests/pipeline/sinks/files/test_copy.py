"""`codec: copy` keeps every promise that an encoded recording does."""

import io
import os
import threading
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import pipeline
from pipeline import ConfigError, Pipeline, PipelineError
from pipeline.media.codec import Codec
from pipeline.sinks.files.container import ContainerWriter
from tests.pipeline.daemon.conftest import camera  # noqa: F401
from tests.pipeline.daemon.support import QUICK, fetch, http_camera, overview
from tests.pipeline.support import (
    checksums,
    collect,
    command,
    encode,
    ffmpeg,
    free_port,
    probe,
    until,
    write_config,
)

H264 = ("-c:v", "libx264", "-g", 10)


def copy(source, file, **keys):
    config = {"source": source, "outputs": {"file": file, "codec": "copy", **keys}}
    return pipeline.run(config).streams["main"]


def played(*paths):
    """Their frames, which must decode without a word from ffmpeg."""
    for path in paths:
        ffmpeg("-xerror", "-i", path, "-f", "null", "-")
    return [frame for path in paths for frame in checksums(collect(path))]


def segments():
    return sorted(Path().glob("rec-*"))


def sound_of(path):
    with av.open(path) as container:
        return [stream.codec_context.name for stream in container.streams.audio]


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv", "out.ts", "out.h264"])
@pytest.mark.parametrize("source", ["in.mp4", "in.mkv", "in.ts"])
def test_a_copy_has_the_same_frames_and_decodes_nothing(source, name, monkeypatch):
    clip = encode(source, *H264, frames=30)
    with monkeypatch.context() as patch:
        patch.delattr(Codec, "__init__")
        stream = copy(clip, name)
    assert (stream.frames, stream.outputs[name].frames, stream.outputs[name].format) == (
        30,
        30,
        "h264",
    )
    assert played(name) == played(clip)
    if name != "out.h264":
        times = np.array(probe(name)["times"])
        assert times - times[0] * name.endswith(".ts") == pytest.approx(
            np.arange(30) / 25, abs=1e-3
        )


@pytest.mark.parametrize(
    ("source", "codec", "name"),
    [
        ("in.mkv", "libx265", "o.mp4"),
        ("in.webm", "libvpx-vp9", "o.webm"),
        ("in.avi", "mjpeg", "o.mkv"),
    ],
)
def test_other_codecs(source, codec, name):
    copy(encode(source, "-c:v", codec, frames=5), name)
    assert played(name) == played(source)


def test_rotation_and_pixel_aspect_are_kept():
    ffmpeg(
        "-i",
        encode("flat.mp4", "-vf", "setsar=2"),
        "-c",
        "copy",
        "-metadata:s:v",
        "rotate=90",
        "in.mp4",
    )
    copy("in.mp4", "out.mp4")
    assert collect("out.mp4", height=64)[0].frame.size == (24, 64)


@pytest.mark.parametrize("extension", ["mp4", "mkv", "ts"])
def test_segments_are_cut_at_keyframes(extension):
    clip = encode("in.mp4", *H264, frames=60)
    copy(clip, f"rec.{extension}", segment="1s")
    assert [len(played(path)) for path in segments()] == [30, 20, 10]
    assert played(*segments()) == played(clip)


def test_start_end_and_frames():
    everything = played(encode("in.mp4", *H264, frames=100))
    stream = copy({"path": "in.mp4", "start": 1.3, "end": 2.4}, "a.mp4")
    assert (played("a.mp4"), stream.frames) == (everything[30:60], 30)
    assert probe("a.mp4")["times"][0] == 0
    copy({"path": "in.mp4", "start": 2, "frames": 20}, "b.mp4")
    assert played("b.mp4") == everything[50:70]
    with pytest.raises(PipelineError, match="start is 9 s, but the last frame"):
        copy({"path": "in.mp4", "start": 9}, "c.mp4")


def test_one_reading_feeds_a_copy_and_scaled_outputs():
    clip, small, keys = encode("in.mkv", *H264, frames=50), [], []
    outputs = [{"file": "a.mp4", "codec": "copy"}, {"callback": small.append, "max_fps": 5}]
    pipeline.run({"source": clip, "scale": {"width": 32}, "outputs": outputs})
    assert checksums(small) == checksums(collect(clip, width=32))[::5]
    outputs = [{"file": "b.mp4", "codec": "copy"}, {"callback": keys.append}]
    pipeline.run({"source": {"path": clip, "keyframes_only": True}, "outputs": outputs})
    assert checksums(keys) == played(clip)[::10]
    assert played("a.mp4") == played("b.mp4") == played(clip)


@pytest.mark.parametrize("offset", [0, 600, 0.3])
def test_timestamps_that_jump(offset):
    first = encode("a.ts", *H264, frames=25).read_bytes()
    second = encode("b.ts", *H264, "-output_ts_offset", offset, frames=25).read_bytes()
    Path("in.ts").write_bytes(first + second)
    copy("in.ts", "out.mp4")
    assert probe("out.mp4")["times"] == pytest.approx(np.arange(50) / 25, abs=1e-3)


def test_timestamps_that_are_missing():
    copy({"path": encode("in.h264", "-bf", 0), "fps": 10}, "out.mp4")
    assert probe("out.mp4")["times"] == pytest.approx(np.arange(20) / 10, abs=1e-3)
    with pytest.raises(ConfigError, match="no timestamps to say in which order"):
        copy(encode("reordered.h264"), "other.mp4")


def test_a_loop_goes_on_in_time():
    copy({"path": encode("in.mp4", *H264), "loop": True, "frames": 60}, "out.mp4")
    assert probe("out.mp4")["times"] == pytest.approx(np.arange(60) / 25, abs=1e-3)


def test_a_change_of_size_begins_a_segment_or_is_warned_of(caplog):
    parts = [encode(f"{size}.ts", *H264, size=size).read_bytes() for size in ("64x48", "96x32")]
    Path("in.ts").write_bytes(b"".join(parts))
    copy("in.ts", "rec.mp4", segment="1h")
    assert [probe(path)["width"] for path in segments()] == [64, 96]
    assert played(*segments()) == played("64x48.ts", "96x32.ts")
    copy("in.ts", "one.mp4")
    assert len(played("one.mp4")) == 40
    assert "goes on, though the source is now 96x32 h264" in caplog.text


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"scale": {"size": "720p"}}, "scale: cannot be applied with codec: copy"),
        ({"output": {"scale": {"format": "nv12"}}}, "outputs.0.scale: cannot be applied"),
        ({"output": {"max_fps": 5}}, "max_fps: cannot be applied"),
        ({"source": {"keyframes_only": True}}, "keyframes_only: cannot be applied"),
        ({"source": {"fps": 10}}, "source.fps would retime"),
        ({"source": {"path": None, "pattern": "bars"}}, "needs a source of compressed video"),
        ({"source": {"path": "in.y4m"}}, "is not compressed"),
        ({"output": {"file": "out.webm"}}, "webm cannot hold the source's h264"),
    ],
)
def test_what_a_copy_cannot_do_is_refused_even_by_a_check(config, cause):
    ffmpeg("-i", encode("in.mp4", frames=2), "in.y4m")
    whole = {
        "source": {"path": "in.mp4", **config.get("source", {})},
        "scale": config.get("scale"),
        "outputs": [{"file": "out.mp4", "codec": "copy", **config.get("output", {})}],
    }
    with pytest.raises(ConfigError, match=cause):
        pipeline.run(whole)
    assert cause in command(write_config(Path("c.yaml"), whole), "--check", status=2).log
    assert not list(Path().glob("*out*"))


def test_the_flag_goes_to_video_files_alone():
    words = ("-i", encode("in.mp4"), "--codec", "copy", "--width", 32, "-o", "a.mkv", "-o", "b.y4m")
    assert "the video's packets" in command(*words, "--check").stdout.decode()
    assert "a.mkv: 20 frames of 64x48 h264, copied" in command(*words).log
    assert probe("b.y4m")["width"] == 32


def test_a_camera_that_is_killed_and_comes_back_at_another_size(camera, start):  # noqa: F811
    camera.start()
    outputs = {"file": "rec.mp4", "codec": "copy", "segment": "1h"}
    config = {
        "source": {"path": camera.url, **QUICK},
        "outputs": outputs,
        "status": (port := free_port()),
    }
    process = start(write_config(Path("c.yaml"), config))
    process.says("receiving from")

    def records_for_a_while():
        before = overview(port)["main"]["outputs"][0]["frames"]
        until(lambda: overview(port)["main"]["outputs"][0]["frames"] > before + 45)

    for size in ((160, 120), (320, 180)):
        records_for_a_while()
        camera.kill()
        until(lambda: overview(port)["main"]["state"] == "reconnecting")
        camera.start(size)
    records_for_a_while()
    view = overview(port)["main"]
    assert (view["state"], view["size"], view["format"]) == ("running", [320, 180], "h264")
    with Image.open(io.BytesIO(fetch(port, "/thumbnail.jpg?stream=main").body)) as image:
        assert np.asarray(image).std() > 30
    process.kill()
    assert [probe(path)["width"] for path in segments()] == [160, 320]
    assert len(played(segments()[0])) > 90
    assert len(probe(segments()[1])["times"]) >= 15


def test_after_a_drop_it_resumes_at_a_keyframe_and_counts_what_it_lost(monkeypatch):
    gate, write = threading.Event(), ContainerWriter.write
    monkeypatch.setattr(
        ContainerWriter, "write", lambda self, p: (p.seq != 9 or gate.wait(30)) and write(self, p)
    )
    clip = encode("in.ts", "-c:v", "libx264", "-g", 50, "-bf", 0, "-sc_threshold", 0, frames=1000)
    chunks = iter([clip.read_bytes()])
    with (
        http_camera(lambda client: client.sendall(next(chunks, b""))) as url,
        Pipeline({"source": url, "outputs": {"file": "out.mkv", "codec": "copy"}}) as running,
    ):
        until(lambda: running.summary().frames > 990)
        gate.set()
        until(lambda: running.summary().streams["main"].outputs["out.mkv"].frames > 450)
    stream = running.summary().streams["main"]
    output, everything, found = stream.outputs["out.mkv"], played(clip), played("out.mkv")
    assert output.dropped["slow_output"] > 400
    assert stream.frames == output.frames + sum(output.dropped.values())
    assert len(found) == output.frames
    assert set(found) <= set(everything)


def test_a_full_disk_pauses_it_until_a_keyframe(monkeypatch):
    monkeypatch.setattr("pipeline.sinks.files.recording.recorder.RETRY_SECONDS", 0.1)
    write = ContainerWriter.write

    def failing_once(self, packet):
        if packet.seq == 13:
            raise OSError(28, os.strerror(28))
        write(self, packet)

    monkeypatch.setattr(ContainerWriter, "write", failing_once)
    clip = encode("in.mp4", *H264, "-bf", 0, frames=40)
    stream = copy({"path": clip, "live": True, "frames": 40}, "rec.ts", segment="1h", name="rec")
    found, lost = played(*segments()), stream.outputs["rec"].dropped
    assert lost in ({"disk": 7}, {"disk": 17})
    assert found == played(clip)[:13] + played(clip)[13 + lost["disk"] :]


def test_keep_bounds_a_copied_recording():
    copy(encode("in.mp4", *H264, frames=200), "rec.mp4", segment="400ms", keep="10kB")
    assert 0 < sum(path.stat().st_size for path in segments()) <= 10_000
    assert played(*segments()) == played("in.mp4")[-10 * len(segments()) :]


@pytest.mark.parametrize(("name", "kept"), [("out.mp4", "aac"), ("out.mkv", "pcm_s16le")])
def test_a_cameras_sound_is_recorded_only_when_asked(name, kept):
    sources = ("-f", "lavfi", "-i", "testsrc2=64x48", "-f", "lavfi", "-i", "sine=r=8000")
    ffmpeg(*sources, "-t", 0.6, *H264, "-c:a", "pcm_s16le", "in.mkv")
    source = {"path": "in.mkv", "live": True, "frames": 15}
    copy(source, f"silent.{name}")
    copy(source, name, audio=True)
    assert (sound_of(f"silent.{name}"), sound_of(name)) == ([], [kept])


def test_encoding_a_cameras_own_size_again_is_remarked_on_once(caplog):
    source = {"path": encode("in.mp4", frames=3), "live": True, "loop": True, "frames": 8}
    outputs = [{"file": "same.mp4"}, {"file": "small.mp4", "scale": {"width": 32}}]
    pipeline.run({"source": source, "outputs": outputs})
    assert [line.split()[0] for line in caplog.messages if "codec: copy" in line] == ["same.mp4"]
