"""What a converted clip keeps, what it is warned of losing, and what is refused."""

from pathlib import Path
from random import Random

import pytest

import pipeline
from pipeline import ConfigError, PipelineError
from tests.pipeline.clips import flaws
from tests.pipeline.clips.cases import COPY, HDR, clip, convert, sound
from tests.pipeline.clips.clip import make
from tests.pipeline.support import collect, command, encode, ffmpeg, inspect, write_config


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


def test_metadata_none_keeps_no_title():
    make(clip("mkv", **sound("aac")), "in.mkv", "-metadata:s", "title=Bedroom")
    pipeline.run({"source": "in.mkv", "outputs": {"file": "a.mkv", "metadata": "none"} | COPY})
    assert b"Bedroom" not in Path("a.mkv").read_bytes()
    assert inspect("a.mkv")["streams"][1]["tags"]["language"] == "eng"


def test_turning_a_picture_changes_no_guess_about_its_colour():
    flat = encode("flat.mp4", size="1024x576", frames=1)
    ffmpeg("-i", flat, "-c", "copy", "-metadata:s:v", "rotate=90", "turned.mp4")
    assert {collect(name)[0].frame.color.matrix for name in (flat, "turned.mp4")} == {"bt601"}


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
