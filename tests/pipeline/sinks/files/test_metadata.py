"""Tags, chapters and subtitles."""

import os
import re
from pathlib import Path

import pytest

from tests.pipeline.support import command, duration, ffmpeg, inspect

DATE, PLACE = "2021-03-04T05:06:07.000000Z", "+48.8584+002.2945/"
CUES = """1
00:00:00,500 --> 00:00:01,500
Café <i>one</i>

2
00:00:02,000 --> 00:00:03,800
two
"""
CHAPTERS = ";FFMETADATA1\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1\nSTART={n}\nEND={n + 1}\ntitle=Part {n}\n" for n in range(4)
)
PICTURE = ["-f", "lavfi", "-i", "testsrc2=s=64x48:d=4"]
CONTAINERS = ["mp4", "mov", "mkv", "webm"]


def tags(path):
    return {key.lower(): value for key, value in inspect(path)["format"].get("tags", {}).items()}


def cues(path):
    text = ffmpeg("-copyts", "-i", path, "-map", "0:s", "-f", "srt", "-").decode()
    found = re.findall(r"00:00:(\S+) --> 00:00:(\S+)\s+(.*)", text)
    return [(a, b, re.sub("<.*?>", "", words).strip()) for a, b, words in found]


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_date_and_title_are_kept_and_the_place_only_on_request(container):
    given = {"creation_time": DATE, "title": "Día", "location": PLACE, "com.android.model": "P7"}
    options = [word for item in given.items() for word in ("-metadata", "=".join(item))]
    ffmpeg(*PICTURE, *options, "-movflags", "use_metadata_tags", "in.mp4")
    kept = {}
    for level in ("null", "all", "none"):
        name = f"{level}.{container}"
        command("-i", "in.mp4", "--frames", 2, "-o", name, "--set", f"outputs.0.metadata={level}")
        kept[level] = [key for key, value in given.items() if value in tags(name).get(key, "")]
    assert kept == {"null": ["creation_time", "title"], "all": list(given), "none": []}


def test_a_title_that_is_not_utf8_does_not_fail_the_job():
    title = "title=" + os.fsdecode(b"caf\xe9")
    ffmpeg(
        *PICTURE,
        "-f",
        "lavfi",
        "-i",
        "sine=d=4",
        "-metadata",
        title,
        "-metadata:s",
        title,
        "in.mkv",
    )
    command("-i", "in.mkv", "-o", "out.mkv")
    assert tags("out.mkv")["title"] == "caf\ufffd"


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("source", ["in.mp4", "in.mkv"])
def test_chapters_are_cut_with_the_picture(source, container):
    Path("chapters.txt").write_text(CHAPTERS)
    ffmpeg(*PICTURE, "-i", "chapters.txt", "-map_chapters", 1, source)
    log = command("-i", source, "--start", 1.6, "--frames", 25, "-o", f"out.{container}").log
    found = inspect(f"out.{container}")["chapters"]
    assert [(float(c["start_time"]), float(c["end_time"]), c["tags"]["title"]) for c in found] == [
        (0, 0.4, "Part 1"),
        (0.4, 1, "Part 2"),
    ]
    assert "data track" not in log


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    ("source", "codec"), [("in.mp4", "mov_text"), ("in.mkv", "srt"), ("in.mkv", "ass")]
)
def test_text_subtitles_come_along(source, codec, container):
    Path("in.srt").write_text(CUES)
    ffmpeg(*PICTURE, "-i", "in.srt", "-c:s", codec, "-metadata:s:s", "language=fra", source)
    whole, part = f"whole.{container}", f"part.{container}"
    command("-i", source, "-o", whole, "--no-audio")
    assert cues(whole) == [("00,500", "01,500", "Café one"), ("02,000", "03,800", "two")]
    assert inspect(whole)["streams"][1]["tags"]["language"] == "fra"
    command("-i", source, "-o", part, "--start", 1, "--frames", 50)
    assert cues(part) == [("00,000", "00,500", "Café one"), ("01,000", "02,000", "two")]
    assert duration(part) == 2


def test_what_is_left_behind_is_said():
    Path("in.srt").write_text(CUES)
    font = ["-attach", "in.srt", "-metadata:s:t", "mimetype=font/ttf"]
    ffmpeg(*PICTURE, "-i", "in.srt", *font, "in.mkv")
    log = command("-i", "in.mkv", "-o", "out.ts").log
    assert "warning: out.ts cannot hold the source's subtitles" in log
    assert "1 attachment that no output gets" in log
    assert "subtitles, which are not carried" in command("-i", "in.mkv", "-o", "out.y4m").log


def test_hevc_is_tagged_for_apples_players():
    ffmpeg(*PICTURE, "-frames:v", 3, "-c:v", "libx265", "-x265-params", "log-level=0", "in.mkv")
    for codec in ("libx265", "copy"):
        command("-i", "in.mkv", "-o", f"{codec}.mp4", "--codec", codec)
        assert inspect(f"{codec}.mp4")["streams"][0]["codec_tag_string"] == "hvc1"
