"""Whatever one camera does, it comes back or is explained, and its neighbour misses nothing."""

import os
import signal
import socket
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from pipeline import Pipeline, Subscriber
from tests.pipeline.daemon.support import QUICK, fetch, http_camera, overview
from tests.pipeline.support import ffmpeg, free_port, refusal, until, write_clip, write_config

NEIGHBOUR = {"pattern": "bars", "size": "64x48", "live": True}
PASSWORD = "s3cret/p@ss word"


@contextmanager
def neighbour_misses_nothing(endpoint):
    seqs = []
    with Subscriber(endpoint, stream="neighbour") as subscriber:
        seqs.append(subscriber.receive(timeout=30).seq)
        watcher = threading.Thread(target=lambda: seqs.extend(m.seq for m in subscriber))
        watcher.start()
        yield
        count = len(seqs)
        until(lambda: len(seqs) > count)
    watcher.join()
    assert seqs == list(range(seqs[0], seqs[0] + len(seqs)))


@pytest.fixture
def daemon(start, tcp):
    def launch(url, **environment):
        outputs = {"zmq": tcp, "scale": {"factor": 2}}
        streams = {
            "cam": {"source": {"path": url, **QUICK}, "outputs": outputs},
            "neighbour": {"source": NEIGHBOUR, "outputs": outputs},
        }
        config = {"streams": streams, "status": (port := free_port()), "timing": "t.csv"}
        process = start(write_config(Path("daemon.yaml"), config), env=environment)
        process.says("status page at")
        process.port, process.cam = port, lambda: overview(port)["cam"]
        return process

    return launch


def test_absent_then_killed_then_frozen_then_at_another_size(camera, daemon, tcp):
    process = daemon(camera.url)

    def is_down_because(*causes):
        cam = process.cam()
        return cam["state"] == "reconnecting" and any(
            cause in cam["last_error"] for cause in causes
        )

    def next_frames():
        with Subscriber(tcp, stream="cam", timeout=30) as subscriber:
            return [next(subscriber) for _ in range(5)][-1]

    with neighbour_misses_nothing(tcp):
        process.says("Connection refused; trying again")
        assert fetch(process.port, "/healthz").status == 503
        camera.start()
        first = next_frames()
        assert first.frame.size == (320, 240)
        assert fetch(process.port, "/healthz").status == 200

        camera.kill()
        until(lambda: is_down_because("Connection refused"))
        camera.start()
        assert next_frames().seq > first.seq

        camera.process.send_signal(signal.SIGSTOP)
        until(lambda: is_down_because("sent nothing for 1 s", "did not answer in 1 s"))
        camera.process.send_signal(signal.SIGCONT)
        next_frames()

        camera.kill()
        until(lambda: is_down_because("Connection refused"))
        camera.start((320, 180))
        last = next_frames()
        assert (last.header.source_size, last.frame.size) == ((320, 180), (320, 240))
    assert process.cam()["reconnects"] >= 4
    process.terminate()
    process.ends()


def test_a_wrong_password_is_named_and_never_shown(camera, daemon, tcp):
    camera.start((160, 120), "another")
    url = camera.url.replace("//", "//admin:${CAM_PASSWORD}@")
    process = daemon(url, CAM_PASSWORD=PASSWORD)
    with neighbour_misses_nothing(tcp):
        process.says("401 Unauthorized")
        shown = fetch(process.port, "/status.json").body
        camera.kill()
        camera.start((160, 120), PASSWORD)
        with Subscriber(tcp, stream="cam", timeout=30) as subscriber:
            shown += repr(next(subscriber).header).encode()
    shown += b"".join(
        fetch(process.port, path).body for path in ("/metrics", "/status.json", "/healthz")
    )
    process.terminate()
    process.ends()
    assert b"rtsp://***@127.0.0.1" in shown
    assert b"s3cret" not in shown + process.log.encode() + Path("t.csv").read_bytes()


@pytest.mark.parametrize(
    "setting",
    [
        "source.path=rtsp://admin:s3cret@127.0.0.1:PORT/a",
        "source.path=rtsp://admin:s3cret and more@127.0.0.1:PORT/a",
        "source.path=http://127.0.0.1:PORT/a?password=s3cret",
        "source.path=rtsp://127.0.0.1:PORT/user=admin_password=${WORD}",
        "source={path: 'rtsp://127.0.0.1:PORT/a', fps: '${WORD}'}",
        "source.path=rtsp:/admin:${WORD}@127.0.0.1:PORT/a",
        "source.path=admin:s3cret@127.0.0.1:PORT/a",
        "source.zmq=tcp://admin:${WORD}@127.0.0.1:PORT",
    ],
)
def test_no_error_holds_a_credential(setting):
    words = (
        "--set",
        setting.replace("PORT", str(free_port())),
        "--set",
        "source.live=false",
        "-o",
        "-",
    )
    status = 2 if "fps" in setting or "zmq" in setting else 1
    assert "s3cret" not in refusal(*words, status=status, env={"WORD": "s3cret"})


def transport_stream(*options):
    sources = ("-f", "lavfi", "-i", "testsrc2=64x48", "-f", "lavfi", "-i", "sine")
    return ffmpeg(*sources, "-t", 2, "-c:v", "libx264", "-g", 5, *options, "-f", "mpegts", "-")


@pytest.mark.parametrize("fault", ["silence", "garbage", "audio alone"])
def test_a_camera_that_gives_no_frames_is_noticed(fault):
    data = transport_stream()
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    audio = b"".join(packet for packet in packets if packet[2] == 1)
    chunks = iter([data] if fault == "audio alone" else [])
    filler = {"silence": b"", "garbage": b"\x55" * 50_000, "audio alone": audio}[fault]
    with http_camera(lambda client: client.sendall(next(chunks, filler))) as url:
        source = {"path": url, "timeout": "300ms"}
        with Pipeline({"source": source, "outputs": {"file": os.devnull}}) as running:
            error = until(lambda: running.summary().streams["main"].last_error)
    causes = {"silence": "did not answer", "garbage": "Invalid data", "audio alone": "but no frame"}
    assert causes[fault] in error


@pytest.mark.parametrize(
    ("options", "kind"), [(("-c:v", "mpeg2video"), "video"), (("-ar", 16000), "audio")]
)
def test_a_transport_stream_that_changes_its_format_is_opened_again(options, kind):
    chunks = iter([transport_stream("-c:a", "aac", *more) for more in ((), options)])
    output = {"file": "cam.mkv", "codec": "copy", "segment": 9, "audio": True}
    with (
        http_camera(lambda client: client.sendall(next(chunks, b""))) as url,
        Pipeline({"source": {"path": url, "timeout": 2}, "outputs": output}) as running,
    ):
        error = until(lambda: running.summary().streams["main"].last_error)
    assert f"has changed the format of its {kind}" in error


def test_a_snapshot_that_is_a_web_page_is_not_recorded(spawn):
    Path("now.jpg").write_text("<html>Please log in</html>")
    server = [sys.executable, "-m", "http.server", "--bind", "127.0.0.1", port := free_port()]
    spawn(*server)
    source = {"path": f"http://127.0.0.1:{port}/now.jpg", "max_backoff": "100ms"}
    with Pipeline({"source": source, "outputs": {"file": "cam.mkv", "codec": "copy"}}) as running:
        until(lambda: "not an image" in (running.summary().streams["main"].last_error or ""))
    assert not Path("cam.mkv").exists()


def test_a_transport_stream_whose_video_moves_is_followed():
    parts = [transport_stream("-an", "-mpegts_start_pid", pid) for pid in (256, 300)]
    chunks, frames = iter(parts), []
    with http_camera(lambda client: client.sendall(next(chunks, b""))) as url:
        outputs = {"callback": frames.append}
        with Pipeline({"source": url, "outputs": outputs}) as running:
            until(lambda: running.summary().frames > 75)
    assert running.summary().streams["main"].reconnects == 0


def test_a_udp_stream_is_joined_in_the_middle():
    data, port, frames = transport_stream("-an"), free_port(), []
    source = {"path": f"udp://127.0.0.1:{port}?localaddr=127.0.0.1", **QUICK}
    chunks = [data[at : at + 1316] for at in range(0, len(data), 1316)]
    running = Pipeline({"source": source, "outputs": {"callback": frames.append}})
    with running, socket.socket(type=socket.SOCK_DGRAM) as sender:

        def has_frames():
            chunks.append(chunks.pop(0))
            sender.sendto(chunks[3], ("127.0.0.1", port))
            return len(frames) > 10

        until(has_frames)
    assert frames[-1].frame.size == (64, 48)


def test_a_live_fifo_is_reopened_for_each_writer_and_a_crop_that_no_longer_fits_is_counted():
    os.mkfifo("cam.y4m")
    frames, source = [], {"path": "cam.y4m", "live": True, **QUICK}
    config = {
        "source": source,
        "scale": {"crop": [0, 0, 20, 20]},
        "outputs": {"callback": frames.append},
    }
    with Pipeline(config) as running:
        for count, size in enumerate([(32, 24), (8, 8), (64, 48)], 1):
            write_clip(Path("cam.y4m"), 2, size)
            until(lambda count=count: running.summary().streams["main"].reconnects >= count)
        until(lambda: len(frames) == 4)
    assert [message.seq for message in frames] == [0, 1, 4, 5]
    assert running.summary().streams["main"].outputs["callback"].dropped == {"cannot_scale": 2}


def test_the_backoff_grows_to_its_cap_with_jitter(monkeypatch):
    pauses = []
    monkeypatch.setattr(
        "pipeline.core.context.Context.sleep", lambda self, s: pauses.append(s) or self.check()
    )
    source = {"path": "absent.y4m", "live": True, "max_backoff": 4}
    with Pipeline({"source": source, "outputs": {"file": os.devnull}}):
        until(lambda: len(pauses) > 30)
    limits = [0.25, 0.5, 1, 2] + [4] * 26
    assert all(limit / 2 <= pause <= limit for pause, limit in zip(pauses, limits, strict=False))
    assert len(set(pauses[4:30])) > 20
