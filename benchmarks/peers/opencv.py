"""OpenCV, through its Python binding."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from benchmarks.contender import Contender, chain, plane_by_plane, plane_size
from benchmarks.frames import aligned_frames
from benchmarks.jobs import Job
from benchmarks.timing import Call
from scaler import Frame, pixel_format
from scaler.frame import Plane

cv2.setNumThreads(1)

VERSION = cv2.__version__

_METHODS = {
    "nearest": {"nearest": cv2.INTER_NEAREST, "nearest_exact": cv2.INTER_NEAREST_EXACT},
    "bilinear": {"linear": cv2.INTER_LINEAR, "linear_exact": cv2.INTER_LINEAR_EXACT},
    "area": {"area": cv2.INTER_AREA},
    "bicubic": {"cubic": cv2.INTER_CUBIC},
    "lanczos": {"lanczos4": cv2.INTER_LANCZOS4},
}
# These align origins, use a = −0.75, and have four lobes.
_OTHER_DEFINITIONS = {"nearest", "cubic", "lanczos4"}
_CONVERSIONS = {
    ("yuv420p", "bgr24"): cv2.COLOR_YUV2BGR_I420,
    ("nv12", "bgr24"): cv2.COLOR_YUV2BGR_NV12,
    ("yuv420p", "rgb24"): cv2.COLOR_YUV2RGB_I420,
    ("nv12", "rgb24"): cv2.COLOR_YUV2RGB_NV12,
    ("bgr24", "bgra"): cv2.COLOR_BGR2BGRA,
    ("rgb24", "bgra"): cv2.COLOR_RGB2BGRA,
    ("bgra", "bgr24"): cv2.COLOR_BGRA2BGR,
    ("rgb24", "bgr24"): cv2.COLOR_RGB2BGR,
    ("bgr24", "rgb24"): cv2.COLOR_RGB2BGR,
    ("bgr24", "gray"): cv2.COLOR_BGR2GRAY,
    ("rgb24", "gray"): cv2.COLOR_RGB2GRAY,
    ("gray", "bgr24"): cv2.COLOR_GRAY2BGR,
    ("bgr24", "yuv420p"): cv2.COLOR_BGR2YUV_I420,
    ("rgb24", "yuv420p"): cv2.COLOR_RGB2YUV_I420,
}


def contenders(job: Job) -> Iterator[Contender]:
    if job.filter not in ("nearest", "area") and not job.admits(antialiasing=False):
        return
    if pixel_format(job.format).is_packed_422 or not _can_convert(job):
        return
    if job.convert_to and job.size == job.source_size:
        yield Contender("OpenCV", "", _convert)
        return
    for name, method in _METHODS[job.filter].items():
        scale = plane_by_plane(partial(_resize, method))
        contender = partial(Contender, "OpenCV", is_comparable=name not in _OTHER_DEFINITIONS)
        if not job.convert_to:
            yield contender(name, scale)
            continue
        scaled = aligned_frames(job.size, job.format, packed=True)
        converted = aligned_frames(job.source_size, job.out_format, packed=True)
        yield contender(f"{name}, scale first", chain([scale, _convert], scaled))
        yield contender(f"{name}, convert first", chain([_convert, scale], converted))


def _resize(method: int, source: Plane, output: Plane) -> Call:
    return partial(cv2.resize, source, plane_size(output), output, 0, 0, method)


def _can_convert(job: Job) -> bool:
    has_chroma = any(pixel_format(name).has_chroma for name in (job.format, job.out_format))
    is_odd = any(side % 2 for side in (*job.source_size, *job.size))
    return not job.convert_to or (
        (job.format, job.out_format) in _CONVERSIONS and not (has_chroma and is_odd)
    )


def _convert(source: Frame, output: Frame) -> Call:
    code = _CONVERSIONS[source.format, output.format]
    return partial(cv2.cvtColor, _stacked(source), code, _stacked(output))


def _stacked(frame: Frame) -> Plane:
    if len(frame.planes) == 1:
        return frame.planes[0]
    return np.frombuffer(frame.data, np.uint8).reshape(-1, frame.width)
