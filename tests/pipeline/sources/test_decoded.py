import functools
import http.server
import threading
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import pipeline
from pipeline import ConfigError, PipelineError
from tests.pipeline.support import collect, command, encode, ffmpeg, ffmpeg_frames, pixels


@pytest.mark.parametrize("layout", ["+faststart", "+frag_keyframe+empty_moov", "-faststart"])
def test_an_mp4_cut_anywhere_gives_its_whole_frames_or_an_error(layout, caplog):
    data = encode("whole.mp4", "-bf", 0, "-g", 5, "-movflags", layout).read_bytes()
    whole, counts = pixels(collect("whole.mp4")), set()
    for cut in range(0, len(data) - 200, len(data) // 60):
        Path("cut.mp4").write_bytes(data[:cut])
        caplog.clear()
        try:
            found = pixels(collect("cut.mp4"))
        except PipelineError as error:
            found, cause = [], error
            assert cause.__cause__ is None
            assert "cut.mp4" in str(cause)
        assert found == whole[: len(found)]
        if found and len(found) < 20 and "frag" not in layout:
            assert any(record.levelname == "WARNING" for record in caplog.records)
        counts.add(len(found))
    assert len(counts) > 5 or layout == "-faststart"


def test_a_cut_loses_none_of_the_frames_that_wait_to_be_reordered():
    clip = encode("clip.mp4", "-movflags", "+faststart")
    with av.open(clip) as container:
        middles = [packet.pos + packet.size // 2 for packet in container.demux() if packet.size]
    for whole, cut in list(enumerate(middles))[1:]:
        Path("cut.mp4").write_bytes(clip.read_bytes()[:cut])
        assert len(collect("cut.mp4")) == whole


def test_a_cut_matroska_file_is_warned_of(caplog):
    data = encode("clip.mkv", "-g", 5, frames=100).read_bytes()
    assert len(collect("clip.mkv")) == 100
    assert "cut short" not in caplog.text
    Path("clip.mkv").write_bytes(data[: len(data) // 2])
    assert 0 < len(collect("clip.mkv")) < 100
    assert "is cut short" in caplog.text


def test_reordered_frames_in_avi_keep_their_time():
    stamps = [message.pts for message in collect(encode("clip.avi", "-c:v", "libx264"))]
    assert np.diff([pts for pts in stamps if pts is not None]) == pytest.approx(0.04)


def test_a_high_frame_rate_is_believed():
    assert collect(encode("clip.mp4", "-r", 1000))[0].header.fps == (1000, 1)


def test_a_change_of_pixel_aspect_is_followed():
    parts = (encode(f"{n}.h264", "-vf", f"setsar={n}", frames=5).read_bytes() for n in (1, 2))
    Path("both.h264").write_bytes(b"".join(parts))
    first, *_, last = collect("both.h264", size="128x48", fit="contain")
    assert (first.geometry.content.width, last.geometry.content.width) == (64, 128)


@pytest.mark.parametrize("frames", [1, None])
def test_a_containers_pixel_aspect_overrules_the_codecs(frames):
    ffmpeg("-i", encode("two.mp4", "-vf", "setsar=2"), "-c", "copy", "-aspect", 4, "three.mp4")
    for name, width in (("two.mp4", 128), ("three.mp4", 192)):
        assert collect({"path": name, "frames": frames}, height=48)[0].frame.width == width


def test_an_mp4_that_cannot_come_through_a_pipe_says_so():
    data = encode("clip.mp4", size="320x240", frames=100).read_bytes()
    assert "needs a file" in command("-i", "-", "-o", "-", input=data, status=1).log


def test_damaged_packets_are_skipped_and_counted():
    with av.open(encode("clip.mov", "-c", "mjpeg")) as container:
        places = [(packet.pos, packet.size) for packet in container.demux()]
    whole, data = pixels(collect("clip.mov")), bytearray(Path("clip.mov").read_bytes())
    for start, length in (places[3], places[11]):
        data[start : start + length] = bytes(length)
    Path("clip.mov").write_bytes(data)
    found = []
    summary = pipeline.run({"source": "clip.mov", "outputs": {"callback": found.append}})
    assert pixels(found) == whole[:3] + whole[4:11] + whole[12:]
    assert summary.streams["main"].damaged == 2


def test_a_change_of_size_and_format_in_mid_stream():
    first = encode("a.h264", frames=5).read_bytes()
    second = encode("b.h264", "-pix_fmt", "yuv444p10le", size="96x32", frames=5).read_bytes()
    Path("both.h264").write_bytes(first + second)
    messages = collect("both.h264", factor=2, fit="contain")
    assert [(m.frame.size, m.frame.format) for m in messages] == [((128, 96), "yuv420p")] * 10
    assert messages[-1].geometry[:4] == ((96, 32), (128, 96), (0, 0, 96, 32), (0, 26, 128, 42))
    assert [message.pts for message in messages] == pytest.approx([n / 25 for n in range(10)])


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_every_orientation(degrees, is_mirrored):
    with av.open(encode("flat.mp4", frames=2)) as source, av.open("turned.mp4", "w") as turned:
        stream = turned.add_stream_from_template(source.streams.video[0])
        stream.set_display_rotation(degrees, hflip=is_mirrored)
        for packet in source.demux():
            if packet.size:
                packet.stream = stream
                turned.mux(packet)
    ours = collect("turned.mp4")
    assert pixels(ours) == pixels(ffmpeg_frames("turned.mp4", ours[0].frame.size, "yuv420p"))
    assert ours[0].frame.size == ((48, 64) if degrees % 180 else (64, 48))


@pytest.mark.parametrize("name", ["a b%d.png", "é.bmp", "a:b.png", "a[1].png"])
def test_a_still_with_an_awkward_name(name):
    picture = np.random.default_rng(0).integers(0, 256, (7, 9, 3), np.uint8)
    Image.fromarray(picture).save(name)
    (message,) = collect(name, format="rgb24")
    assert np.array_equal(message.frame.planes[0], picture)


def test_a_jpeg_is_turned_as_its_exif_says():
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (32, 16)).save("photo.jpg", exif=exif)
    (message,) = collect("photo.jpg")
    assert message.frame.size == (16, 32)
    assert message.frame.color[1:3] == ("full", "center")


def test_a_numbered_sequence_may_start_anywhere_but_has_no_holes():
    for number in range(98, 102):
        Image.new("L", (4, 4), number).save(f"f_{number:03}.png")
    messages = collect({"path": "f_%03d.png", "fps": 2})
    assert [(m.frame.planes[0][0, 0], m.pts) for m in messages] == [
        (98, 0),
        (99, 0.5),
        (100, 1),
        (101, 1.5),
    ]
    Path("f_100.png").unlink()
    with pytest.raises(PipelineError, match=r"f_100\.png is missing"):
        collect("f_%03d.png")


def test_a_container_through_a_pipe():
    clip = encode("clip.mkv")
    piped = command("-i", "-", "-o", "-", input=clip.read_bytes()).stdout
    assert piped == b"".join(pixels(ffmpeg_frames(clip, (64, 48), "yuv420p")))


def test_a_download_is_a_job_and_its_query_stays_secret():
    clip = encode("clip.mkv")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=Path.cwd())
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            assert pixels(collect(f"{url}/clip.mkv")) == pixels(collect(clip))
            with pytest.raises(PipelineError, match=r"absent\.mkv\?\*\*\*: Server returned 404"):
                collect(f"{url}/absent.mkv?key=hunter2")
        finally:
            server.shutdown()


def test_a_missing_device_is_named():
    with pytest.raises(PipelineError, match="cannot read /dev/video99: No such file"):
        collect({"path": "/dev/video99", "size": "vga", "format": "yuyv422", "live": False})


@pytest.mark.parametrize(
    ("decoder", "said"),
    [
        ("h264", "decoding with h264"),
        ("vp9", "decoder vp9 does not work"),
        ("h264_absent", "decoder h264_absent does not work"),
        ("h264_v4l2m2m", "h264_v4l2m2m"),
    ],
)
def test_a_named_decoder_works_or_falls_back_aloud(decoder, said, caplog):
    clip = encode("clip.mp4")
    found = collect({"path": clip, "decoder": decoder}, format="yuv420p")
    assert pixels(found) == pixels(ffmpeg_frames(clip, (64, 48), "yuv420p"))
    assert said in caplog.text


def test_of_two_video_streams_the_larger_is_taken_unless_another_is_chosen():
    inputs = [
        w for s in ("64x48", "128x96") for w in ("-f", "lavfi", "-i", f"testsrc2=s={s}:d=0.2")
    ]
    ffmpeg(*inputs, "-map", 0, "-map", 1, "-c:v", "libx264", "in.ts")
    assert (
        "has 2 video streams; taking number 1, 128x96" in command("-i", "in.ts", "-o", "a.y4m").log
    )
    assert collect({"path": "in.ts", "video_stream": 0})[0].frame.size == (64, 48)
    with pytest.raises(ConfigError, match="has 2 video streams"):
        collect({"path": "in.ts", "video_stream": 2})
