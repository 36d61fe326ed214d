"""A live source's packets reach their outputs whatever its decoder or another output does."""

import os
import random
import threading
import time
import zlib
from pathlib import Path

import av
import pytest

import pipeline
from pipeline import Pipeline, PipelineError
from pipeline.media.codec import Codec
from tests.pipeline.support import checksums, collect, encode, until, write_clip

GROUP, COUNT = 10, 200


@pytest.fixture
def camera(monkeypatch):
    """A source of 200 frames in a second, whose decoder may be a tenth of a second behind."""
    monkeypatch.setattr("pipeline.engine.planner._DECODE_LAG", 0.1)
    options = "-c:v", "libx264", "-g", GROUP, "-sc_threshold", 0, "-r", 200
    return {"path": encode("in.mp4", *options, size="64x48:r=200", frames=COUNT), "live": True}


def before_each_packet(monkeypatch, action):
    decode = Codec.decode
    monkeypatch.setattr(Codec, "decode", lambda self, packet: action() or decode(self, packet))


def payloads(path):
    with av.open(path) as container:
        return [zlib.crc32(bytes(packet)) for packet in container.demux() if packet.size]


def outputs_for(messages, **keys):
    copy = {"name": "copy", "file": "copy.mp4", "codec": "copy"}
    return [copy, {"name": "frames", "callback": messages.append, **keys}]


def assert_balanced(stream):
    for name, output in stream.outputs.items():
        given = stream.frames + output.repeated + stream.undecoded * (name == "copy")
        assert given == output.frames + output.skipped + sum(output.dropped.values()), name


@pytest.mark.parametrize("seed", range(6))
def test_a_slow_decoder_skips_to_keyframes_and_only_its_own_outputs_lose(seed, camera, monkeypatch):
    dice, messages, whole = random.Random(seed), [], checksums(collect(camera["path"]))
    rate = [{}, {"max_fps": 50}, {"fps": 50}][seed % 3]
    before_each_packet(monkeypatch, lambda: time.sleep(dice.choice([0, 0.01, 0.02, 0.3]) / 2))
    config = {"source": camera | {"frames": COUNT}, "outputs": outputs_for(messages, **rate)}
    stream = pipeline.run(config).streams["main"]
    assert payloads("copy.mp4") == payloads("in.mp4")
    assert (stream.frames, stream.reconnects, stream.damaged) == (COUNT, 0, 0)
    assert stream.outputs["frames"].dropped["not_decoded"] > 0
    assert_balanced(stream)
    assert checksums(messages) == [whole[round(message.pts * 200)] for message in messages]
    keyframes = {m.seq: round(m.pts * 200) for m in messages if round(m.pts * 200) % GROUP == 0}
    assert rate or list(keyframes) == list(keyframes.values())  # `missed` is exact


def test_a_decoder_that_hangs_at_its_first_packet_costs_the_copy_nothing(camera, monkeypatch):
    gate, messages = threading.Event(), []
    before_each_packet(monkeypatch, lambda: gate.wait(30) and None)
    with Pipeline({"source": camera | {"loop": True}, "outputs": outputs_for(messages)}) as running:
        until(lambda: running.summary().streams["main"].outputs["copy"].frames > COUNT)
        assert running.summary().streams["main"].state != "running"
        gate.set()
        until(lambda: len(messages) > GROUP)
    assert payloads("copy.mp4")[:COUNT] == payloads("in.mp4")
    assert max(message.missed for message in messages) > COUNT / 2
    assert_balanced(running.summary().streams["main"])


def test_a_decoder_that_fails_costs_the_copy_nothing_and_is_named(camera, monkeypatch, caplog):
    def fail():
        if not is_mended.is_set():
            raise PipelineError("the decoder is on fire")

    is_mended, messages = threading.Event(), []
    before_each_packet(monkeypatch, fail)
    source = camera | {"loop": True, "timeout": "100ms"}
    with Pipeline({"source": source, "outputs": outputs_for(messages)}) as running:
        until(lambda: running.summary().streams["main"].outputs["copy"].frames > COUNT)
        is_mended.set()
        until(lambda: messages)
    stream = running.summary().streams["main"]
    assert payloads("copy.mp4")[:COUNT] == payloads("in.mp4")
    assert (stream.reconnects, stream.outputs["frames"].dropped["not_decoded"] > GROUP) == (0, True)
    assert "the decoder is on fire; dropping frames" in caplog.text


def test_a_camera_that_has_given_its_frames_is_not_read_further(camera, caplog):
    stream = pipeline.run({"source": camera | {"frames": COUNT}, "outputs": {"file": os.devnull}})
    assert (stream.frames, stream.streams["main"].reconnects) == (COUNT, 0)
    assert "trying again" not in caplog.text


def test_an_output_that_cannot_scale_starves_no_other_and_starts_once_it_can():
    os.mkfifo("cam.y4m")
    whole, door = [], []
    outputs = [
        {"name": "whole", "callback": whole.append},
        {"name": "door", "callback": door.append, "scale": {"crop": [0, 0, 20, 20]}},
    ]
    source = {"path": "cam.y4m", "live": True, "max_backoff": "50ms"}
    with Pipeline({"source": source, "outputs": outputs}) as running:
        for count, size in enumerate([(8, 8), (32, 24)], 1):
            write_clip(Path("cam.y4m"), 3, size)
            until(lambda count=count: running.summary().streams["main"].reconnects >= count)
            error = running.summary().streams["main"].outputs["door"].error
            assert count > 1 or "reaches outside" in error
        until(lambda: len(whole) == 6 and len(door) == 3)
    assert [(message.seq, message.frame.size) for message in door] == [
        (n, (20, 20)) for n in (3, 4, 5)
    ]
    assert running.summary().streams["main"].outputs["door"].dropped == {"cannot_scale": 3}
