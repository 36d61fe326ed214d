"""Every backend and thread count gives the same bytes, and touches no others."""

import ctypes
import mmap
import platform
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scaler import FORMATS, Frame, Scaler, backends, pixel_format, resize
from tests.scaler.pinned import PINNED, PINNED_OPTIONS, hash_of_job, hash_of_sizes
from tests.scaler.strategies import formats, samplings, seeds, sitings, sizes
from tests.support import noise


def test_the_vector_kernels_are_the_ones_under_test():
    vector = {"x86_64": "avx2", "aarch64": "neon", "arm64": "neon", "armv7l": "neon"}
    assert vector.get(platform.machine(), "c") in backends()
    assert Scaler((8, 8)).backend == backends()[0] != "numpy"


def test_the_environment_chooses_a_backend(monkeypatch):
    monkeypatch.setenv("SCALER_BACKEND", "c")
    assert Scaler((8, 8)).backend == "c"
    assert Scaler((8, 8), backend="numpy").backend == "numpy"
    monkeypatch.setenv("SCALER_BACKEND", "sse")
    with pytest.raises(ValueError, match="SCALER_BACKEND is 'sse'"):
        resize(np.zeros((2, 2), np.uint8))


extras = st.fixed_dictionaries(
    {
        "out_format": st.none() | formats,
        "out_matrix": st.sampled_from([None, "bt709"]),
        "siting": sitings,
        "premultiply": st.booleans(),
        "fit": st.sampled_from(["stretch", "contain", "cover"]),
        "enlarge": st.sampled_from([True, True, True, False]),
        "dither": st.booleans(),
        "linear": st.sampled_from([False, False, True]),
        "rotate": st.sampled_from([0, 0, 0, 90, 180, 270]),
        "flip": st.sampled_from([None, None, None, "horizontal", "vertical"]),
    }
)


@settings(max_examples=600)
@given(formats, sizes, sizes, samplings, extras, seeds, st.integers(1, 4))
def test_all_backends_give_the_same_bytes(format, source, size, sampling, extra, seed, threads):
    # Any bytes at all, so that 10-bit samples have junk in their high bits too.
    data = np.random.default_rng(seed).bytes(pixel_format(format).frame_bytes(source))
    frame = Frame.from_buffer(data, source, format)
    expected = Scaler(source, size, format, backend="numpy", **sampling, **extra).scale(frame)
    for backend in backends()[:-1]:
        scaler = Scaler(source, size, format, backend=backend, threads=threads, **sampling, **extra)
        assert scaler.scale(frame).tobytes() == expected.tobytes(), backend


@pytest.mark.parametrize("format", ["yuv420p", "nv12", "rgb24", "bgra", "yuv420p10le"])
@pytest.mark.parametrize("filter", ["two-tap", "bilinear", "area", "bicubic", "lanczos"])
def test_the_fast_paths_for_simple_ratios_give_the_same_bytes(format, filter):
    options = {"antialias": False} if filter == "two-tap" else {"filter": filter}
    for ratio in (1 / 4, 1 / 2, 1.5, 2, 3, 4, 5, 12):
        source, size = (int(148 * ratio), int(16 * ratio)), (148, 16)
        frame = noise(source, format, extremes=ratio in (2, 3))
        results = {resize(frame, size, backend=name, **options).tobytes() for name in backends()}
        assert len(results) == 1, ratio


def assert_backends_agree(frame, size, **options):
    expected = resize(frame, size, backend="numpy", **options).tobytes()
    for backend in backends()[:-1]:
        for threads in (1, 3):
            result = resize(frame, size, backend=backend, threads=threads, **options)
            assert result.tobytes() == expected, (backend, threads, size)


@pytest.mark.parametrize("format", ["gray", "nv12", "rgb24", "bgra"])
def test_enlarging_in_strips_gives_the_same_bytes(format):
    frame = noise((100, 37), format, extremes=True)
    for size in ((128, 38), (129, 99), (200, 74), (257, 64), (383, 1300), (1100, 33), (640, 37)):
        assert_backends_agree(frame, size)


@pytest.mark.parametrize("out_format", [None, "bgr24"])
@pytest.mark.parametrize("format", ["yuv420p", "nv12", "yuyv422", "rgb24"])
def test_shrinking_with_two_taps_gives_the_same_bytes(format, out_format):
    frame = noise((700, 151), format, extremes=True)
    for size in ((699, 150), (466, 101), (351, 76), (311, 67), (129, 151), (65, 9), (640, 30)):
        assert_backends_agree(frame, size, antialias=False, out_format=out_format)


@pytest.mark.parametrize("format", ["yuv420p", "nv12", "bgra", "yuv420p10le"])
@pytest.mark.parametrize("filter", ["bilinear", "area", "lanczos"])
def test_filtering_to_half_the_width_gives_the_same_bytes(format, filter):
    frame = noise((932, 24), format, extremes=True)
    for out_format in (None, "rgb24"):
        assert_backends_agree(frame, (466, 9), filter=filter, out_format=out_format)


@pytest.mark.parametrize("out_format", ["rgb24", "bgr24", "rgba", "bgra", "argb"])
def test_packing_rgb_in_one_kernel_gives_the_same_bytes(out_format):
    for format, size in (("nv21", (32, 5)), ("yuv420p", (97, 12)), ("yuv420p10le", (150, 12))):
        frame = noise((150, 12), format, extremes=True)
        assert_backends_agree(frame, size, out_format=out_format, filter="bicubic")


@pytest.mark.parametrize("ratio", [2, 3])
def test_junk_above_ten_bits_gives_the_same_bytes_where_rows_are_added_first(ratio):
    frame = noise((148 * ratio, 24 * ratio), "yuv420p10le")
    frame.planes[0][20:40, 70] = np.resize([0x7FFF, 0x8000, 0xFFFF], 20)
    assert_backends_agree(frame, (148, 24), filter="lanczos")


def test_one_scaler_serves_several_threads():
    scaler = Scaler((320, 240), (500, 333), "nv12", filter="bicubic", threads=2)
    frames = [noise((320, 240), "nv12", seed) for seed in range(8)]
    expected = [scaler.scale(frame).tobytes() for frame in frames]
    with ThreadPoolExecutor(8) as pool:
        assert [frame.tobytes() for frame in pool.map(scaler.scale, frames * 10)] == expected * 10


def forbid_page(address):
    if sys.platform == "win32":
        no_access, before = 1, ctypes.byref(ctypes.c_ulong())
        assert ctypes.windll.kernel32.VirtualProtect(address, mmap.PAGESIZE, no_access, before)
    else:
        assert ctypes.CDLL(None).mprotect(address, mmap.PAGESIZE, 0) == 0


class GuardedRows:
    """Memory in which every row has a page to itself, between pages that fault when touched."""

    def __init__(self, rows=19):
        pages = mmap.mmap(-1, (2 * rows + 1) * mmap.PAGESIZE)
        self.memory = np.frombuffer(pages, np.uint8)
        self.pages = self.memory.reshape(-1, mmap.PAGESIZE)[1::2]
        self.pages[...] = 0xA5
        for guard in range(0, len(pages), 2 * mmap.PAGESIZE):
            forbid_page(ctypes.c_void_p(self.memory.ctypes.data + guard))

    def frame(self, size, format, place):
        """Rows start at the page's start (0), end at its end (-1), or start at an odd address."""
        offsets, page = [], 1
        for rows, row_bytes in pixel_format(format).row_layout(size):
            start = mmap.PAGESIZE - row_bytes if place < 0 else place
            offsets.append(page * mmap.PAGESIZE + start)
            page += 2 * rows
        strides = [2 * mmap.PAGESIZE] * len(offsets)
        return Frame.from_buffer(self.memory, size, format, strides=strides, offsets=offsets)


SWEEPS = {
    "nearest": ("rgb24", {"filter": "nearest"}),
    "two-tap": ("rgb24", {"antialias": False}),
    "two-tap planar": ("yuv420p", {"antialias": False}),
    "planar to rgb": ("yuv420p", {"out_format": "bgra", "antialias": False}),
    "nv12 to rgb": ("nv12", {"out_format": "rgb24", "antialias": False}),
    "lanczos": ("nv12", {"filter": "lanczos"}),
    "10-bit": ("yuv420p10le", {"filter": "bicubic"}),
    "16-bit": ("gray16le", {}),
    "to rgb": ("yuyv422", {"out_format": "bgr24"}),
    "16-bit two-tap": ("rgb48le", {"antialias": False}),
    "10-bit two-tap": ("p010le", {"antialias": False}),
    "from rgb": ("bgra", {"out_format": "p010le", "premultiply": True}),
    "dither": ("yuv420p10le", {"out_format": "nv12", "dither": True}),
    "linear": ("rgb24", {"linear": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize("sweep", SWEEPS)
def test_no_kernel_leaves_its_rows(sweep):
    format, options = SWEEPS[sweep]
    inputs, outputs = GuardedRows(), GuardedRows()
    for width in range(1, 131):
        other = (width + 1, 2 * width, 3 * width + 1, 131 - width)[width % 4]
        for source, size in (((width, 4), (other, 9)), ((other, 9), (width, 4))):
            frame = noise(source, format, width)
            expected = resize(frame, size, backend="numpy", **options)
            scalers = [Scaler(source, size, format, backend=b, **options) for b in backends()[:-1]]
            for place in (0, -1, 3):
                guarded = inputs.frame(source, format, place)
                out = outputs.frame(size, expected.format, place)
                for target, plane in zip(guarded.planes, frame.planes, strict=True):
                    target[...] = plane
                for scaler in scalers:
                    scaler.scale(guarded, out=out)
                    for plane, right in zip(out.planes, expected.planes, strict=True):
                        assert plane.tobytes() == right.tobytes(), scaler
                        plane[...] = 0xA5A5 >> (16 - 8 * plane.itemsize)
                assert (outputs.pages.view(np.uint64) == 0xA5A5A5A5A5A5A5A5).all(), (source, size)


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_no_conversion_leaves_its_rows_or_minds_their_gaps(format):
    inputs, outputs, chance = GuardedRows(), GuardedRows(), random.Random(format)
    for out_format in FORMATS:
        size = chance.choice([chance.randint(1, 70), chance.randint(60, 300)]), chance.randint(1, 4)
        options = {"out_format": out_format, "antialias": chance.random() < 0.5}
        frame, place = noise(size, format, extremes=True), chance.choice([0, -1, 3])
        expected = resize(frame, backend="numpy", **options).tobytes()
        guarded, out = inputs.frame(size, format, place), outputs.frame(size, out_format, place)
        for target, plane in zip(guarded.planes, frame.planes, strict=True):
            target[...] = plane
        for backend in backends()[:-1]:
            assert resize(frame, backend=backend, **options).tobytes() == expected, out_format
            assert resize(guarded, out=out, backend=backend, **options).tobytes() == expected
            for plane in out.planes:
                plane[...] = 0xA5A5 >> (16 - 8 * plane.itemsize)
        assert (outputs.pages.view(np.uint64) == 0xA5A5A5A5A5A5A5A5).all(), (out_format, size)


@pytest.mark.parametrize("format", FORMATS)
def test_skipping_most_columns_gives_the_same_bytes(format):
    chance = random.Random(format)
    data = chance.randbytes(pixel_format(format).frame_bytes((601, 23)))
    for filter in ("nearest", "bilinear", "bicubic"):
        size = chance.randint(1, 140), chance.randint(1, 30)
        options = {"filter": filter, "out_format": chance.choice([format, *FORMATS][::3])}
        frame = Frame.from_buffer(data, (601, 23), format)
        assert_backends_agree(frame, size, antialias=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("pixel", ["u1", "u2", "3u1", "u4", "3u2", "f4", "3f4", "4f4", "5f4"])
def test_no_kernel_leaves_the_rows_of_an_array(pixel):
    rows, chance = GuardedRows(rows=40), np.random.default_rng(0)
    dtype, channels = np.dtype(pixel).base, np.dtype(pixel).shape

    def guarded(pages, size, place):
        length = size[0] * np.dtype(pixel).itemsize
        part = pages[: size[1], -length:] if place < 0 else pages[: size[1], place:][:, :length]
        return part.view(dtype).reshape(size[1], size[0], *channels)

    outputs, is_float = GuardedRows(rows=40), dtype.kind == "f"
    for width in range(1, 41):
        size, turn = (
            (41 - width, 1 + width % 17),
            ({"rotate": 90}, {"flip": "horizontal"})[width % 2],
        )
        source = width, 40 - width // 3
        for options in (
            ({"size": size}, {"size": size, "antialias": False}) if is_float else (turn,)
        ):
            array = chance.integers(0, 200, (*source[::-1], *channels)).astype(dtype)
            expected = resize(array, backend="numpy", **options)
            for backend, place in product(backends()[:-1], (0, -1, 3)):
                given = guarded(rows.pages, source, place)
                out, given[...] = guarded(outputs.pages, expected.shape[1::-1], place), array
                assert (
                    resize(given, out=out, backend=backend, **options).tobytes()
                    == expected.tobytes()
                )
                out.view(np.uint8)[...] = 0xA5
                assert (outputs.pages.view(np.uint64) == 0xA5A5A5A5A5A5A5A5).all()


@pytest.mark.parametrize("job", PINNED, ids=str)
def test_pinned_hashes(job, backend):
    assert hash_of_job(job, backend) == PINNED[job]


@pytest.mark.parametrize("name", PINNED_OPTIONS)
def test_pinned_hashes_of_options_and_types(name, backend):
    assert hash_of_sizes(*PINNED_OPTIONS[name][:2], backend) == PINNED_OPTIONS[name][2]
