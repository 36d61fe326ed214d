"""A clip lasts as long as its source, and each frame comes at its own time."""

import itertools
import random
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import pipeline
from tests.pipeline.support import command, duration, ffmpeg, probe, refusal


def write_timed(name, times, last=1 / 30):
    """Frame n is flat, at the level 8n."""
    tick = Fraction(1, 90_000)
    with av.open(name, "w") as container:
        stream = container.add_stream("libx264", 30, {"preset": "ultrafast", "qp": "0"})
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = 32, 32, "gray"
        stream.time_base = codec.time_base = tick
        packets = []
        for number, time in enumerate(times):
            frame = av.VideoFrame.from_ndarray(np.full((32, 32), 8 * number % 256, "u1"), "gray")
            frame.pts, frame.time_base = round(time / tick), tick
            packets += stream.encode(frame)
        for packet in packets + stream.encode(None):
            packet.duration = round(last / tick)
            container.mux(packet)
    return name


def at_rate(source, fps):
    messages = []
    summary = pipeline.run({"source": source, "outputs": {"callback": messages.append, "fps": fps}})
    assert [message.seq for message in messages] == list(range(len(messages)))
    output = summary.streams["main"].outputs["callback"]
    assert summary.frames == output.frames + output.skipped - output.repeated
    return [int(message.frame.planes[0][0, 0]) // 8 for message in messages]


@pytest.mark.parametrize(("count", "pause"), [(1500, 30), (3000, 10)])
@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_a_screen_recording_keeps_its_clock(count, pause, name):
    dice = random.Random(1)
    steps = [pause if n == count // 2 else dice.randint(1200, 9000) / 90e3 for n in range(count)]
    times = [0, *itertools.accumulate(steps)]
    command("-i", write_timed("in.mp4", times), "-o", name)
    assert probe(name)["times"] == pytest.approx(times, abs=0.001)
    assert duration(name) == pytest.approx(times[-1] + 1 / 30, abs=0.002)


@pytest.mark.parametrize("offset", [600, 0, 0.5])
@pytest.mark.parametrize("codec", ["libx264", "copy"])
def test_a_jump_in_a_transport_stream_is_closed(offset, codec):
    clip = ["-f", "lavfi", "-i", "testsrc2=s=64x48:d=1", "-c:v", "libx264", "-f", "mpegts"]
    Path("in.ts").write_bytes(ffmpeg(*clip, "-") + ffmpeg(*clip, "-output_ts_offset", offset, "-"))
    command("-i", "in.ts", "-o", "out.mp4", "--codec", codec)
    assert probe("out.mp4")["times"] == pytest.approx(np.arange(50) / 25, abs=0.001)


@pytest.mark.parametrize("name", ["out.mp4", "out.mov", "out.mkv", "out.webm"])
def test_the_last_frame_is_held(name):
    first, *rest = (Image.new("RGB", (64, 48), color) for color in ("red", "lime", "blue"))
    first.save("in.gif", save_all=True, append_images=rest, duration=[100, 100, 3000])
    command("-i", "in.gif", "-o", name)
    assert duration(name) == pytest.approx(3.2, abs=0.002)


def test_max_fps_keeps_the_length():
    command("-i", write_timed("in.mp4", np.arange(40) / 30), "-o", "out.mp4", "--max-fps", 2)
    assert duration("out.mp4") == pytest.approx(40 / 30, abs=0.002)


def test_a_stated_rate_is_believed():
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=64x48:r=960:d=0.05", "in.mkv")
    command("-i", "in.mkv", "-o", "out.y4m")
    assert probe("out.y4m")["r_frame_rate"] == "960/1"


@pytest.mark.parametrize(
    ("times", "fps", "expected"),
    [
        (np.arange(6) / 30, 30, [0, 1, 2, 3, 4, 5]),
        (np.arange(6) / 30, 15, [0, 2, 4]),
        (np.arange(3) / 30, 60, [0, 0, 1, 1, 2, 2]),
        (np.arange(6) / 30, 20, [0, 1, 3, 4]),
        (np.arange(6) / 30, 1, [0]),
        ([0, 0.01, 0.02, 0.5, 0.7], 10, [0, 2, 2, 2, 2, 3, 3, 4]),  # what a pause shows is the last
    ],
)
def test_fps_gives_each_tick_the_frame_that_is_shown(times, fps, expected):
    assert at_rate(write_timed("in.mp4", times), fps) == expected


def test_fps_takes_a_variable_rate_to_y4m_at_its_true_speed():
    clip = write_timed("in.mp4", [0, 0.1, 0.2, 1.5, 1.6], last=0.4)
    assert "--fps" in command("-i", clip, "-o", "fast.y4m", "-q").log
    assert not command("-i", clip, "-o", "out.y4m", "--fps", 25, "-q").log
    assert (probe("out.y4m")["r_frame_rate"], duration("out.y4m")) == ("25/1", 2)


def test_fps_is_refused_where_it_cannot_apply():
    words = "-i", "in.mp4", "-o", "out.mp4", "--fps", 5
    assert "not both" in refusal(*words, "--max-fps", 5, status=2)
    assert "codec: copy" in refusal(*words, "--codec", "copy", status=2)
