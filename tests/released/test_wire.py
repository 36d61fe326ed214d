"""Released publishers and subscribers keep working with today's."""

import json
import subprocess
import zlib
from base64 import b64decode
from pathlib import Path

import pytest

from pipeline import Subscriber
from tests.pipeline.support import collect, difference, encode, ffmpeg_frames, pixels
from tests.pipeline.wire.support import impostor, saved
from tests.released.record import CLIP, ENCODINGS, capture, check_out
from tests.support import need

NATIVE = ["raw", "shm", "jpeg"]
VARYING = {"run", "captured_ns", "read_ms", "scale_ms"}
SUBSCRIBER = """
import sys, zlib, pipeline
for message in pipeline.Subscriber(sys.argv[1], timeout=30):
    print(message.seq, message.missed, zlib.crc32(message.frame.data))
"""


def captured(release, encoding):
    messages, segments = json.loads((release / "wire.json").read_text())[encoding]
    messages = [[b64decode(part) for part in parts] for parts in messages]
    return messages, {name: b64decode(data) for name, data in segments.items()}


@pytest.mark.parametrize("encoding", NATIVE)
def test_its_messages_are_read(encoding, release, tcp, tmp_path, monkeypatch):
    messages, segments = captured(release, encoding)
    monkeypatch.setattr("pipeline.wire.transport.shm.FOLDER", tmp_path)
    for name, data in segments.items():
        Path(name).write_bytes(data)
    with Subscriber(tcp, timeout=30) as subscriber, impostor(tcp) as publisher:
        for parts in messages:
            publisher.send_multipart(parts)
        found = [message.frame for message in subscriber]
    if encoding == "jpeg":
        Path("sent.mjpeg").write_bytes(b"".join(payload for *_, payload in messages))
        expected = ffmpeg_frames("sent.mjpeg", (24, 16), "yuvj420p")
        assert max(difference(*pair) for pair in zip(found, expected, strict=True)) < 0.1
    else:
        assert pixels(found) == pixels(collect(CLIP, size="24x16"))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_todays_messages_say_all_that_its_did(encoding, release):
    (old, old_segments), (new, new_segments) = captured(release, encoding), capture(encoding)
    for (*old_topic, old_header, old_payload), (*topic, header, payload) in zip(
        old, new, strict=True
    ):
        before, now = json.loads(old_header), json.loads(header)
        assert {key: type(now[key]) for key in before} == {k: type(v) for k, v in before.items()}
        assert all(now[key] == before[key] for key in before.keys() - VARYING)
        assert topic == old_topic
        assert payload == old_payload or encoding == "jpeg"
    assert list(new_segments.values()) == list(old_segments.values())


@pytest.fixture(scope="session")
def its_code(release, tmp_path_factory):
    """The environment in which Python imports the release."""
    folder = tmp_path_factory.mktemp(release.name)
    need(check_out(release.name, folder), f"commit {release.name} in the history")
    return {"PYTHONPATH": str(folder), "SCALER_BACKEND": "numpy"}


@pytest.mark.parametrize("old_side", ["publisher", "subscriber"])
@pytest.mark.parametrize("encoding", NATIVE)
def test_a_job_between_its_code_and_todays(encoding, old_side, its_code, tcp, start, python):
    source, sides = CLIP | {"frames": 30}, {"publisher": {}, "subscriber": {}, old_side: its_code}
    where = python(
        "import pipeline; print(pipeline.__file__)", env=its_code, stdout=subprocess.PIPE
    )
    assert where.stdout.read().decode().startswith(its_code["PYTHONPATH"])
    job = start(saved(source, tcp, encoding=encoding), env=sides["publisher"])
    subscriber = python(SUBSCRIBER, tcp, env=sides["subscriber"], stdout=subprocess.PIPE)
    lines = [list(map(int, line.split())) for line in subscriber.stdout]
    subscriber.ends()
    job.ends()
    assert "warning" not in job.log
    assert [line[:2] for line in lines] == [[seq, 0] for seq in range(30)]
    if encoding != "jpeg":
        assert [line[2] for line in lines] == [zlib.crc32(data) for data in pixels(collect(source))]


@pytest.mark.parametrize("encoding", ["source", "h264"])
def test_its_subscriber_names_an_encoding_that_is_newer(encoding, its_code, tcp, start, python):
    start(saved(str(encode("in.mp4")), tcp, encoding=encoding))
    subscriber = python(SUBSCRIBER, tcp, env=its_code, stdout=subprocess.PIPE)
    subscriber.says(f"its encoding '{encoding}' is unknown")
    subscriber.kill()
    assert subscriber.stdout.read() == b""
