"""Images come out as a viewer shows them, or are refused with the true reason."""

from pathlib import Path

import av
import pytest
from PIL import Image

from tests.pipeline.support import collect, command, ffmpeg, refusal
from tests.support import media


def why_refused(path):
    return refusal("-i", path, "-o", "out_%d.png", status=1)


def test_a_tiled_picture_is_refused():
    assert "stored as 5 tiles" in why_refused(media("../faults/media/tiled.avif"))


def test_avif_is_read_unless_it_has_alpha():
    Image.new("RGB", (64, 48), "red").save("plain.avif")
    Image.new("RGBA", (64, 48), (255, 0, 0, 100)).save("alpha.avif")
    assert "keeps its alpha apart" in why_refused("alpha.avif")
    for source in ("plain.avif", {"path": "alpha.avif", "video_stream": 0}):
        assert [message.frame.size for message in collect(source)] == [(64, 48)]


@pytest.mark.parametrize(
    ("mode", "options", "reason"),
    [
        ("RGB", {"compression": "jpeg"}, "JPEG-compressed TIFF"),
        ("L", {"compression": "jpeg"}, "JPEG-compressed TIFF"),
        ("F", {}, "floating-point"),
        ("I", {}, "32-bit"),
    ],
)
def test_a_tiff_that_ffmpeg_gets_wrong_is_refused(mode, options, reason):
    Image.new(mode, (32, 32)).save("in.tif", **options)
    assert reason in why_refused("in.tif")


def test_a_tiffs_other_pages_are_mentioned():
    page = Image.new("RGB", (8, 8), "red")
    page.save("one.tif")
    page.save("two.tif", save_all=True, append_images=[page])
    assert not command("-i", "one.tif", "-o", "one.png", "-q").log
    assert "only the first is read" in command("-i", "two.tif", "-o", "two.png", "-q").log


def test_an_animated_webp_is_read_or_named():
    first, *rest = (Image.new("RGB", (64, 48), color) for color in ("red", "lime", "blue"))
    first.save("in.webp", save_all=True, append_images=rest, duration=100)
    if "webp_anim" in av.codecs_available:
        assert not command("-i", "in.webp", "-o", "out.mp4", "-q").log
        assert len(collect("out.mp4")) == 3
    else:
        assert "animated WebP" in why_refused("in.webp")


def test_an_mp4_without_its_index_says_so():
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=320x240:d=1", "whole.mp4")
    Path("cut.mp4").write_bytes(Path("whole.mp4").read_bytes()[:20_000])
    assert "index (the moov box) is missing" in why_refused("cut.mp4")


def test_each_photo_has_its_own_orientation():
    upright = Image.new("L", (64, 48))
    upright.paste(255, (0, 0, 64, 24))
    for number, (code, angle) in enumerate([(1, 0), (3, 180), (6, 90), (1, 0)], 1):
        exif = Image.Exif()
        exif[274] = code
        upright.rotate(angle, expand=True).save(f"p{number}.jpg", exif=exif)
    corners = [m.frame.planes[0][[4, 44]][:, [4, 60]] > 128 for m in collect("p%d.jpg")]
    assert [found.tolist() for found in corners] == [[[True, True], [False, False]]] * 4


@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif"])
def test_dpi_is_no_pixel_aspect(name):
    Image.new("RGB", (320, 240)).save(name, dpi=(300, 150))
    assert collect(name, width=160)[0].frame.size == (160, 120)


@pytest.mark.parametrize("name", ["in.png", "in.jpg"])
def test_a_stated_pixel_aspect_is(name):
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=320x240,setsar=2", "-frames:v", 1, name)
    assert collect(name, width=160)[0].frame.size == (160, 60)
