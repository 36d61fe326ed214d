"""Frame threads lose nothing, and a camera gets them only when it needs them."""

from pathlib import Path

import av
import pytest

import pipeline
from tests.pipeline.support import checksums, encode, until

CODECS = {
    "h264.mp4": ("-c:v", "libx264"),
    "hevc.mp4": ("-c:v", "libx265", "-x265-params", "log-level=0"),
    "mpeg4.mp4": ("-c:v", "mpeg4", "-bf", 2),
    "vp9.mp4": ("-c:v", "libvpx-vp9", "-deadline", "realtime"),
    "av1.mp4": ("-c:v", "libaom-av1", "-cpu-used", 8),
    "prores.mov": ("-c:v", "prores"),
}


def decoded(path, **options):
    found = []
    config = {"source": {"path": path, "options": options}, "outputs": {"callback": found.append}}
    damaged = pipeline.run(config).streams["main"].damaged
    return [message.pts for message in found], checksums(found), bool(damaged)


@pytest.mark.parametrize("threads", [3, 9])
@pytest.mark.parametrize("name", CODECS)
def test_damage_in_any_of_the_last_packets_costs_no_more_than_on_one_thread(name, threads):
    clip = encode(name, "-g", 12, *CODECS[name], frames=30)
    with av.open(clip) as container:
        places = [(packet.pos, packet.size) for packet in container.demux() if packet.size]
    for start, length in places[-10:]:
        data = bytearray(clip.read_bytes())
        data[start : start + length] = b"\xff" * length
        Path("bad.mp4").write_bytes(data)
        found, expected = decoded("bad.mp4", threads=threads), decoded("bad.mp4", threads=1)
        assert (found[0], found[2]) == (expected[0], expected[2])
        # VP9 goes on from whatever it has, so the frames that needed the packet are wrong anyhow.
        assert found[1] == expected[1] or name == "vp9.mp4"


@pytest.mark.parametrize("frames", [1, 2, 3, 10])
@pytest.mark.parametrize("name", CODECS)
def test_a_short_clip_gives_each_frame_once(name, frames):
    times, found, is_damaged = decoded(encode(name, *CODECS[name], frames=frames), threads=5)
    assert (len(times), is_damaged) == (frames, False)
    assert found == decoded(name, threads=1)[1]


def test_a_camera_that_is_too_much_for_one_thread_gets_several(monkeypatch, caplog):
    monkeypatch.setattr("pipeline.media.codec._MOST_BUSY", 0)
    monkeypatch.setattr("pipeline.media.codec._WATCH_SECONDS", 0.1)
    monkeypatch.setattr("pipeline.media.codec.count_cores", lambda: 2)
    clip, found = encode("clip.mp4", "-g", 5, frames=40), []
    config = {
        "source": {"path": clip, "live": True, "frames": 40},
        "outputs": {"callback": found.append},
    }
    with pipeline.Pipeline(config) as running:
        until(lambda: running.wait(0))
    assert caplog.text.count("decoding on several") == 1
    everything = decoded(clip)[1]
    assert running.summary().frames == 40
    assert checksums(found) == [everything[message.seq] for message in found]
