"""HDR, profiles, alpha and matrices, from the source to the output."""

import io
import os
import pickle
import struct

import av
import numpy as np
import pytest
from PIL import Image, ImageCms

import pipeline
from pipeline.core.color_metadata import NO_COLOR_METADATA
from pipeline.media.side_data import color_metadata
from scaler import Preprocessor, resize
from tests.pipeline.daemon.support import fetch
from tests.pipeline.support import (
    collect,
    command,
    encode,
    ffmpeg,
    free_port,
    pixels,
    probe,
    refusal,
    until,
)
from tests.support import media

DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50)"


def hdr10(light=":max-cll=600,400"):
    settings = "log-level=0:colorprim=bt2020:transfer=smpte2084:colormatrix=bt2020nc"
    source = ["-f", "lavfi", "-i", "testsrc2=s=128x96:d=0.1", "-pix_fmt", "yuv420p10le"]
    ffmpeg(
        *source,
        "-c:v",
        "libx265",
        "-x265-params",
        f"{settings}:master-display={DISPLAY}{light}",
        "in.mp4",
    )
    return "in.mp4"


def static_metadata(path):
    with av.open(path) as container:
        return color_metadata(next(container.decode(video=0)))


@pytest.mark.parametrize("codec", ["libx264", "libx265", "libsvtav1"])
def test_hdr10s_metadata_survives(codec):
    command("-i", hdr10(), "--width", 96, "--codec", codec, "-o", "out.mp4")
    (points, least, most), light, *_ = static_metadata("out.mp4")
    assert points == pytest.approx([0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329], abs=1e-4)
    assert (least, most, light) == (pytest.approx(0.005, abs=1e-4), 4000, (600, 400))
    assert probe("out.mp4")["color_transfer"] == "smpte2084"


def test_eight_bits_are_tone_mapped_and_tagged_so():
    assert not command("-i", hdr10(), "--format", "yuv420p", "-o", "out.mp4", "-q").log
    tags = [probe("out.mp4")[f"color_{key}"] for key in ("space", "transfer", "primaries")]
    assert (tags, static_metadata("out.mp4")) == (["bt709"] * 3, NO_COLOR_METADATA)


@pytest.mark.parametrize(("light", "peak"), [(":max-cll=600,400", 600), ("", 4000)])
def test_the_peak_comes_from_the_metadata(light, peak):
    source = collect(hdr10(light))[0].frame
    expected = resize(source, out_format="rgb24", tone_map=True, peak_nits=peak)
    assert collect("in.mp4", format="rgb24")[0].frame.tobytes() == expected.tobytes()
    plain = collect("in.mp4", format="rgb24", tone_map=False)[0].frame
    assert plain.tobytes() == resize(source, out_format="rgb24").tobytes()


def test_what_becomes_of_hdr_is_said():
    outputs = [word for name in ("a.jpg", "b.png", "c.mp4") for word in ("-o", name)]
    log = command("-i", hdr10(), "--frames", 1, *outputs).log
    assert "tone-mapping HDR for a.jpg" in log
    assert "warning: b.png cannot say that it is HDR" in log
    assert "c.mp4 will be H.264 in yuv420p10le, which few players take; --format yuv420p" in log
    assert command("-i", "in.mp4", "--codec", "ffv1", "-o", "e.mkv", "-q").log == ""
    assert static_metadata("e.mkv").light == (600, 400)
    words = ["--codec", "mpeg2video", "--set", "scale.tone_map=false", "-o", "f.ts", "-q"]
    assert "f.ts loses HDR10's metadata" in command("-i", "in.mp4", *words).log


def test_a_phone_clip_comes_out_upright_and_in_sdr():
    clip = media("../faults/media/phone_hlg.mov")
    command("-i", clip, "--size", "360p", "--fit", "inside", "--format", "yuv420p", "-o", "a.mp4")
    assert [probe("a.mp4")[key] for key in ("width", "height", "color_transfer")] == [
        360,
        640,
        "bt709",
    ]


@pytest.mark.parametrize("source", ["in.jpg", "in.png"])
@pytest.mark.parametrize("padding", [0, 100_000])
def test_an_icc_profile_survives(source, padding):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    profile = profile.replace("sRGB".encode("utf-16-be"), "wide".encode("utf-16-be"))
    profile = struct.pack(">I", len(profile) + padding) + profile[4:] + bytes(padding)
    Image.new("RGB", (64, 64), (220, 60, 50)).save(source, icc_profile=profile)
    log = command(
        "-i", source, "--width", 32, "-o", "a.jpg", "-o", "b.png", "-o", "c.bmp", "-q"
    ).log
    for name in ("a.jpg", "b.png"):
        with Image.open(name) as image:
            assert image.info["icc_profile"] == profile
            assert image.getpixel((8, 8)) == pytest.approx((220, 60, 50), abs=3)
    assert log.startswith("warning: c.bmp cannot hold the source's ICC profile")
    assert len(log.splitlines()) == 1


def half_clear():
    image = Image.new("RGBA", (64, 64), (0, 255, 0, 0))
    image.paste((255, 0, 0, 255), (0, 0, 16, 64))
    image.paste((0, 0, 0, 128), (16, 0, 40, 64))
    image.save("in.png")
    return "in.png"


def row(message):
    return message.frame.planes[0][30, [4, 28, 60]].astype(int)


@pytest.mark.parametrize("codec", ["libvpx-vp9", "libvpx"])
def test_webms_alpha_is_kept(codec):
    ffmpeg("-i", half_clear(), "-c:v", codec, "-auto-alt-ref", 0, "-pix_fmt", "yuva420p", "in.webm")
    for source in ("in.webm", "in.png"):
        command("-i", source, "-o", "out.webm", "--overwrite")
        assert row(collect("out.webm", format="rgba")[0])[:, 3] == pytest.approx(
            [255, 128, 0], abs=3
        )


@pytest.mark.parametrize("format", ["rgba", "gbrap16le", "yuva420p", "yuva444p10le", "pal8"])
@pytest.mark.parametrize("premultiply", [False, True])
def test_without_alpha_a_picture_is_laid_on_the_background(format, premultiply):
    if format == "pal8":
        with Image.open(half_clear()) as image:
            image.quantize().save(source := "palette.png")
    else:
        ffmpeg("-i", half_clear(), "-c:v", "ffv1", "-pix_fmt", format, source := "in.mkv")
    options = {"format": "rgb24", "premultiply": premultiply}
    on_white = [[255, 0, 0], [127, 127, 127], [255, 255, 255]]
    assert np.abs(row(collect(source, background="white", **options)[0]) - on_white).max() <= 3
    assert row(collect(source, **options)[0])[1:].max() <= 2


def test_a_raw_dumps_fourth_byte_is_not_alpha():
    np.full((2, 2, 4), (10, 20, 30, 0), np.uint8).tofile("dump_2x2.rgba")
    assert collect("dump_2x2.rgba", format="rgb24")[0].frame.tobytes() == bytes([10, 20, 30] * 4)


def test_deep_yuv_with_alpha_keeps_its_depth_and_obeys_matrix():
    ramp = "nullsrc=s=800x16:d=0.04,format=yuva444p10le,geq=lum=100+X:cb=400:cr=700:a=1023"
    for format in ("yuva444p10le", "yuv444p10le"):
        ffmpeg(
            "-f",
            "lavfi",
            "-i",
            ramp,
            "-pix_fmt",
            format,
            "-c:v",
            "prores_ks",
            "-profile:v",
            4,
            f"{format}.mov",
        )
    assert len(np.unique(collect("yuva444p10le.mov")[0].frame.planes[0])) > 700
    with_alpha, without = (
        collect({"path": f"{name}.mov", "matrix": "bt709"}, format="rgb24")[0].frame.tobytes()
        for name in ("yuva444p10le", "yuv444p10le")
    )
    assert with_alpha == without


@pytest.mark.parametrize("matrix", ["smpte240m", "fcc"])
def test_an_old_matrix_is_converted(matrix):
    color = (
        f"color=0x20d040:s=64x48:d=0.04,format=rgb24,scale=out_color_matrix={matrix},format=yuv444p"
    )
    ffmpeg("-f", "lavfi", "-i", color, "-colorspace", matrix, "-qp", 0, "in.mp4")
    found = collect("in.mp4", format="rgb24")[0].frame.planes[0][8, 8]
    assert found.tolist() == pytest.approx([0x20, 0xD0, 0x40], abs=2)
    with av.open("in.mp4") as container:
        assert next(container.decode(video=0)).colorspace in (4, 7)


@pytest.mark.parametrize(
    ("matrix", "name"), [("ycgco", "YCgCo"), ("bt2020c", "constant"), ("ictcp", "ICtCp")]
)
def test_a_matrix_that_we_lack_is_refused(matrix, name):
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=64x48:d=0.04", "-colorspace", matrix, "in.mp4")
    assert name in refusal("-i", "in.mp4", "-o", "out.mp4", status=1)
    assert collect({"path": "in.mp4", "matrix": "bt709"})[0].frame.color.matrix == "bt709"


def test_a_subscriber_tone_maps_as_an_output_does(tcp):
    clip = hdr10(":max-cll=1000,400")
    job = pipeline.Pipeline({"source": clip, "outputs": {"zmq": tcp}})
    with job, pipeline.Subscriber(tcp, format="bgr24", timeout=30) as subscriber:
        assert pixels(subscriber) == pixels(collect(clip, format="bgr24"))


@pytest.mark.parametrize("output", [{"file": os.devnull}, {"file": "o.mkv", "codec": "copy"}])
def test_a_thumbnail_is_tone_mapped(output):
    source, port = {"path": hdr10(), "live": True, "loop": True}, free_port()
    with pipeline.Pipeline({"source": source, "outputs": output, "status": port}) as running:
        until(lambda: running.summary().frames)
        jpeg = fetch(port, "/thumbnail.jpg").body
    found = np.asarray(Image.open(io.BytesIO(jpeg)), float)
    scale = {"size": (384, 216), "fit": "contain", "format": "rgb24"}
    mapped, plain = (
        collect("in.mp4", **scale, tone_map=on)[0].frame.planes[0] for on in (True, False)
    )
    assert np.abs(found - mapped).mean() < np.abs(found - plain).mean() / 2


def relayed(path, ipc, **scale):
    with pipeline.Pipeline({"source": path, "outputs": {"zmq": ipc}}):
        return collect({"zmq": ipc}, **scale)


def test_a_frames_peak_goes_wherever_the_frame_does(ipc):
    tags = "-color_trc smpte2084 -color_primaries bt2020 -colorspace bt2020nc -pix_fmt yuv420p10le"
    settings = "-c:v libx265 -x265-params log-level=none:max-cll=4000,400"
    clip = encode("hdr.mp4", *tags.split(), *settings.split(), frames=1)
    (direct,), (hdr,) = collect(clip, format="rgb24"), collect(clip)
    model = Preprocessor(hdr.frame.size, dtype="uint8", layout="nhwc")
    for frame in (hdr.frame, pickle.loads(pickle.dumps(hdr.frame)), resize(hdr.frame.copy())):
        mapped = resize(frame, out_format="rgb24", tone_map=True)
        assert mapped.tobytes() == model(frame).tobytes() == direct.frame.tobytes()
        assert (frame.peak_nits, mapped.peak_nits) == (4000, None)
    assert (
        resize(frame, out_format="rgb24", tone_map=True, peak_nits=1000).tobytes()
        != mapped.tobytes()
    )
    assert pixels(relayed(clip, ipc, format="rgb24")) == pixels([direct])
    with (
        pipeline.Pipeline({"source": clip, "outputs": {"zmq": ipc}}),
        pipeline.Subscriber(ipc, format="rgb24") as subscriber,
    ):
        assert pixels(subscriber) == pixels([direct])


def test_alpha_that_is_meant_is_meant_wherever_the_frame_goes(ipc):
    Image.new("RGBA", (8, 6), (200, 100, 50, 64)).save("glass.png")
    (direct,), (clear,) = collect("glass.png", format="rgb24"), collect("glass.png")
    model = Preprocessor((8, 6), dtype="uint8", layout="nhwc")
    assert model(clear.frame).tobytes() == direct.frame.tobytes() == bytes([50, 25, 13]) * 48
    assert pixels(relayed("glass.png", ipc, format="rgb24")) == pixels([direct])
    assert model(clear.frame.planes[0]).tobytes() == bytes([200, 100, 50]) * 48
