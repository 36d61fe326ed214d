"""HDR to SDR, against the standards' formulas in float64."""

import hashlib

import av
import numpy as np
import pytest

from scaler import Color, Frame, Scaler, resize
from tests.support import frame_of, levels, media, noise

PQ, HLG = (Color("bt2020", "limited", "left", transfer, 9) for transfer in (16, 18))
TO_709 = [  # BT.2407 has it to four places
    [1.6604910021, -0.5876411388, -0.0728498633],
    [-0.1245504745, 1.1328998971, -0.0083494226],
    [-0.0181507634, -0.1005788980, 1.1187296614],
]
M1, M2, C1, C2, C3 = 0.1593017578125, 78.84375, 0.8359375, 18.8515625, 18.6875


def pq_signal(nits):
    return ((C1 + C2 * (nits / 1e4) ** M1) / (1 + C3 * (nits / 1e4) ** M1)) ** M2


def pq_nits(signal):
    return 1e4 * (np.maximum(signal ** (1 / M2) - C1, 0) / (C2 - C3 * signal ** (1 / M2))) ** (
        1 / M1
    )


def oracle(y, u, v, transfer, peak=1000):
    """From 10-bit BT.2020 to 8-bit RGB, unrounded."""
    y, u, v = (y - 64) / 876, (u - 512) / 896, (v - 512) / 896
    red, blue = y + 1.4746 * v, y + 1.8814 * u
    signal = np.stack([red, (y - 0.2627 * red - 0.0593 * blue) / 0.678, blue], -1).clip(0, 1)
    if transfer == 18:
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        scene = np.where(signal <= 0.5, signal**2 / 3, bright)
        nits = 1000 * scene * (scene @ [0.2627, 0.678, 0.0593])[..., None] ** 0.2
    else:
        nits = pq_nits(signal)
    largest, top = np.maximum(nits.max(-1, keepdims=True), 1e-9), pq_signal(peak)
    given, most = np.minimum(pq_signal(largest) / top, 1), pq_signal(203) / top
    t = (given - (knee := 1.5 * most - 0.5)) / (1 - knee)
    spline = (2 * t**3 - 3 * t**2 + 1) * knee + (t**3 - 2 * t**2 + t) * (1 - knee)
    mapped = pq_nits(np.where(given < knee, given, spline + (3 * t**2 - 2 * t**3) * most) * top)
    return 255 * ((nits * mapped / largest / 203) @ np.transpose(TO_709)).clip(0, 1) ** (1 / 2.4)


def tagged(frame, color):
    frame.color = color
    return frame


def shown(frame, **options):
    return resize(frame, tone_map=True, out_format="rgb24", **options).planes[0]


@pytest.mark.parametrize(("color", "peak"), [(PQ, 1000), (PQ, 4000), (PQ, 400), (HLG, 1000)])
def test_any_colour_is_within_two_levels(color, peak):
    frame = tagged(noise((256, 256), "yuv444p10le"), color)
    expected = oracle(*levels(frame).values(), color.transfer, peak)
    assert np.abs(shown(frame, peak_nits=peak) - expected).max() <= 2


@pytest.mark.parametrize("name", ["hdr10_av1.mp4", "phone_hlg.mov"])
def test_real_footage_is_within_two_levels(name):
    with av.open(media(f"../faults/media/{name}")) as container:
        frame = Frame.from_av(next(container.decode(video=0))).copy()
    frame.color = frame.color._replace(siting="topleft")
    y, u, v = levels(frame).values()
    found = shown(frame)[::2, ::2]  # where chroma has its own samples
    assert np.abs(found - oracle(y[::2, ::2], u, v, frame.color.transfer)).max() <= 2
    assert found.std() > 20


@pytest.mark.parametrize("color", [PQ, HLG])
@pytest.mark.parametrize("size", [(1024, 4), (700, 2), (1500, 6)])
def test_greys_stay_grey_and_in_order(color, size):
    ramp = tagged(frame_of((1024, 4), "yuv420p10le", Y=np.arange(1024), U=512, V=512), color)
    rgb = shown(ramp, size=size).astype(int)
    assert (rgb == rgb[..., :1]).all()
    assert (rgb[0, 0, 0], rgb[0, -1, 0], np.diff(rgb[0, :, 0]).min()) == (0, 255, 0)
    yuv = resize(ramp, size, tone_map=True, out_format="yuv420p")
    assert {*yuv.planes[1].flat, *yuv.planes[2].flat} == {128}
    assert yuv.color == Color("bt709", "limited", "left", 1, 1)


def test_every_backend_and_release_gives_the_same_bytes(backend):
    digest = hashlib.sha256()
    for color in (PQ, HLG):
        for source in ("yuv420p10le", "p010le", "yuv444p12le", "yuyv422", "rgb48le", "gray16le"):
            frame = tagged(noise((67, 38), source), color)
            for size, format, filter in (
                ((67, 38), "bgr24", "bilinear"),
                ((300, 50), "nv12", "lanczos"),
                ((30, 20), "yuv420p10le", "bicubic"),
                ((40, 70), "rgba", "nearest"),
            ):
                options = {"out_format": format, "filter": filter, "backend": backend, "threads": 2}
                digest.update(resize(frame, size, tone_map=True, **options).data)
    assert digest.hexdigest()[:16] == "2444400914a648e1"


def test_it_is_off_by_default_and_leaves_sdr_alone():
    frame = noise((16, 16), "yuv420p10le")
    assert resize(frame, tone_map=True).tobytes() == frame.tobytes()
    assert resize(tagged(frame, PQ)).tobytes() == frame.tobytes()
    assert Scaler((16, 16), format="yuv420p10le").out_color(PQ) == PQ


def test_what_it_cannot_do_is_named():
    with pytest.raises(ValueError, match="peak_nits must be"):
        Scaler((2, 2), peak_nits=0)
    with pytest.raises(ValueError, match="out_primaries must be"):
        Scaler((2, 2), out_primaries="bt2020")
    with pytest.raises(ValueError, match="cannot convert HDR without tone_map"):
        resize(tagged(noise((2, 2), "rgb48le"), PQ), out_primaries="bt709")


@pytest.mark.parametrize("size", [(9, 7), (20, 20), (41, 33)])
@pytest.mark.parametrize("color", [PQ, Color(primaries=9)])
def test_alpha_passes_by_as_it_would_alone(color, size):
    frame, options = tagged(noise((20, 20), "rgba"), color), {"out_primaries": "bt709"}
    found = resize(frame, size, tone_map=True, **options).planes[0].astype(int)
    colors = resize(frame, size, tone_map=True, out_format="rgb24", **options).planes[0]
    assert abs(found[..., :3] - colors).max() <= 1
    assert abs(found[..., 3] - resize(frame, size).planes[0][..., 3]).max() <= 1


P3_TO_709 = [[1.22494, -0.22494, 0], [-0.042057, 1.042057, 0], [-0.019638, -0.078636, 1.098274]]


@pytest.mark.parametrize(
    ("primaries", "transfer", "matrix"), [(9, 1, TO_709), (9, None, TO_709), (12, 13, P3_TO_709)]
)
def test_wide_primaries_become_bt709s(primaries, transfer, matrix):
    frame = tagged(noise((64, 64), "rgb24"), Color(transfer=transfer, primaries=primaries))
    result, signal = resize(frame, out_primaries="bt709"), frame.planes[0] / 255
    srgb = np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    light = ((srgb if transfer == 13 else signal**2.4) @ np.transpose(matrix)).clip(0, 1)
    srgb = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    errors = abs(result.planes[0] - 255 * (srgb if transfer == 13 else light ** (1 / 2.4)))
    assert errors[light > 1e-4].max() < 0.7  # below that, the curve is too steep for the matrix
    assert errors.max() < 2
    assert result.color[3:] == (transfer, 1)


@pytest.mark.parametrize("format", ["yuv420p10le", "nv12", "yuva420p", "rgb48le", "gray"])
def test_every_backend_converts_primaries_alike(format, backend):
    frame = tagged(noise((50, 34), format), Color(transfer=14, primaries=9))
    for size in ((21, 14), (96, 64)):
        options = {"out_primaries": "bt709", "filter": "bicubic"}
        expected = resize(frame, size, backend="numpy", **options).tobytes()
        assert resize(frame, size, backend=backend, threads=2, **options).tobytes() == expected


@pytest.mark.parametrize("primaries", [None, 1, 5, 6])
def test_other_primaries_are_left_alone(primaries):
    frame = tagged(noise((16, 16), "yuv420p"), Color(primaries=primaries))
    result = resize(frame, out_primaries="bt709")
    assert (result.tobytes(), result.color.primaries) == (frame.tobytes(), primaries)
