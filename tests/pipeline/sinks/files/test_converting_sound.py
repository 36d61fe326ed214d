"""The sound of converted clips."""

import shutil
import tracemalloc
from pathlib import Path

import av
import numpy as np
import pytest

import pipeline
from pipeline import ConfigError
from pipeline.media.audio import AudioWriter
from tests.pipeline.clips import flaws
from tests.pipeline.clips.cases import COPY, clip, convert, sound, write_pcm
from tests.pipeline.clips.clip import Track, make
from tests.pipeline.clips.job import run
from tests.pipeline.clips.rules import Check
from tests.pipeline.clips.viewer import RATE, watch
from tests.pipeline.support import command, ffmpeg, inspect


def test_tracks_are_chosen_and_encoded_as_asked():
    tracks = [Track("aac", 48000, "mono", 0, 0), Track("flac", 44100, "stereo", 0, 0)]
    source = clip("mkv", sounds=tracks, subtitles="srt")
    keys = {"audio": [1, 0], "audio_codec": "mp3", "audio_bitrate": "48k", "subtitles": False}
    check, _ = convert(source, flaws.none, "mkv", **keys)
    found = [(s.stream["codec_name"], s.stream["bit_rate"]) for s in check.files[0].sounds]
    assert found == [("mp3", "48000")] * 2
    assert [s.stream["channels"] for s in check.files[0].sounds] == [2, 1]
    command("-i", "in.mkv", "--no-subtitles", "--no-audio", "-o", "bare.mkv")
    assert len(inspect("bare.mkv")["streams"]) == 1


@pytest.mark.parametrize(
    "source", [clip("wmv", "wmv2", **sound("wmav2")), clip("mp4", **sound("aac"))]
)
def test_sound_that_is_encoded_is_there_from_the_cut_on(source):
    check, _ = convert(source, flaws.none, "mkv", {"start": 1.6}, audio_codec="pcm_s16le")
    samples = np.concatenate([part for _, part in check.files[0].sounds[0].parts])
    assert min(abs(samples[at : at + 40]).max() for at in range(40, 800, 40)) > 0.1


def test_lossless_sound_keeps_its_samples():
    make(clip("mov", **sound("pcm_s24be", 44100)), "in.mov")
    pipeline.run({"source": "in.mov", "outputs": {"file": "out.mkv", "audio_codec": "flac"}})
    before, after = (
        ffmpeg("-i", name, "-vn", "-f", "s24le", "-") for name in ("in.mov", "out.mkv")
    )
    assert hash(before) == hash(after)


def test_the_last_guard_finds_sound_that_has_gone_astray(monkeypatch, caplog):
    make(clip("mp4", **sound("aac")), "in.mp4")
    push = AudioWriter.push
    monkeypatch.setattr(AudioWriter, "push", lambda s, p: () if 1 < p.time < 2 else push(s, p))
    pipeline.run({"source": "in.mp4", "outputs": {"file": "out.mp4"}})
    assert "out.mp4 has an unexplained gap: its sound 0 lacks 1.0 s" in caplog.text


@pytest.mark.parametrize("keys", [{}, COPY | {"segment": 50}])
def test_memory_is_flat_when_sound_is_stored_first(keys):
    def peak(seconds):
        inputs = ["-f", "lavfi", "-i", "color=s=32x24:r=1", "-f", "lavfi", "-i", "sine=r=48000"]
        apart = ["-max_interleave_delta", 0, "-audio_preload", 2_000_000_000, "-bf", 0, "-g", 10]
        ffmpeg(*inputs, "-t", seconds, "-c:a", "mp2", "-b:a", "32k", *apart, "-y", "in.mkv")
        shutil.rmtree("out", ignore_errors=True)
        tracemalloc.start()
        pipeline.run({"source": "in.mkv", "outputs": {"file": "out/a.mkv", **keys}})
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        packets = 0
        for path in Path("out").glob("a*"):
            with av.open(path) as container:
                packets += sum(bool(packet.size) for packet in container.demux(audio=0))
        assert packets / (48000 / 1152) == pytest.approx(seconds, abs=0.1)
        return found

    peak(5)  # which imports all that is needed
    assert peak(300) < peak(100) + 300_000  # 200 s of packets would take ten times that


@pytest.mark.parametrize("extension", ["webm", "mp4"])
@pytest.mark.parametrize("layout", ["2.1", "3.1", "4.1", "5.0", "quad", "5.1(side)", "6.1", "7.1"])
def test_each_speaker_keeps_its_sound(layout, extension):
    def pitches(name):
        own = av.AudioLayout(inspect(name)["streams"][1].get("channel_layout", layout))
        samples = np.frombuffer(ffmpeg("-i", name, "-vn", "-f", "f32le", "-"), "<f4")
        rows = samples.reshape(-1, own.nb_channels)[4800:28800].T
        found = [2 * abs(np.fft.rfft(row)).argmax() for row in rows if row.std() > 0.1]
        names = [c.name for c, row in zip(own.channels, rows, strict=True) if row.std() > 0.1]
        return {name.replace("S", "B"): pitch for name, pitch in zip(names, found, strict=True)}

    count = av.AudioLayout(layout).nb_channels
    tones = "|".join(f"sin(2*PI*{40 + 10 * number}*t)/2" for number in range(count))
    write_pcm("in.nut", f"aevalsrc={tones}:s=48000:c={layout}")
    ffmpeg("-i", "in.nut", "-c:v", "copy", "-channel_layout", layout, "-c:a", "wavpack", "in.mkv")
    pipeline.run({"source": "in.mkv", "outputs": {"file": f"out.{extension}"}})
    before, after = pitches("in.mkv"), pitches(f"out.{extension}")
    assert sorted(after.values()) == sorted(before.values())
    assert all(after[name] == before[name] for name in {"FL", "FR", "FC", "LFE"} & before.keys())


def test_many_channels_without_a_layout_are_mixed_down(caplog):
    write_pcm("in.mkv", "aevalsrc=" + "0|" * 8 + "0.5")
    pipeline.run({"source": "in.mkv", "outputs": {"file": "out.mp4"}})
    assert "mixed from 9 channels to 7.1" in caplog.text
    assert max(abs(part).max() for _, part in watch("out.mp4").sounds[0].parts) > 0.01


def test_a_bit_rate_changes_no_channels():
    make(clip("mp4", **sound("aac", layout="mono")), "in.mp4")
    with pytest.raises(ConfigError, match="refuses that audio_bitrate for mono"):
        pipeline.run({"source": "in.mp4", "outputs": {"file": "a.webm", "audio_bitrate": "320k"}})


def test_the_seams_of_a_join_do_not_add_up():
    make(clip("mp4", seconds=1, **sound("aac")), "in.mp4")
    pipeline.run({"source": {"join": ["in.mp4"] * 20}, "outputs": {"file": "out.mp4"} | COPY})
    heard = ffmpeg("-i", "out.mp4", "-vn", "-ac", 1, "-f", "u8", "-")
    assert len(heard) / 48000 == pytest.approx(20, abs=0.1)  # a packet at each would be 0.4


@pytest.mark.parametrize("keys", [{}, {"segment": 3}, {"audio_codec": "pcm_s24le"}], ids=str)
def test_a_gap_in_uncompressed_sound_moves_nothing_in_mov(keys):
    source = clip("mkv", gap=(0.9, 2.1), **sound("pcm_s16le"))
    check, _ = convert(source, flaws.none, "mov", **keys)
    heard = sum(len(part) for file in check.files for _, part in file.sounds[0].parts)
    assert heard / RATE == pytest.approx(4, abs=0.03)


@pytest.mark.parametrize("container", ["mpg", "ts", "mkv"])
def test_a_segment_has_the_sound_that_is_stored_after_its_video(container):
    source = clip(container, "mpeg2video", keyframes=5, reordering="none", **sound("mp2"))
    flaw = flaws.late_sound if container == "mkv" else flaws.none
    check, _ = convert(source, flaw, "mkv", seed=1, segment=1, **COPY)
    assert [file.times[0] for file in check.files] == pytest.approx([0] * 4, abs=0.05)


@pytest.mark.parametrize(
    ("track", "filters", "part", "keys"),
    [
        (Track("pcm_s16le", 48000, "mono", 1.3, 0), "anull", {}, {"segment": 2}),
        (
            Track("pcm_s16le", 48000, "mono", 0, 0),
            "asetnsamples=24000",
            {"start": 0.3},
            {"segment": 2},
        ),
        (
            Track("pcm_s16le", 48000, "mono", 0, 0),
            "aresample=50000,asetrate=48000,asetpts=N/50000/TB",
            {},
            {},
        ),
    ],
)
def test_uncompressed_sound_is_in_step_in_mov(track, filters, part, keys):
    make(clip("mkv", sounds=[track]), "plain.mkv")
    ffmpeg("-i", "plain.mkv", "-c:v", "copy", "-af", filters, "-c:a", "pcm_s16le", "in.mkv")
    output = {"file": "out0/a.mov", **keys}
    assert run({"source": {"path": "in.mkv", **part}, "outputs": [output]}) == (None, [])
    assert list(Check(watch("plain.mkv"), part, output, []).faults()) == []


def test_a_segment_begins_with_its_picture_when_the_sound_has_ended():
    source = clip("mp4", seconds=6, sounds=[Track("aac", 48000, "mono", 0, 4.5)])
    check, _ = convert(source, flaws.none, "mkv", segment=3, **COPY)
    assert [float(file.video["start_time"]) for file in check.files] == pytest.approx(
        [0, 0], abs=0.1
    )
