"""A live source's packets reach their outputs whatever its decoder or another output does."""

import itertools
import os
import random
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import pytest

import pipeline
from pipeline import Pipeline, PipelineError
from pipeline.config import load_config
from pipeline.daemon.health import state_of
from pipeline.engine.stream import Stream
from pipeline.media.codec import Codec
from tests.pipeline.support import checksums, collect, encode, ffmpeg, until, write_clip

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


def test_a_step_that_fails_costs_only_its_picture(camera, monkeypatch, caplog):
    def fail_once(step, picture):
        if picture.pts == 0.05:
            raise MemoryError
        return picture

    monkeypatch.setattr("pipeline.steps.retag.AddTurn.__call__", fail_once)
    monkeypatch.setattr("pipeline.engine.planner._DECODE_LAG", 30)
    source = camera | {"rotate": 90, "frames": 20}
    stream = pipeline.run({"source": source, "outputs": {"file": os.devnull}}).streams["main"]
    assert [output.dropped for output in stream.outputs.values()] == [{"not_decoded": 1}]
    assert "dropping frames until that passes" in caplog.text


def test_decoding_up_to_the_start_of_a_live_file_is_no_lag(monkeypatch):
    def be_slow_before_the_start():
        time.sleep(0.02 * (next(calls) < 35))

    monkeypatch.setattr("pipeline.engine.planner._DECODE_LAG", 0.3)
    options = "-c:v", "libx264", "-g", 45, "-bf", 0, "-sc_threshold", 0, "-r", 10
    path, messages = encode("in.mp4", *options, size="64x48:r=10", frames=50), []
    calls = itertools.count()
    before_each_packet(monkeypatch, be_slow_before_the_start)
    source = {"path": path, "live": True, "start": 4.4, "frames": 3}
    pipeline.run({"source": source, "outputs": {"callback": messages.append}})
    assert [message.pts for message in messages] == pytest.approx([4.4, 4.5, 4.6])


def test_a_limit_on_frames_makes_no_copy_wait_for_the_decoder(camera, monkeypatch):
    def hang_from_the_start_on():
        if next(calls) > 105:
            gate.wait(30)

    gate, calls = threading.Event(), itertools.count()
    before_each_packet(monkeypatch, hang_from_the_start_on)
    source = camera | {"start": 0.5, "frames": 50}
    with Pipeline({"source": source, "outputs": outputs_for([])}) as running:
        until(lambda: running.summary().streams["main"].outputs["copy"].frames == 50)
        assert running.summary().streams["main"].outputs["frames"].frames < 10
        gate.set()


def test_a_stream_that_records_but_has_never_decoded_is_degraded(camera, monkeypatch):
    before_each_packet(monkeypatch, lambda: 1 / 0)
    config = load_config({"source": camera | {"loop": True}, "outputs": outputs_for([])})
    stream = Stream(config.jobs()[0])
    stream.outputs.claim()
    with ThreadPoolExecutor() as threads:
        threads.submit(stream.run)
        try:
            until(lambda: state_of(stream) == "degraded")
        finally:
            stream.stop()
    assert stream.stats.outputs["copy"].frames


def test_a_live_run_that_ends_with_nothing_for_an_output_fails(camera):
    outputs = outputs_for([], scale={"crop": [0, 0, 400, 400]})
    with pytest.raises(PipelineError, match="reaches outside"):
        pipeline.run({"source": camera | {"frames": 20}, "outputs": outputs})
    assert payloads("copy.mp4") == payloads("in.mp4")[:20]


def test_a_live_file_that_never_reaches_its_start_is_not_running(camera, caplog):
    caplog.set_level("INFO")
    source = camera | {"start": 9, "max_backoff": "50ms"}
    with Pipeline({"source": source, "outputs": {"file": os.devnull}}) as running:
        until(lambda: running.summary().streams["main"].reconnects > 1)
    assert "start is 9 s" in caplog.text
    assert "receiving from" not in caplog.text


def test_a_recording_that_gets_its_pictures_late_starts_with_them():
    options = "-f", "lavfi", "-i", "sine=d=1.5", "-c:v", "libx264", "-bf", 0, "-f", "mpegts"
    with Path("in.ts").open("wb") as file:
        for number, size in enumerate(["32x24", "64x48"]):
            video = "-f", "lavfi", "-i", f"testsrc2={size}:d=1.5"
            file.write(ffmpeg(*video, *options, "-output_ts_offset", 1.52 * number, "-"))
    output = {"file": "out.mkv", "audio": True, "scale": {"crop": [0, 0, 40, 40]}}
    pipeline.run({"source": {"path": "in.ts", "live": True, "frames": 50}, "outputs": output})
    with av.open("out.mkv") as container:
        first = next(container.demux(video=0))
        assert first.pts * first.time_base < 0.1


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
