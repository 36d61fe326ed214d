import shutil
from pathlib import Path

import pytest

from pipeline import ConfigError, Curve, HandshakeError, Pipeline, Subscriber
from pipeline.wire.endpoints import is_local
from pipeline.wire.transport.curve import make_keys
from tests.pipeline.support import command, pixels, refusal, write_clip
from tests.pipeline.wire.support import CAMERA, config, saved

SERVER = {"secret_key": "server.key_secret", "allow": "allowed"}


@pytest.fixture(autouse=True)
def _keys(_own_folder):
    for name in ("server", "ada", "eve"):
        make_keys(Path(name))
    Path("allowed").mkdir()
    shutil.copy("ada.key", "allowed")


def client(name, server="server"):
    return Curve(f"{name}.key_secret", server_key=f"{server}.key")


def test_the_command_makes_keys_and_never_replaces_one():
    command("--make-keys", "new")
    assert Path("new.key_secret").stat().st_mode & 0o777 == 0o600
    assert "secret-key" not in Path("new.key").read_text()
    assert "a key is never replaced" in refusal("--make-keys", "new", status=2)


def test_an_allowed_key_gets_every_frame(endpoint, start):
    frames = pixels(write_clip(Path("in.y4m"), 20))
    job = start(saved("in.y4m", endpoint, curve=SERVER))
    with Subscriber(endpoint, curve=client("ada"), timeout=30) as subscriber:
        assert pixels(subscriber) == frames
    job.ends()


@pytest.mark.parametrize(
    ("keys", "ours", "theirs"),
    [
        (("eve",), "our key is not in curve.allow", "refused the key"),
        (("ada", "eve"), "server_key is wrong", "its server_key is wrong"),
        (None, "needs CURVE keys", ""),
    ],
)
def test_a_wrong_or_missing_key_gets_no_frame_and_the_reason(endpoint, keys, ours, theirs, start):
    publisher = start(saved(CAMERA, endpoint, curve=SERVER))
    subscriber = Subscriber(endpoint, curve=keys and client(*keys), timeout=30)
    with subscriber, pytest.raises(HandshakeError, match=ours):
        next(subscriber)
    publisher.says(theirs)


def test_a_subscriber_with_keys_never_falls_back_to_plain_text(endpoint):
    subscriber = Subscriber(endpoint, curve=client("ada"), timeout=30)
    with (
        Pipeline(config(CAMERA, endpoint)),
        subscriber,
        pytest.raises(HandshakeError, match="does not use CURVE"),
    ):
        next(subscriber)


def test_a_key_that_is_added_later_needs_no_restart(tcp):
    with (
        Pipeline(config(CAMERA, tcp, curve=SERVER)),
        Subscriber(tcp, curve=client("eve"), timeout=30) as eve,
    ):
        with pytest.raises(HandshakeError):
            next(eve)
        shutil.copy("eve.key", "allowed")
        assert next(eve).frame.size == (32, 24)


def test_a_collector_admits_only_its_boards(tcp, start):
    frames = pixels(write_clip(Path("in.y4m")))
    curve = "source.curve={secret_key: server.key_secret, allow: ada.key}"
    collector = start(
        "--subscribe", tcp, "--set", "source.bind=true", "--set", curve, "-o", "copy.yuv"
    )
    for name, status in (("eve", 1), ("ada", 0)):
        keys = {"secret_key": f"{name}.key_secret", "server_key": "server.key"}
        log = command(saved("in.y4m", tcp, connect=True, curve=keys), status=status).log
        assert ("our key is not in curve.allow" in log) == bool(status)
    collector.ends()
    assert Path("copy.yuv").read_bytes() == b"".join(frames)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"secret_key": "absent"}, "cannot read the key absent: No such file"),
        ({"secret_key": "server.key"}, "holds no secret key"),
        ({"secret_key": "junk"}, "junk is not a key"),
        ({"allow": "absent"}, "cannot read the key absent"),
        ({"allow": ["ada.key", "junk"]}, "junk is not a key"),
        ({"allow": []}, "curve needs allow"),
    ],
)
def test_it_fails_closed(tcp, change, cause):
    Path("junk").write_text('public-key = "short"')
    with pytest.raises(ConfigError, match=cause):
        Pipeline(config(CAMERA, tcp, curve=SERVER | change)).start()


def test_binding_beyond_loopback_without_keys_is_warned_of(tcp, caplog, monkeypatch):
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://eth0:1", "tcp://[::]:1"]))
    assert all(map(is_local, ["tcp://127.0.0.2:1", "tcp://[::1]:1", "tcp://lo:1", "ipc://a"]))
    monkeypatch.setattr(
        "pipeline.wire.transport.monitored.is_local", lambda _: False
    )  # so as to stay on loopback
    Pipeline(config(CAMERA, tcp, curve=SERVER)).start().stop()
    assert "unencrypted" not in caplog.text
    Pipeline(config(CAMERA, tcp)).start().stop()
    assert "unencrypted" in caplog.text
