"""Each common kind of camera works with nothing but its address."""

import logging
import shlex
import socket
import subprocess
import time
from pathlib import Path

import av
import numpy as np
import pytest

import pipeline
from pipeline import Pipeline
from pipeline.engine.outputs import Outputs
from tests.pipeline.daemon.support import (
    SYSTEM_PYTHON,
    HttpCamera,
    fetch,
    has_rtsp_server,
    http_camera,
)
from tests.pipeline.support import (
    COMMAND,
    collect,
    command,
    encode,
    ffmpeg,
    free_port,
    inspect,
    probe,
    refusal,
    until,
    write_config,
)
from tests.pipeline.wire.support import isolated
from tests.support import need

BARE = {"mjpeg": ["-f", "mjpeg"], "h264": ["-g", 10, "-tune", "zerolatency", "-f", "h264"]}


@pytest.fixture
def web():
    camera = HttpCamera()
    camera.start()
    yield camera
    camera.kill()


def warnings(caplog):
    return [record.message for record in caplog.records if record.levelno >= logging.WARNING]


def record(source, frames, **output):
    """The frames' times in a recording, and when each arrived."""
    messages = []
    outputs = [{"file": "out.mkv", **output}, {"callback": messages.append}]
    pipeline.run({"source": {**source, "frames": frames}, "outputs": outputs})
    arrivals = np.array([message.header.captured_ns for message in messages]) / 1e9
    return np.array(probe("out.mkv")["times"]), arrivals - arrivals[0]


def bare_frames(codec):
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "testsrc2=s=320x240:r=10:d=2",
        "-c:v",
        codec,
        *BARE[codec],
        f"in.{codec}",
    )
    with av.open(f"in.{codec}") as container:
        return [bytes(packet) for packet in container.demux() if packet.size]


@pytest.mark.parametrize("path", ["multipart", "bare.mjpeg", "bare"])
@pytest.mark.parametrize("codec", [None, "copy"])
def test_mjpeg_over_http_is_timed_by_its_arrival(web, path, codec):
    times, _ = record({"path": f"{web.url}/{path}"}, 20, codec=codec)
    assert times[-1] == pytest.approx(1.9, abs=0.5)  # at FFmpeg's 25 fps it would be 0.76
    assert probe("out.mkv")["pix_fmt"] in (["yuvj422p"] if codec else ["yuv420p", "yuvj420p"])


def test_a_board_that_reads_the_first_burst_slowly_keeps_its_times(monkeypatch, caplog):
    push, clip = Outputs.push, encode("in.ts", "-r", 5, "-c:v", "libx264", "-bf", 0)
    monkeypatch.setattr(Outputs, "push", lambda *arguments: time.sleep(0.03) or push(*arguments))
    chunks = iter([clip.read_bytes()])
    with http_camera(lambda client: client.sendall(next(chunks, b""))) as url:
        output = {"file": "out.mkv", "codec": "copy"}
        pipeline.run({"source": {"path": url, "frames": 12}, "outputs": output})
    assert probe("out.mkv")["times"] == pytest.approx(np.arange(12) / 5, abs=0.002)
    assert not warnings(caplog)


def test_max_fps_goes_by_arrival(web):
    times, _ = record({"path": f"{web.url}/bare.mjpeg"}, 20, max_fps=5)
    assert 7 <= len(times) <= 13


@pytest.mark.parametrize("codec", BARE)
def test_a_pipe_gives_its_first_frame_without_waiting_for_more_and_stops_cleanly(codec, start):
    config = {"source": {"path": "-", "live": True}, "outputs": {"file": "out.mkv"}}
    process = start(write_config(Path("c.yaml"), config), stdin=subprocess.PIPE, bufsize=0)
    for frame in bare_frames(codec)[:3]:
        process.stdin.write(frame)
    until(Path("out.mkv").exists)
    process.terminate()
    process.ends()
    assert "damaged" not in process.log


@pytest.mark.parametrize("codec", BARE)
def test_a_socket_that_accepts_once_is_read_from_its_first_frames(codec):
    frames = bare_frames(codec)
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        pipeline.frames(f"tcp://127.0.0.1:{server.getsockname()[1]}") as messages,
        server.accept()[0] as connection,
    ):
        connection.sendall(b"".join(frames[:3]))
        assert next(messages).frame.size == (320, 240)


@pytest.mark.parametrize("path", ["snapshot.jpg", "capture?unsized"])
@pytest.mark.parametrize("codec", [None, "copy"])
def test_a_snapshot_is_polled(web, path, codec, caplog):
    times, _ = record({"path": f"{web.url}/{path}", "fps": 5}, 8, codec=codec)
    assert (len(times), times[-1]) == (8, pytest.approx(1.4, abs=0.4))
    assert not warnings(caplog)


def test_a_snapshot_is_healthy_while_it_answers(web):
    messages, port = [], free_port()
    source = {"path": f"{web.url}/snapshot.jpg", "max_backoff": "100ms"}
    with Pipeline({"source": source, "outputs": {"callback": messages.append}, "status": port}):
        until(lambda: messages and fetch(port, "/healthz").status == 200)
        while len(messages) < 3:
            assert fetch(port, "/healthz").status == 200
            time.sleep(0.1)
        assert messages[2].header.captured_ns - messages[0].header.captured_ns > 1.5e9
        web.kill()
        until(lambda: fetch(port, "/healthz").status == 503)


def playlist(name, is_finished):
    inputs = ["-f", "lavfi", "-i", "testsrc2=s=160x120:r=50:d=3", "-f", "lavfi", "-i", "sine=d=3"]
    flags = [] if is_finished else ["-hls_flags", "omit_endlist"]
    ffmpeg(*inputs, "-c:v", "libx264", "-g", 50, "-f", "hls", "-hls_time", 1, *flags, name)


@pytest.mark.parametrize("name", ["live.m3u8", "nameless"])
def test_live_hls_is_paced_and_loses_nothing(web, name):
    playlist(name, is_finished=False)
    times, arrivals = record({"path": f"{web.url}/{name}"}, 100)
    assert times == pytest.approx(np.arange(100) / 50, abs=0.002)
    assert arrivals[-1] > 1.4


def test_a_finished_playlist_is_a_file(web):
    playlist("done.m3u8", is_finished=True)
    command("-i", f"{web.url}/done.m3u8", "-o", "out.mp4")
    assert [stream["codec_type"] for stream in inspect("out.mp4")["streams"]] == ["video", "audio"]
    assert len(probe("out.mp4")["times"]) == 150
    assert len(collect({"path": f"{web.url}/done.m3u8", "start": 2})) in (50, 51)
    with pipeline.frames(f"{web.url}/done.m3u8") as messages:
        assert [time.sleep(0.002) or message.seq for message in messages] == list(range(150))


def test_a_live_playlist_that_ends_is_not_played_again(web, caplog):
    playlist("live.m3u8", is_finished=False)
    messages = []
    with Pipeline({"source": f"{web.url}/live.m3u8", "outputs": {"callback": messages.append}}):
        until(lambda: messages)
        with Path("live.m3u8").open("a") as file:
            file.write("#EXT-X-ENDLIST\n")
        until(lambda: "has ended; trying again" in caplog.text)
    assert 0 < len(messages) <= 150


@pytest.mark.parametrize(("transport", "works"), [("null", True), ("udp", True), ("tcp", False)])
def test_rtsp_falls_back_to_udp(spawn, transport, works):
    """On a network of its own, since FFmpeg would listen for UDP on every interface."""
    need(has_rtsp_server(), "GStreamer's RTSP server")
    program = Path(__file__).with_name("rtsp_server.py")
    server = f"TRANSPORT=UDP timeout 60 {SYSTEM_PYTHON} {shlex.quote(str(program))} 8554 64 48"
    script = f'{server} & camera=$!; "$@" & trap "kill $camera $!" EXIT TERM; wait $!'
    words = ["-i", "rtsp://127.0.0.1:8554/cam", "--frames", 5, "-o", "out.y4m"]
    words += ["--set", f"source.transport={transport}", "--set", "source.max_backoff=200ms"]
    process = spawn(*isolated("ip link set lo up"), "bash", "-c", script, "-", *COMMAND, *words)
    if works:
        process.ends()
        assert ("read over UDP" in process.log) == (transport == "null")
        assert len(probe("out.y4m")["times"]) == 5
    else:
        process.says("Protocol not supported; trying again", times=2)
        process.terminate()
        process.wait(30)
        assert not Path("out.y4m").exists()


@pytest.mark.parametrize(
    ("password", "variable"),
    [
        ("Top%42cam", "Top%42cam"),
        ("a%2Fb123", "a%2Fb123"),
        ("100%sure", "100%sure"),
        ("p@ss", "p%40ss"),
    ],
)
def test_a_password_works_as_it_is_or_escaped(camera, password, variable):
    camera.start((64, 48), password)
    url = camera.url.replace("//", "//admin:${PASSWORD}@")
    assert not command(
        "-i", url, "--frames", 1, "-o", "a.y4m", "-q", env={"PASSWORD": variable}
    ).log


@pytest.mark.parametrize("flag", ["--check", "--overwrite"])
def test_a_protocol_that_ffmpeg_lacks_is_a_config_error(flag):
    assert "lacks ndi://" in refusal("-i", "ndi://127.0.0.1:9", "-o", "a.mp4", flag, status=2)
