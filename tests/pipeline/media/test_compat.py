"""What differs between PyAV's versions. CI runs these on both."""

import os
from pathlib import Path

import pytest

from tests.pipeline.support import collect, command, encode, ffmpeg_frames, pixels


@pytest.mark.parametrize("name", ["clip.mkv", "clip.avi", "clip.mp4"])
def test_metadata_that_is_not_utf8(name):
    title = "title=" + os.fsdecode("Пожалуйста".encode("cp1251"))
    assert len(collect(encode(name, "-metadata", title, "-metadata:s", title))) == 20


def test_options_that_the_decoder_lacks_are_not_shown():
    options = "source.options={headers: 'Cookie: s3cret', skip_frame: nokey}"
    result = command("-i", encode("clip.mkv", "-g", 10), "--set", options, "-o", "-", "-q")
    assert (result.log, len(result.stdout)) == ("", 2 * 64 * 48 * 3 // 2)


@pytest.mark.parametrize("siting", ["left", "center", "topleft"])
def test_a_stated_chroma_siting_is_believed(siting):
    clip = encode("clip.mp4", "-chroma_sample_location", siting, frames=1)
    assert collect(clip)[0].frame.color.siting == siting


def test_a_containers_crop_is_applied():
    data = encode("plain.mkv", "-vf", "setsar=0", "-write_crc32", 0, frames=2).read_bytes()
    unknown_unit, crop_bottom_by_12 = bytes.fromhex("54b28104"), bytes.fromhex("54aa810c")
    Path("clip.mkv").write_bytes(data.replace(unknown_unit, crop_bottom_by_12, 1))
    expected = ffmpeg_frames("plain.mkv", (64, 36), "yuv420p", "-vf", "crop=64:36:0:0")
    assert pixels(collect("clip.mkv")) == pixels(expected)
