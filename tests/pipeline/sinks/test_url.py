"""Pushing to a real MediaMTX on loopback, with the manual's own recipe."""

import os
import re
import signal
import socket
import subprocess
from itertools import islice
from pathlib import Path

import av
import pytest
from ruamel.yaml import YAML

import pipeline
from pipeline import ConfigError, Pipeline, PipelineError
from pipeline.config import load_config
from scaler import Frame
from tests.pipeline.daemon.support import fetch
from tests.pipeline.support import (
    Process,
    checksums,
    collect,
    command,
    encode,
    ffmpeg,
    free_port,
    until,
    write_config,
)
from tests.pipeline.wire.support import CAMERA
from tests.support import ROOT, tool

RECIPE = re.search(r"(?s)```yml\n(.*?)```", (ROOT / "docs/restreaming.md").read_text())[1]


class MediaMtx:
    def __init__(self):
        self.ports = {name: free_port() for name in ("rtsp", "rtmp", "hls", "rtsps", "rtmps")}
        self.process = None

    def start(self, **more):
        addresses = {f"{name}Address": f"127.0.0.1:{port}" for name, port in self.ports.items()}
        settings = write_config(
            Path("mediamtx.yml"), YAML(typ="safe").load(RECIPE) | addresses | more
        )
        self.process = Process(["sh", "-c", 'exec "$@" >&2', "-", tool("mediamtx"), settings])
        self.process.says("[HLS]")

    def url(self, scheme, login=""):
        return f"{scheme}://{login}127.0.0.1:{self.ports[scheme]}/gate"

    def read(self, frames, times=1):
        """Wait for a publisher. Returns its first pictures, their sound, and the codecs."""
        self.process.says("is publishing to path", times)
        pictures, sound = [], []
        with av.open(self.url("rtsp"), options={"rtsp_transport": "tcp"}, timeout=30) as container:
            for frame in container.decode(*container.streams):
                (sound if isinstance(frame, av.AudioFrame) else pictures).append(frame)
                if len(pictures) == frames:
                    return (
                        pictures,
                        sound,
                        [stream.codec_context.name for stream in container.streams],
                    )
        raise AssertionError("the stream has ended")


@pytest.fixture
def server():
    yield (made := MediaMtx())
    if made.process:
        made.process.dispose()


def clip_with(sound, *options):
    sources = ("-f", "lavfi", "-i", "testsrc2=64x48", "-f", "lavfi", "-i", "sine=r=8000")
    ffmpeg(*sources, "-t", 20, "-c:v", "libx264", "-g", 10, *options, "-c:a", sound, "in.mkv")
    return "in.mkv"


@pytest.mark.parametrize(
    ("scheme", "codec", "sound", "sent"),
    [
        ("rtsp", "copy", "aac", "aac"),
        ("rtsp", "copy", "pcm_alaw", "pcm_alaw"),
        ("rtsp", None, "flac", "aac"),
        ("rtmp", "copy", "pcm_alaw", "aac"),
        ("rtmp", None, "aac", "aac"),
    ],
)
def test_a_file_is_pushed_in_real_time_with_its_sound(scheme, codec, sound, sent, server):
    server.start()
    clip = clip_with(sound)
    output = {"url": server.url(scheme), "codec": codec, "options": None if codec else {"qp": "0"}}
    with Pipeline({"source": {"path": clip, "loop": True}, "outputs": output}) as running:
        pictures, heard, codecs = server.read(30)
        assert running.summary().frames < 400
    own = checksums(collect(clip))
    found = checksums(Frame.from_av(picture) for picture in pictures)
    assert codecs == ["h264", sent]
    assert found == own[own.index(found[0]) :][:30]
    assert sum(frame.samples / frame.sample_rate for frame in heard) > 0.6


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp"])
def test_a_job_ends_well(scheme, server):
    server.start()
    result = command(
        "-i", clip_with("aac"), "--end", 0.5, "-o", server.url(scheme), "--codec", "copy"
    )
    assert "warning" not in result.log


def test_the_recipe_gives_hls(server):
    server.start()
    with Pipeline(
        {"source": CAMERA, "outputs": {"url": server.url("rtsp"), "options": {"g": "10"}}}
    ):
        server.process.says("is publishing to path")
        assert b"<video" in fetch(server.ports["hls"], "/gate/").body
        playlist = f"http://127.0.0.1:{server.ports['hls']}/gate/index.m3u8"
        with av.open(playlist, timeout=30) as container:
            assert [frame.width for frame in islice(container.decode(video=0), 3)] == [32] * 3


@pytest.mark.parametrize(("scheme", "codec"), [("rtsp", None), ("rtmp", "copy")])
def test_it_reconnects_and_costs_the_other_outputs_nothing(scheme, codec, server):
    source = {"path": clip_with("aac"), "live": True, "loop": True}
    outputs = [
        {"url": server.url(scheme), "codec": codec, "audio": True, "name": "pushed"},
        {"file": os.devnull},
    ]
    with Pipeline({"source": source, "outputs": outputs}) as running:

        def figures():
            return running.summary().streams["main"].outputs

        for _ in range(2):
            until(lambda: "cannot push" in (figures()["pushed"].error or ""))
            server.start()
            assert server.read(5)[2] == ["h264", "aac"]
            assert figures()["pushed"].error is None
            server.process.dispose()
    assert figures()["pushed"].dropped["no_server"]
    assert not figures()[os.devnull].dropped.keys() - {"stopping"}


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp"])
def test_a_server_that_never_answers_holds_up_nothing(scheme, start, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{scheme}://127.0.0.1:{silent.getsockname()[1]}/live/key"
        outputs = [{"url": url}, {"file": "out.yuv"}]
        daemon = start(write_config(Path("c.yaml"), {"source": CAMERA, "outputs": outputs}))
        until(lambda: Path("out.yuv").exists() and Path("out.yuv").stat().st_size > 30 * 1152)
        daemon.send_signal(signal.SIGTERM)
        daemon.ends()
        assert "stuck" not in daemon.log
        monkeypatch.setattr("pipeline.media.push.TIMEOUT", 0.3)
        with pytest.raises(PipelineError, match=r"no answer in 0\.3 s"):
            pipeline.run({"source": {"pattern": "bars", "frames": 9}, "outputs": {"url": url}})


def test_a_password_works_and_stays_out_of_the_log(server):
    server.start(
        authInternalUsers=[
            {"user": "board", "pass": "p@ssw0rd", "permissions": [{"action": "publish"}]}
        ]
    )
    config = {
        "source": {"pattern": "bars", "frames": 5},
        "outputs": {"url": server.url("rtsp", "board:${KEY}@")},
    }
    for password, status in (("p@ssw0rd", 0), ("wr0ng@one", 1)):
        log = command(
            write_config(Path("c.yaml"), config), status=status, env={"KEY": password}
        ).log
        assert ("401" in log) == bool(status)
        assert not re.search("ssw0rd|wr0ng", log)


@pytest.mark.parametrize(
    "url",
    [
        "rtmp://127.0.0.1:{}/live/s3cret",
        "rtmp://127.0.0.1:{}/live/key?user=s3cret@s3cret",
        "rtmp://127.0.0.1:{}/gate?pass=s3cret",
        "rtsp://me:s3cret@127.0.0.1:{}/gate",
    ],
)
def test_no_failure_shows_a_secret(url):
    words = ["--set", "source.pattern=bars", "--frames", 3, "-o", url.format(free_port())]
    log = command(*words, status=1).log + command(*words, "--check").stdout.decode()
    assert "Connection refused" in log
    assert "s3cret" not in log


@pytest.mark.parametrize("scheme", ["rtsps", "rtmps"])
def test_a_certificate_is_checked(scheme, server):
    names = ("-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost")
    words = [
        tool("openssl"),
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        *names,
        "-keyout",
        "server.key",
        "-out",
        "server.crt",
    ]
    subprocess.run(words, check=True, capture_output=True)
    server.start(rtspEncryption="optional", rtmpEncryption="optional")

    def push(**more):
        url = server.url(scheme).replace("127.0.0.1", "localhost")
        return pipeline.run(
            {"source": {"pattern": "bars", "frames": 3}, "outputs": {"url": url, **more}}
        ).frames

    with pytest.raises(PipelineError, match="certificate is refused"):
        push()
    assert push(verify_tls="server.crt") == push(verify_tls=False) == 3


@pytest.mark.parametrize(
    ("output", "problem"),
    [
        ({"url": "http://host/a"}, "expected one of rtsp://"),
        ({"url": "rtsp://host"}, "a name for the stream"),
        ({"url": "rtsp://host/a", "segment": 5}, "only to a file"),
        ({"url": "rtsp://host/a", "verify_tls": True}, "rtsps"),
        ({"url": "rtsp://host/a", "codec": "copy", "max_fps": 1}, "copy"),
        ([{"url": "rtsp://host/a"}] * 2, "already pushes"),
    ],
)
def test_what_a_url_refuses(output, problem):
    with pytest.raises(ConfigError, match=problem):
        load_config({"source": "in.mp4", "outputs": output})


def test_what_a_server_cannot_carry_is_refused_by_the_check():
    clip, url = encode("in.avi", "-c:v", "mjpeg"), f"rtmp://127.0.0.1:{free_port()}/a"
    for codec, problem in (
        ("copy", "cannot carry the source's mjpeg"),
        ("ffv1", "cannot hold ffv1"),
    ):
        assert problem in command("-i", clip, "-o", url, "--codec", codec, "--check", status=2).log
