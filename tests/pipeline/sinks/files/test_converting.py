"""Each kind of fault that ordinary files have shown, judged as the sweep judges."""

import os
import shutil
import subprocess
import tracemalloc
from dataclasses import replace
from pathlib import Path
from random import Random

import av
import numpy as np
import pytest
from PIL import Image

import pipeline
from pipeline import ConfigError, PipelineError
from pipeline.media import palette
from pipeline.media.audio import AudioWriter
from pipeline.media.codec import Codec
from tests.pipeline.clips import flaws
from tests.pipeline.clips.clip import Clip, Track, make
from tests.pipeline.clips.job import run
from tests.pipeline.clips.rules import Check
from tests.pipeline.clips.viewer import watch
from tests.pipeline.support import collect, command, encode, ffmpeg, inspect, until, write_config

CUES = [(0.2, 3.5, "A sign"), (1.0, 1.5, "Hello"), (2.0, 2.5, "Goodbye")]
COPY = {"codec": "copy"}
HDR = {"pixels": "yuv420p10le", "color": "-color_trc smpte2084 -color_primaries bt2020"}


def sound(codec, rate=48000, layout="stereo"):
    return {"sounds": [Track(codec, rate, layout, 0, 0)]}


def clip(container, codec="libx264", **changes):
    beeps = list(np.cumsum([0.3, 0.55, 0.4, 0.7, 0.35, 0.6, 0.45] * 3))
    plain = Clip(container, codec, "25", 4, 25, "closed", "", "", [], None, CUES, beeps)
    return replace(plain, **changes)


def write_pcm(name, audio):
    """A second of one colour, with the sound of this filter."""
    inputs = ["-f", "lavfi", "-i", "color=s=32x24", "-f", "lavfi", "-i", audio]
    ffmpeg(*inputs, "-t", 1, "-c:a", "pcm_s16le", name)


def convert(source, flaw, extension, part=(), seed=0, **keys):
    """Returns the check, which has found no fault, and the warnings."""
    name, part = f"in.{source.container}", dict(part)
    reference, output = flaw(source, name, Random(seed)), {"file": f"out0/a.{extension}", **keys}
    error, warnings = run({"source": {"path": name, **part}, "outputs": [output]})
    assert error is None
    check = Check(watch(reference or name), part, output, warnings, is_made=True)
    assert list(check.faults()) == []
    return check, warnings


@pytest.mark.parametrize(
    ("source", "flaw", "extension", "keys"),
    [
        (clip("mkv"), flaws.aspect, "mkv", COPY),
        (clip("avi", "huffyuv"), flaws.none, "mkv", COPY),
        (clip("avi", "mpeg4", reordering="open", **sound("pcm_s16le")), flaws.none, "mkv", COPY),
        (clip("mov", "prores_ks"), flaws.none, "mov", COPY),
        (clip("mp4", "libx265"), flaws.dolby_vision, "mp4", COPY),
        (clip("mp4"), flaws.sphere, "mp4", COPY),
        (clip("mp4"), flaws.sphere, "mkv", {}),
        (clip("mp4", keyframes=250, **sound("aac")), flaws.edit_list, "mp4", COPY),
        (clip("mp4", "mpeg4"), flaws.none, "ts", COPY),
        (clip("nut", reordering="none"), flaws.none, "h264", COPY),
        (clip("mp4"), flaws.new_header, "mp4", COPY | {"segment": 3}),
        (clip("ts", "mpeg2video"), flaws.captions, "mp4", {}),
        (clip("mov", seconds=6), flaws.caption_track, "mp4", {}),
        (clip("mkv", subtitles="srt"), flaws.none, "mp4", {}),
        (clip("mkv", subtitles="ass"), flaws.none, "mp4", {"segment": 1}),
        (clip("mkv", subtitles="srt"), flaws.none, "mkv", COPY | {"segment": 1}),
        (clip("mkv", **sound("pcm_s16le")), flaws.wobble, "mp4", {}),
        (clip("mkv", **sound("aac")), flaws.wobble, "mp4", {}),
        (clip("mkv", **sound("truehd")), flaws.none, "mkv", {}),
        (clip("flv", **sound("libmp3lame", 11025)), flaws.none, "mp4", {}),
        (clip("mov", **sound("pcm_s16le", layout="4.0")), flaws.none, "mp4", {}),
        (clip("ts", **sound("ac3")), flaws.none, "mp4", {"segment": 2}),
        (clip("mkv", rate="30000/1001"), flaws.none, "mp4", COPY),
        (clip("mkv", rate="2", pause=(1.7, 7200)), flaws.none, "mkv", {}),
    ],
    ids=lambda value: getattr(value, "__name__", None) or getattr(value, "codec", None),
)
def test_it_arrives_whole_and_with_no_warning(source, flaw, extension, keys):
    assert convert(source, flaw, extension, **keys)[1] == []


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


@pytest.mark.parametrize(
    ("source", "flaw", "extension", "keys", "words"),
    [
        (clip("ts", **sound("aac")), flaws.new_sound, "mp4", {}, "mixed from 5.1 to stereo"),
        (clip("ts", **sound("ac3")), flaws.second_programme, "mp4", {}, "another programme"),
        (clip("mp4"), flaws.second_video, "mp4", {}, "1 more video stream"),
        (clip("mp4", "libx265"), flaws.dolby_vision, "mp4", {}, "loses the source's Dolby Vision"),
        (clip("mp4"), flaws.rotation, "ts", COPY, "cannot hold the source's rotation"),
        (clip("mp4"), flaws.aspect, "ts", COPY, "cannot hold the source's pixel aspect"),
        (clip("mp4", keyframes=250), flaws.edit_list, "mkv", COPY, "edit list hides"),
        (clip("ts", "mpeg2video"), flaws.captions, "mp4", {"max_fps": 5}, "closed captions"),
        (clip("mov", "qtrle", pixels="argb"), flaws.none, "mp4", {}, "alpha is laid on black"),
        (clip("mp4", **sound("aac")), flaws.none, "gif", {}, "cannot hold the source's sound"),
    ],
)
def test_a_loss_is_named(source, flaw, extension, keys, words):
    assert any(words in line for line in convert(source, flaw, extension, **keys)[1])


@pytest.mark.parametrize(
    ("source", "flaw", "keys", "words"),
    [
        (clip("mp4", "libx265"), flaws.dolby_vision_alone, {}, "Dolby Vision profile 5"),
        (clip("avi"), flaws.none, COPY, "in which order its frames are shown"),
        (clip("mov", "qtrle"), flaws.none, COPY, "try mov or no codec: copy"),
        (clip("mp4", **sound("aac")), flaws.none, {"audio": [1]}, r"track 1, but .* only \[0\]"),
        (clip("mp4"), flaws.none, {"subtitles": [0]}, "has none to carry"),
        (clip("mp4"), flaws.none, {"audio_codec": "libx264"}, "not an audio encoder"),
        (clip("mp4"), flaws.none, {"audio_codec": "nothing"}, "has no encoder"),
        (
            clip("mkv", **sound("dca")),
            flaws.none,
            {"audio_codec": "copy", "container": "webm"},
            "dts",
        ),
    ],
)
def test_what_is_refused_is_refused_by_a_check(source, flaw, keys, words):
    flaw(source, name := f"in.{source.container}", Random(0))
    config = {"source": name, "outputs": {"file": "out.mkv", **keys}}
    with pytest.raises(PipelineError, match=words) as caught:
        pipeline.run(config)
    status = 1 + isinstance(caught.value, ConfigError)
    log = command(write_config(Path("c.yaml"), config), "--check", status=status).log
    assert str(caught.value).partition(": ")[2][-20:] in log
    assert not list(Path().glob("*out*"))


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


def test_metadata_none_keeps_no_title():
    make(clip("mkv", **sound("aac")), "in.mkv", "-metadata:s", "title=Bedroom")
    pipeline.run({"source": "in.mkv", "outputs": {"file": "a.mkv", "metadata": "none"} | COPY})
    assert b"Bedroom" not in Path("a.mkv").read_bytes()
    assert inspect("a.mkv")["streams"][1]["tags"]["language"] == "eng"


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


def test_turning_a_picture_changes_no_guess_about_its_colour():
    flat = encode("flat.mp4", size="1024x576", frames=1)
    ffmpeg("-i", flat, "-c", "copy", "-metadata:s:v", "rotate=90", "turned.mp4")
    assert {collect(name)[0].frame.color.matrix for name in (flat, "turned.mp4")} == {"bt601"}


@pytest.mark.parametrize("name", ["out.png", "out.jpg", "out.gif"])
def test_wide_primaries_are_converted_for_an_image(name):
    wide = "zscale=min=gbr:tin=bt709:pin=bt709:m=2020_ncl:p=bt2020:t=bt709:r=tv,format=yuv420p"
    green = ["-f", "lavfi", "-i", "color=0x30c040:s=64x48:d=0.04,format=rgb24", "-vf", wide]
    ffmpeg(*green, "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "in.mp4")
    assert "warning" not in command("-i", "in.mp4", "-o", name).log
    with Image.open(name) as image:
        assert image.convert("RGB").getpixel((9, 9)) == pytest.approx((48, 192, 64), abs=12)
    assert "scale.primaries: bt709" in command("-i", "in.mp4", "-o", "out.y4m", "-q").log


@pytest.mark.parametrize("pixels", [1 << 24, 20_000])
def test_a_gif_is_as_good_as_ffmpegs_two_passes(pixels, monkeypatch):
    monkeypatch.setattr(palette, "_MOST_PIXELS", pixels)
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "mandelbrot=96x64",
        "-frames",
        20,
        "-pix_fmt",
        "rgb24",
        "-c:v",
        "png",
        "in.mov",
    )
    ffmpeg("-i", "in.mov", "-vf", "split[a][b];[a]palettegen[p];[b][p]paletteuse", "best.gif")
    pipeline.run({"source": "in.mov", "outputs": {"file": "out.gif"}})
    true, best, ours = (
        np.frombuffer(ffmpeg("-i", name, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"), np.uint8)
        for name in ("in.mov", "best.gif", "out.gif")
    )
    assert abs(ours - true.astype(int)).mean() < 1.25 * abs(best - true.astype(int)).mean()


@pytest.mark.parametrize("output", ["out/{stem}.mp4", "out/{stem}_%d.png"])
def test_a_batchs_output_is_on_the_disk_before_it_is_named(output, monkeypatch):
    from pipeline.batch.jobs import plan_batch
    from pipeline.batch.worker import run_job
    from pipeline.config import load_config

    synced, named, fsync, rename = set(), [], os.fsync, Path.replace
    monkeypatch.setattr(os, "fsync", lambda file: synced.add(os.fstat(file).st_ino) or fsync(file))
    monkeypatch.setattr(
        Path,
        "replace",
        lambda old, new: named.append(old.stat().st_ino in synced) or rename(old, new),
    )
    Path("in").mkdir()
    encode("in/a.mp4", frames=2)
    ((_, job),) = plan_batch(load_config({"source": "in", "outputs": {"file": output}}), False).jobs
    run_job(job, wants_rows=False)
    assert named == [True] * (1 + output.endswith(".png"))


@pytest.mark.parametrize("name", ["out/a.y4m", "out/%d.png"])
def test_a_job_does_not_name_the_work_of_another(name, start):
    def begin():
        job = start("-i", "-", "-o", name, stdin=subprocess.PIPE, bufsize=0)
        job.stdin.write(b"YUV4MPEG2 W64 H48 F25:1 C420\n" + (b"FRAME\n" + bytes(64 * 72)) * 3)
        until(lambda: list(Path().glob("out/.*partial/2")) or sizes() > 3 * 64 * 72)
        return job

    def sizes():
        return sum(path.stat().st_size for path in Path().glob("out/.*partial") if path.is_file())

    first = begin()
    shutil.rmtree("out")
    second = begin()
    first.stdin.close()
    first.ends(1)
    assert "removed while it was being written" in first.log
    second.stdin.close()
    second.ends(0)
    assert len(collect(name)) == 3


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


@pytest.mark.parametrize(
    ("second", "flaw", "keys", "words"),
    [
        (clip("mp4"), flaws.rotation, COPY, "cannot follow a change of the source's rotation"),
        (clip("mp4", **HDR), flaws.none, COPY, "cannot follow a change of the source's colour"),
        (clip("mp4", **HDR), flaws.none, {"scale": {"tone_map": False}}, "change between HDR"),
    ],
)
def test_a_join_says_what_a_later_file_loses(second, flaw, keys, words, caplog):
    flaw(second, "b.mp4", Random(0))
    source = {"join": [make(clip("mp4"), "a.mp4"), "b.mp4"]}
    pipeline.run({"source": source, "outputs": {"file": "out.mp4", **keys}})
    assert words in caplog.text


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


def test_a_program_that_feeds_a_job_gets_each_frame_back_at_once(start):
    words = ["-i", "-", "-o", "-", "--set", "outputs.0.container=h264"]
    job = start(*words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    job.stdin.write(b"YUV4MPEG2 W64 H48 F25:1 C420\nFRAME\n" + bytes(64 * 72))
    assert job.stdout.read(4) == b"\0\0\0\1"


@pytest.mark.parametrize("container", ["mp4", "mkv"])
def test_standard_output_that_appends_is_written_as_a_pipe_is(container):
    with Path(name := f"out.{container}").open("ab") as file:
        words = ["-o", "-", "--set", f"outputs.0.container={container}"]
        command("-i", encode("in.mp4"), *words, stdout=file)
    assert (len((seen := watch(name)).times), seen.complaints) == (20, "")


def test_a_gif_can_be_copied_and_takes_no_codec_from_the_flag():
    command("-i", encode("in.mp4"), "--codec", "mpeg4", "-o", "a.gif", "-o", "a.mkv")
    command("-i", "a.gif", "--codec", "copy", "-o", "b.gif")
    assert watch("b.gif").sums == watch("a.gif").sums
