"""`VideoWriter`."""

import gc
import os
import threading
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline import ConfigError, PipelineError, Subscriber, VideoReader, VideoWriter
from tests.pipeline.support import collect, ffmpeg, inspect, pixels, probe
from tests.support import noise

IMAGES = np.random.default_rng(0).integers(0, 256, (12, 24, 32, 3), np.uint8)


def test_arrays_may_be_used_again_at_once():
    canvas = np.empty_like(IMAGES[0])
    with VideoWriter("out.mkv", fps=np.float32(12), codec="ffv1", format="bgr24") as writer:
        for image in IMAGES:
            canvas[...] = image[..., ::-1]
            writer.write(canvas)
            canvas[...] = 0
        assert not Path("out.mkv").exists()
    assert (VideoReader("out.mkv")[:] == IMAGES).all()
    assert probe("out.mkv")["times"] == pytest.approx(np.arange(12) / 12, abs=0.001)


def test_an_mp4_suits_any_player():
    with VideoWriter("out.mp4", scale={"size": "64x48"}) as writer:
        writer.write(IMAGES)
        writer.write(IMAGES[0, :10, :, 0])  # of another size and format
    found = probe("out.mp4")
    assert (found["width"], found["pix_fmt"], found["r_frame_rate"], len(found["times"])) == (
        64,
        "yuv420p",
        "30/1",
        13,
    )


def test_times():
    with VideoWriter("out.mkv", fps=10) as writer:
        for pts in (1, 1.5, None, 4):
            writer.write(IMAGES[0], pts)
        for bad in (4, float("nan"), float("inf")):
            with pytest.raises(ValueError, match="must rise"):
                writer.write(IMAGES[0], bad)
    assert probe("out.mkv")["times"] == pytest.approx([0, 0.5, 0.6, 3])


@pytest.mark.parametrize(("fps", "step"), [(None, 0.2), (50, 0.02)])
def test_messages_keep_their_times_unless_a_rate_is_given(fps, step):
    with VideoWriter("out.mkv", fps) as writer:
        for message in pipeline.frames(
            {"pattern": "bars", "size": "32x24", "frames": 30}, max_fps=5
        ):
            writer.write(message)
    assert probe("out.mkv")["times"] == pytest.approx(np.arange(5) * step)


@pytest.mark.parametrize(("name", "frames"), [("in.mp4", 50), ("in.mp4", 20), ("in.ts", 50)])
def test_a_clips_sound_goes_along(name, frames):
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "testsrc2=64x48",
        "-f",
        "lavfi",
        "-i",
        "sine",
        "-t",
        2,
        "-c:a",
        "aac",
        name,
    )
    with VideoReader(name) as video, VideoWriter("out.mp4", audio=name) as writer:
        for image in video[:frames]:
            writer.write(image)
    video, sound = inspect("out.mp4")["streams"]
    assert (int(video["nb_frames"]), sound["codec_name"]) == (frames, "aac")
    assert float(sound["duration"]) == pytest.approx(frames / 25, abs=0.07)


@pytest.mark.parametrize("encoding", ["raw", "source"])
def test_it_feeds_several_outputs(encoding, tcp):
    frames, found = [noise((32, 24), "yuv420p", seed) for seed in range(9)], []
    reader = threading.Thread(target=lambda: found.extend(Subscriber(tcp, timeout=30)))
    reader.start()
    outputs = ["out.y4m", {"zmq": tcp, "encoding": encoding}, {"file": "part.mkv", "segment": 1}]
    with VideoWriter(outputs, fps=3) as writer:
        for frame in frames:
            writer.write(frame)
    reader.join()
    assert pixels(found) == pixels(collect("out.y4m")) == pixels(frames)
    assert len(list(Path().glob("part-*.mkv"))) == 3


def test_a_live_one_waits_for_no_subscriber(tcp):
    with VideoWriter([tcp, "out.y4m"], live=True) as writer:
        writer.write(IMAGES[:5])
    assert len(collect("out.y4m")) == 5


def test_an_exception_leaves_no_file_and_no_thread():
    threads = threading.active_count()
    with pytest.raises(KeyError), VideoWriter("out.mp4") as writer:  # noqa: PT012
        writer.write(IMAGES)
        raise KeyError
    assert (list(Path().iterdir()), threading.active_count()) == ([], threads)
    with pytest.raises(ValueError, match="closed"):
        writer.write(IMAGES)


def test_one_that_is_forgotten_says_so(caplog):
    VideoWriter("out.mp4").write(IMAGES)
    gc.collect()
    assert "was not closed" in caplog.text
    assert list(Path().iterdir()) == []


def test_failures_are_raised():
    with pytest.raises(PipelineError, match="No space"), VideoWriter("/dev/full") as writer:
        writer.write(np.tile(IMAGES, (9, 1, 1, 1)))
    with pytest.raises(PipelineError, match="no frame"), VideoWriter("out.mp4"):
        pass
    Path("old.mp4").touch()
    with pytest.raises(PipelineError, match="exists"):
        VideoWriter("old.mp4")


@pytest.mark.parametrize(
    "options",
    [{"fps": 0}, {"codec": "nope"}, {"codec": "copy"}, {"kodec": 1}, {"scale": {"size": 0}}],
)
def test_bad_options(options):
    with pytest.raises(ConfigError):
        VideoWriter("out.mp4", **options)


@pytest.mark.parametrize("image", [IMAGES[0] / 255, IMAGES[0].transpose(2, 0, 1), "text", None])
def test_what_is_no_image_is_refused_and_ends_nothing(image):
    with VideoWriter("out.y4m") as writer:
        with pytest.raises((TypeError, ValueError)):
            writer.write(image)
        writer.write(IMAGES[0])
    assert len(collect("out.y4m")) == 1


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_forked_child_can_neither_write_nor_harm_it():
    with VideoWriter("out.y4m") as writer:
        writer.write(IMAGES)
        if not (child := os.fork()):
            try:
                writer.write(IMAGES)
            except PipelineError:
                writer.close()
                os._exit(0)
            os._exit(1)
        assert os.waitpid(child, 0)[1] == 0
    assert len(collect("out.y4m")) == 12


@pytest.mark.parametrize("name", ["out.y4m", "out.mkv", "out.mp4"])
@pytest.mark.parametrize(("rate", "count"), [(10, 12), (60000 / 1001, 12), (30, 1)])
def test_a_file_states_the_rate_of_its_times(name, rate, count):
    with VideoWriter(name) as writer:
        for number, image in enumerate(IMAGES[:count]):
            writer.write(image, number / rate)
    video = VideoReader(name)
    assert video.times == pytest.approx(np.arange(count) / rate, abs=0.001)
    assert video.fps == pytest.approx(rate, rel=0.002)


def test_a_gray_batch_must_be_named():
    with VideoWriter("out.mkv", codec="ffv1", format="gray") as writer:
        writer.write(IMAGES[..., 0])
    assert (VideoReader("out.mkv", {"format": "gray"})[:] == IMAGES[..., 0]).all()
    with pytest.raises(TypeError, match='format="gray"'), VideoWriter("other.mkv") as writer:
        writer.write(IMAGES[..., 0])
