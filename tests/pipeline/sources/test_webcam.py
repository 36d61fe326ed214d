"""V4L2, through the real FFmpeg and the mock in webcam.c, which aborts if a buffer outlives it."""

import io
import struct
import subprocess
from pathlib import Path

import av
import pytest
from PIL import Image

from tests.pipeline.daemon.support import fetch, overview
from tests.pipeline.support import command, ffmpeg, free_port, probe, until, write_config
from tests.support import noise, tool

DEVICE = "/dev/video-mock"
KINDS = ["YUYV", "MJPG", "H264"]
RAW = [noise((64, 48), "yuyv422", seed).tobytes() for seed in range(7)]
# Far slower than the camera, so that frames wait in the queue.
SUBSCRIBER = "import pipeline, sys\nfor _ in pipeline.Subscriber(sys.argv[1]): pass"
SLOW = {"size": "720p", "backend": "numpy", "filter": "lanczos"}


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("webcam") / "webcam.so"
    flags = ("-shared", "-fPIC", "-Wall", "-Wextra", "-Werror")
    subprocess.run(
        [tool("cc"), *flags, "-o", path, Path(__file__).with_name("webcam.c")], check=True
    )
    return path


@pytest.fixture
def webcam(library):
    """Sets the formats on offer, and returns the environment in which the device exists."""

    def offer(*kinds, **frames):
        for kind, each in ({kind: frames_of(kind) for kind in kinds} | frames).items():
            Path(kind).write_bytes(b"".join(struct.pack("=I", len(f)) + f for f in each))
        return {"LD_PRELOAD": str(library), "WEBCAM": str(Path.cwd())}

    return offer


def frames_of(kind):
    if kind == "YUYV":
        return RAW
    codec = ("-f", "mjpeg", "-pix_fmt", "yuvj422p") if kind == "MJPG" else ("-f", "h264", "-bf", 0)
    data = ffmpeg("-f", "lavfi", "-i", "testsrc2=64x48", "-frames", 7, *codec, "-")
    with av.open(io.BytesIO(data), format=codec[1]) as container:
        return [bytes(packet) for packet in container.demux() if packet.size]


def daemon(start, environment, ipc, scale=None, **source):
    config = {"source": {"path": DEVICE, "max_backoff": "100ms", **source}, "scale": scale}
    config |= {"outputs": {"zmq": ipc}, "status": (port := free_port())}
    process = start(write_config(Path("daemon.yaml"), config), env=environment)
    process.says("status page at")
    until(lambda: overview(port))
    process.port, process.view = port, lambda: overview(port)["main"]
    return process


def test_raw_frames_arrive_as_they_were_captured(webcam):
    data = command("-i", DEVICE, "--frames", 10, "-o", "-", env=webcam("YUYV")).stdout
    first = RAW.index(data[: len(RAW[0])])
    assert data == b"".join((RAW * 3)[first : first + 10])


@pytest.mark.parametrize(("kind", "format"), [("MJPG", "yuvj422p"), ("H264", "yuv420p")])
def test_a_camera_that_compresses_is_decoded(kind, format, webcam):
    Path("sent").write_bytes(b"".join(frames_of(kind)))
    sent = command("-i", "sent", "-o", "-").stdout
    result = command("-i", DEVICE, "--frames", 10, "-o", "-", env=webcam(kind))
    assert f"10 frames of 64x48 {format}" in result.log
    assert result.stdout in sent * 3


@pytest.mark.parametrize("kind", KINDS)
def test_an_unplugged_camera_keeps_its_thumbnail_and_comes_back(kind, webcam, start, ipc):
    process = daemon(start, webcam(kind), ipc)
    until(lambda: process.view()["frames"])
    Path("unplugged").touch()
    process.says("No such file or directory; trying again")
    with Image.open(io.BytesIO(fetch(process.port, "/thumbnail.jpg?stream=main").body)) as image:
        assert image.size == (384, 216)
    before = process.view()["frames"]
    Path("unplugged").unlink()
    until(lambda: process.view()["frames"] > before)
    process.terminate()
    process.ends()


@pytest.mark.parametrize("is_unplugged", [True, False])
def test_queued_frames_outlive_the_device(is_unplugged, webcam, start, python, ipc):
    process = daemon(start, webcam("YUYV"), ipc, SLOW)
    python(SUBSCRIBER, ipc)  # or nothing would be scaled
    until(lambda: process.view()["outputs"][0]["dropped"].get("slow_stream"))
    if is_unplugged:
        Path("unplugged").touch()
        process.says("No such device")
        written = process.view()["outputs"][0]["frames"]
        until(lambda: process.view()["outputs"][0]["frames"] > written)
    process.terminate()
    process.ends()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [1, 12])
def test_a_limit_on_frames_closes_the_device_safely(kind, count, webcam):
    config = {"source": DEVICE, "scale": SLOW, "outputs": {"file": "/dev/null"}}
    log = command(write_config(Path("c.yaml"), config), "--frames", count, env=webcam(kind)).log
    assert f"main: {count} frame" in log


@pytest.mark.parametrize("good", [0, 5])
def test_a_camera_that_gives_only_empty_frames_times_out(good, webcam, start, ipc):
    padded = RAW[:good] + [bytes((2 * 64 + 32) * 48)] * 300
    process = daemon(start, webcam(YUYV=padded), ipc, timeout="500ms")
    process.says("gives only empty frames")
    until(lambda: process.view()["reconnects"])
    process.terminate()
    process.ends()


@pytest.mark.parametrize("codec", ["mjpeg", "h264"])
def test_a_compressed_format_can_be_asked_for(webcam, codec):
    words = ["-i", DEVICE, "--in-format", codec, "--frames", 5, "--codec", "copy", "-o", "out.mkv"]
    command(*words, env=webcam(*KINDS))
    assert probe("out.mkv")["codec_name"] == codec


def test_a_format_that_it_lacks_is_named(webcam, start):
    process = start("-i", DEVICE, "--in-format", "h264", "-o", "out.mkv", env=webcam("YUYV"))
    process.says("does not offer h264")


@pytest.mark.parametrize(
    ("flags", "format"), [([], "yuv420p"), (["--format", "yuv422p"], "yuv422p")]
)
def test_a_recording_is_420_unless_asked_otherwise(webcam, flags, format):
    command("-i", DEVICE, "--frames", 5, *flags, "-o", "out.mp4", env=webcam("YUYV"))
    assert probe("out.mp4")["pix_fmt"] == format
