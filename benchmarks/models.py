"""The section on a model's input, beside the calls that make it today."""

import os
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from av.video.reformatter import VideoReformatter
from PIL import Image

from benchmarks.frames import paint_waves
from benchmarks.jobs import FULL_HD, MATRIX, NHD
from benchmarks.races import OURS, Race, report_races
from benchmarks.section import BenchmarkError, Options
from benchmarks.sizes import random_rects
from benchmarks.timing import Call
from scaler import Color, Frame, Preprocessor, resize
from scaler.formats import Size
from scaler.frame import Plane
from scaler.model import presets

_PLAINLY_WRONG = 8  # levels, on a smooth picture
_BOXES, _SIZE = 16, (224, 224)
_CLIP_MEAN, _CLIP_STD = (np.float32(presets.named("clip")[name]) for name in ("mean", "std"))
_CLIP_SCALED, _CLIP_COLUMNS = (398, 224), slice(87, 87 + 224)


def report(options: Options) -> str:
    cv2.setNumThreads(1)
    return report_races("models", _RACES, options)


def _frame(format: str) -> Frame:
    frame = Frame.empty(FULL_HD, format, color=Color(MATRIX))
    paint_waves(frame)
    return frame


def _checked(calls: dict[str, Call], std: float = 1) -> Race:
    ours = np.asarray(calls[OURS]())
    for name, call in calls.items():
        if (error := np.abs(call() - ours).max() * 255 * std) > _PLAINLY_WRONG:
            raise BenchmarkError(f"{name} is {error:.0f} levels from our tensor")
    return Race(calls)


def _tensor(images: list[Plane], size: Size) -> Plane:
    """Several times as fast as `cv2.dnn.blobFromImages`."""
    batch = np.empty((len(images), 3, *size[::-1]), np.float32)
    for image, planes in zip(images, batch, strict=True):
        for channel, plane in zip(cv2.split(image), planes, strict=True):
            np.multiply(channel, np.float32(1 / 255), out=plane)
    return batch


def _yolo(format: str) -> Race:
    frame, small = _frame(format), Frame.empty(NHD, format)
    stacked = np.frombuffer(small.data, np.uint8).reshape(-1, NHD[0])
    code = cv2.COLOR_YUV2RGB_NV12 if format == "nv12" else cv2.COLOR_YUV2RGB_I420
    padded = np.full((640, 640, 3), 114, np.uint8)  # once, since the bars never change

    def opencv() -> Plane:
        for plane, target in zip(frame.planes, small.planes, strict=True):
            cv2.resize(plane, target.shape[1::-1], target)
        cv2.cvtColor(stacked, code, padded[140:500])
        return _tensor([padded], (640, 640))

    return _checked({OURS: partial(Preprocessor.preset("yolo"), frame), "OpenCV": opencv})


def _clip() -> Race:
    os.environ["RAYON_NUM_THREADS"] = "1"
    import kornia_rs

    frame = _frame("yuv420p")
    decoded, reformat = frame.to_av(), VideoReformatter().reformat

    def normalised(pixels: Plane) -> Plane:
        values = (pixels[:, _CLIP_COLUMNS].astype(np.float32) / 255 - _CLIP_MEAN) / _CLIP_STD
        return np.ascontiguousarray(values.transpose(2, 0, 1))[None]

    def pillow() -> Plane:
        image = Image.fromarray(decoded.to_ndarray(format="rgb24", threads=1))
        return normalised(np.asarray(image.resize(_CLIP_SCALED, Image.BICUBIC)))

    def pyav() -> Plane:
        small = reformat(decoded, *_CLIP_SCALED, "rgb24", interpolation="BICUBIC", threads=1)
        return normalised(small.to_ndarray())

    def kornia() -> Plane:
        pixels = kornia_rs.imgproc.rgb_from_i420(np.frombuffer(frame.data, np.uint8), *FULL_HD)
        return normalised(kornia_rs.imgproc.resize(pixels, _CLIP_SCALED[::-1], "bicubic"))

    ours = partial(Preprocessor.preset("clip"), frame)
    calls = {OURS: ours, "PyAV": pyav, "Pillow": pillow, "kornia-rs": kornia}
    return _checked(calls, float(_CLIP_STD.min()))


def _boxes(format: str) -> Race:
    frame, prepare = _frame(format), Preprocessor(_SIZE, antialias=False)
    [rgb] = resize(frame, out_format="rgb24").planes
    boxes = [(x, y, x + width, y + height) for x, y, width, height in random_rects(_BOXES)]

    def opencv() -> Plane:
        crops = [rgb[top:bottom, left:right] for left, top, right, bottom in boxes]
        return _tensor([cv2.resize(crop, _SIZE) for crop in crops], _SIZE)

    return _checked({OURS: partial(prepare, frame, boxes), "OpenCV on RGB": opencv})


_RACES: dict[str, Callable[[], Race]] = {
    "1080p yuv420p to the `yolo` tensor": partial(_yolo, "yuv420p"),
    "1080p nv12 to the `yolo` tensor": partial(_yolo, "nv12"),
    "1080p yuv420p to the `clip` tensor": _clip,
    f"{_BOXES} new boxes of 1080p rgb24 to 224×224, two-tap": partial(_boxes, "rgb24"),
    f"{_BOXES} new boxes of 1080p yuv420p to 224×224, two-tap": partial(_boxes, "yuv420p"),
}
