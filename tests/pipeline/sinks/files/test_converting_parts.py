"""Parts of a clip, and flaws in its timing."""

from pathlib import Path
from random import Random

import av
import numpy as np
import pytest

import pipeline
from pipeline.media.codec import Codec
from tests.pipeline.clips import flaws
from tests.pipeline.clips.cases import COPY, HDR, clip, convert, sound
from tests.pipeline.clips.viewer import watch
from tests.pipeline.support import collect, encode


@pytest.mark.parametrize(
    ("source", "flaw", "part", "keys"),
    [
        *((clip("mkv", hold=(0.5, 3), **sound("flac")), flaws.none, part, keys)
          for part in ({"end": 2}, {"start": 1, "end": 3.5}, {"start": 1, "end": 2})
          for keys in ({}, {"fps": 25}, COPY)),
        (clip("mkv", subtitles="srt", keyframes=5), flaws.none, {"start": 3, "end": 3.3}, {}),
        (clip("mp4"), flaws.new_header, {"start": 6.5}, {}),
        (clip("mp4"), flaws.new_header, {"start": 6.5}, COPY),
        (clip("mp4", reordering="none"), flaws.stray, {"end": 3.9}, {}),
        (clip("mkv", **sound("mp2")), flaws.early_sound, {"start": 2.2, "end": 3}, {}),
        (clip("mkv", **sound("mp2")), flaws.late_sound, {"start": 2.2, "end": 3}, COPY),
        (clip("ts", "libx265", reordering="leading"), flaws.none, {"start": 1.5}, COPY),
    ],
)  # fmt: skip
def test_a_part_has_all_that_is_on_show(source, flaw, part, keys):
    assert convert(source, flaw, "mp4", part, seed=5, **keys)[1] == []


def test_late_damage_is_decoded_again_from_a_late_keyframe(monkeypatch):
    path, calls, decode = (
        encode("in.mp4", "-g", 25, "-sc_threshold", 0, frames=1000),
        [],
        Codec.decode,
    )
    with av.open(path) as container:
        last = [packet.pos for packet in container.demux() if packet.is_keyframe][-1]
    with path.open("r+b") as file:
        file.seek(last)
        file.write(b"\xff" * 4)
    whole = {message.pts: message.frame.tobytes() for message in pipeline.frames(path)}
    monkeypatch.setattr(Codec, "decode", lambda self, p: calls.append(p) or decode(self, p))
    part = list(pipeline.frames(path, max_fps=1))
    assert len(part) >= 39
    assert all(whole[message.pts] == message.frame.tobytes() for message in part)
    assert 0 < len(calls) < 200


@pytest.mark.parametrize(
    ("source", "flaw", "part"),
    [
        (clip("mp4", **HDR), flaws.none, {"start": 2.5}),
        (clip("mp4", **HDR), flaws.edit_list, {"keyframes_only": True}),
        (clip("mp4"), flaws.rotation, {"decoder": "h264"}),
        (clip("mp4"), flaws.decoding_times, {"start": 1.1, "end": 3}),
        (clip("avi", reordering="open"), flaws.none, {"keyframes_only": True}),
        (clip("h264", reordering="open"), flaws.none, {"keyframes_only": True, "start": 0.5}),
    ],
)
def test_a_parts_frames_are_those_of_the_whole(source, flaw, part):
    flaw(source, name := f"in.{source.container}", Random(0))
    whole, found = (
        {m.pts: m.frame.tobytes() for m in collect({"path": name, **keys}, format="rgb24")}
        for keys in ({}, part)
    )
    assert sorted(whole) == list(whole)
    assert found
    assert found.items() <= whole.items()


@pytest.mark.parametrize("frames", [0, 2])
def test_packets_of_an_avi_that_give_no_frame_move_no_other(frames):
    data = bytearray(encode("in.avi", "-bf", frames, "-g", 250, frames=60).read_bytes())
    with av.open("in.avi") as container:
        victim = [packet for packet in container.demux() if packet.size][31]
        at = data.index(bytes(victim))
    data[at : at + victim.size] = bytes(victim.size)
    Path("in.avi").write_bytes(data)
    times = [message.pts for message in collect("in.avi")]
    assert len(times) < 60
    assert times[-20:] == pytest.approx(np.arange(40, 60) / 25)


@pytest.mark.parametrize(("leaping", "length"), [(1, 2), (10, 86402)])
def test_a_leap_of_a_day_at_the_end(leaping, length, caplog):
    leap = f"setpts='PTS+gte(N,{50 - leaping})*86400/TB'"
    encode("in.mkv", "-vf", leap, "-vsync", "passthrough", "-bf", 0, frames=50)
    pipeline.run({"source": "in.mkv", "outputs": [{"file": "a.mkv"}, {"file": "b.mp4"}]})
    assert watch("a.mkv").end == pytest.approx(length, abs=0.01)
    assert len(watch("b.mp4").times) == 50
    assert (
        "stray timestamp" if leaping == 1 else "b.mp4 cannot hold so long a pause"
    ) in caplog.text


@pytest.mark.parametrize(("at", "is_crossed"), [(1.02, False), (1.15, True)])
def test_a_pause_of_hours_keeps_the_order_of_a_copy_in_mp4(at, is_crossed):
    source = clip("mkv", rate="24000/1001", pause=(at, 7200))
    _, warnings = convert(source, flaws.none, "mp4", **COPY)
    assert ["so long a pause" in line for line in warnings] == [True] * is_crossed


def test_a_segments_held_frame_moves_none_that_is_decoded_after_it():
    source = clip("mov", "libx265", rate="2", seconds=6, keyframes=5, reordering="leading")
    assert len(convert(source, flaws.none, "mp4", segment=2, **COPY)[0].files) == 3
