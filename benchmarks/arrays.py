"""The section on floats and 16-bit arrays, turns, and the quality options."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np
from PIL import Image

from benchmarks import peers
from benchmarks.frames import aligned_bytes
from benchmarks.jobs import FULL_HD
from benchmarks.races import OURS, Race, report_races
from benchmarks.section import BenchmarkError, Options
from scaler import Frame, Scaler, resize
from scaler.formats import Size
from scaler.frame import Plane

_SIZES = {
    "CIF": (352, 288),
    "224x224": (224, 224),
    "360p": (640, 360),
    "720p": (1280, 720),
    "1080p": FULL_HD,
}
_PLAIN = "our plain call"


def report(options: Options) -> str:
    cv2.setNumThreads(1)
    return report_races("arrays", _RACES, options)


def _array(size: Size, channels: int, dtype: str) -> Plane:
    shape = size[::-1] if channels == 1 else (*size[::-1], channels)
    values = (255 * np.random.default_rng(0).random(shape)).astype(dtype)
    array = aligned_bytes(values.nbytes).view(dtype).reshape(shape)
    array[...] = values
    return array


def _checked(calls: dict[str, Callable[[], Any]], out: Plane, tolerance: float) -> Race:
    """Each call returns its picture, or else leaves it in `out`."""
    pictures = {}
    for name, call in calls.items():
        out[...] = 0
        result = call()
        pictures[name] = np.array(out if isinstance(result, int) else result, float)[20:-20, 20:-20]
        if np.abs(pictures[name] - pictures[OURS]).max() > tolerance:
            raise BenchmarkError(f"{name} makes another picture")
    return Race(calls)


def _scaled(source: str, size: str, channels: int, filter: str, dtype: str = "float32") -> Race:
    array, out = (_array(_SIZES[name], channels, dtype) for name in (source, size))
    how: dict[str, Any] = {"antialias": False} if filter == "two-tap" else {"filter": filter}
    scaler = Scaler(_SIZES[source], _SIZES[size], dtype=dtype, channels=channels, **how)
    calls = {OURS: partial(scaler.scale, array, out)}
    if filter == "two-tap":
        calls["OpenCV"] = partial(cv2.resize, array, _SIZES[size], out)
    else:
        resample = Image.Resampling[filter.upper()]
        calls["Pillow"] = partial(Image.fromarray(array).resize, _SIZES[size], resample)
        if zimg := peers.INSTALLED.get("zimg"):
            calls["zimg"] = zimg.float_call(array, out, filter)
    return _checked(calls, out, 0.1 if dtype == "float32" else 1)


def _turn(channels: int, dtype: str) -> Race:
    array, out = _array(FULL_HD, channels, dtype), _array(FULL_HD[::-1], channels, dtype)
    scaler = Scaler(FULL_HD, dtype=dtype, channels=channels, rotate=90)
    theirs = partial(cv2.rotate, array, cv2.ROTATE_90_CLOCKWISE, out)
    return _checked({OURS: partial(scaler.scale, array, out), "OpenCV": theirs}, out, 0)


def _option(
    name: str, source: str, size: str, format: str, out_format: str, filter: str = "bilinear"
) -> Race:
    noise = Frame([_array(_SIZES[source], 3, "uint8")], _SIZES[source], "rgb24")
    frame, out = resize(noise, out_format=format), Frame.empty(_SIZES[size], out_format)
    how: dict[str, Any] = {"out_format": out_format, "filter": filter}
    return Race(
        {
            who: partial(
                Scaler(frame.size, out.size, format, **how, **{name: is_on}).scale, frame, out
            )
            for who, is_on in ((OURS, True), (_PLAIN, False))
        }
    )


_RACES: dict[str, Callable[[], Race]] = {
    **{
        f"{dtype} ×{channels}, {source} to {size}, two-tap": partial(
            _scaled, source, size, channels, "two-tap", dtype
        )
        for dtype in ("uint16", "float32")
        for source, size in (("CIF", "1080p"), ("1080p", "720p"), ("1080p", "224x224"))
        for channels in (1, 3)
    },
    **{
        f"float32 ×1, {source} to {size}, {filter}": partial(_scaled, source, size, 1, filter)
        for source, size, filter in (
            ("1080p", "360p", "bilinear"),
            ("1080p", "360p", "bicubic"),
            ("1080p", "224x224", "bicubic"),
            ("1080p", "720p", "lanczos"),
            ("CIF", "1080p", "lanczos"),
        )
    },
    **{
        f"A quarter turn of 1080p, {dtype} ×{channels}": partial(_turn, channels, dtype)
        for dtype, channels in (
            ("uint8", 1),
            ("uint8", 3),
            ("uint8", 4),
            ("uint16", 1),
            ("float32", 3),
        )
    },
    **{
        f"`dither`, {source} yuv420p10le to {size} {format}": partial(
            _option, "dither", source, size, "yuv420p10le", format
        )
        for source, size, format in (
            ("1080p", "360p", "yuv420p"),
            ("1080p", "1080p", "yuv420p"),
            ("CIF", "1080p", "yuv420p"),
            ("1080p", "720p", "rgb24"),
        )
    },
    **{
        f"`premultiply`, {source} to {size} bgra": partial(
            _option, "premultiply", source, size, "bgra", "bgra"
        )
        for source, size in (("1080p", "360p"), ("CIF", "1080p"))
    },
    **{
        f"`linear`, {source} to {size} {format}, {filter}": partial(
            _option, "linear", source, size, format, format, filter
        )
        for source, size, format, filter in (
            ("1080p", "360p", "rgb24", "bilinear"),
            ("1080p", "360p", "rgb24", "lanczos"),
            ("CIF", "1080p", "rgb24", "bilinear"),
            ("1080p", "360p", "yuv420p", "bilinear"),
        )
    },
}
