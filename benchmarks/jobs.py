"""The work that the kernels are timed on."""

from dataclasses import dataclass
from typing import Any

from scaler import Scaler
from scaler.formats import Size
from scaler.plan.filters import FilterSpec

CIF, NHD, QHD = (352, 288), (640, 360), (960, 540)
HD, FULL_HD, UHD = (1280, 720), (1920, 1080), (3840, 2160)
_NAMES = {CIF: "CIF", NHD: "360p", QHD: "540p", HD: "720p", FULL_HD: "1080p", UHD: "2160p"}

MATRIX = "bt601"  # the only one that OpenCV converts with


@dataclass(frozen=True)
class Job:
    source_size: Size
    size: Size
    format: str
    filter: FilterSpec = "bilinear"
    antialias: bool = True
    convert_to: str | None = None

    @property
    def name(self) -> str:
        sizes = " to ".join(map(size_name, (self.source_size, self.size)))
        formats = self.format + (f" to {self.convert_to}" if self.convert_to else "")
        return f"{sizes} {formats} {self.filter if self.antialias else 'two-tap'}"

    @property
    def out_format(self) -> str:
        return self.convert_to or self.format

    @property
    def enlarges(self) -> bool:
        return all(new >= old for old, new in zip(self.source_size, self.size, strict=True))

    def admits(self, *, antialiasing: bool) -> bool:
        """Whether a filter of this kind does the job. The kinds differ only when shrinking."""
        return self.enlarges or antialiasing == self.antialias

    def scaler(self, **options: Any) -> Scaler:
        if self.convert_to:
            options |= {"out_format": self.convert_to, "matrix": MATRIX}
        options |= {"filter": self.filter, "antialias": self.antialias}
        return Scaler(self.source_size, self.size, self.format, **options)


def size_name(size: Size) -> str:
    return _NAMES.get(size, "{}x{}".format(*size))


def _two_tap(source_size: Size, size: Size, format: str, convert_to: str | None = None) -> Job:
    return Job(source_size, size, format, antialias=False, convert_to=convert_to)


_SMOOTH_FILTERS: tuple[FilterSpec, ...] = ("bilinear", "area", "bicubic", "lanczos")
_FAST_FILTERS: tuple[FilterSpec, ...] = ("bilinear", "nearest")

HEADLINE = [
    Job(CIF, FULL_HD, format, filter)
    for format in ("rgb24", "yuv420p", "nv12", "bgra")
    for filter in _FAST_FILTERS
]
_TWO_TAP = [
    _two_tap(FULL_HD, HD, "yuv420p"),
    _two_tap(HD, FULL_HD, "yuv420p"),
    _two_tap((640, 480), HD, "yuv420p"),
    _two_tap(FULL_HD, (854, 480), "yuv420p"),
    _two_tap((853, 481), (1365, 767), "yuv420p"),
    _two_tap(FULL_HD, HD, "nv12"),
    _two_tap(FULL_HD, (224, 224), "rgb24"),
    _two_tap(HD, (416, 416), "rgb24"),
    _two_tap((1023, 767), (641, 479), "rgb24"),
]
_ANTIALIASED = [
    Job(source_size, size, "yuv420p", filter)
    for source_size, size in ((CIF, FULL_HD), (FULL_HD, NHD), (UHD, FULL_HD))
    for filter in _SMOOTH_FILTERS
    if (source_size, filter) != (CIF, "bilinear")  # a headline job
]
_TEN_BIT = [
    Job(CIF, FULL_HD, "yuv420p10le", "bilinear"),
    Job(FULL_HD, NHD, "yuv420p10le", "bicubic"),
    Job(UHD, FULL_HD, "yuv420p10le", "lanczos"),
]
_CONVERSIONS = [
    _two_tap(source_size, size, format, "bgr24")
    for source_size, size in ((CIF, FULL_HD), (FULL_HD, NHD))
    for format in ("yuv420p", "nv12")
]
_DOUBLE_AND_HALF = [
    _two_tap(source_size, size, format)
    for source_size, size in ((QHD, FULL_HD), (FULL_HD, QHD))
    for format in ("yuv420p", "nv12", "bgra")
]

JOBS = [*HEADLINE, *_TWO_TAP, *_ANTIALIASED, *_TEN_BIT, *_CONVERSIONS, *_DOUBLE_AND_HALF]
