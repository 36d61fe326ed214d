"""A seeded generator of what a fixed camera sees: noise, light, a clock, and things that pass."""

import random
from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np

from scaler import resize

ONSET, SECONDS = 5.0, 12.0  # nothing happens before the first
LIGHTS = ("steady", "drift", "cloud", "switch", "lamp", "infra-red")
ENCODERS = {
    "x264": ("libx264", {"preset": "ultrafast", "crf": "26"}),
    "x264 with B-frames": ("libx264", {"preset": "superfast", "crf": "28", "bf": "2"}),
    "x264 at a constant rate": ("libx264", {"preset": "superfast", "tune": "zerolatency"}),
    "x265": ("libx265", {"preset": "ultrafast", "crf": "30"}),
    "MPEG-4": ("mpeg4", {"qmin": "6", "qmax": "6"}),
    "MJPEG": ("mjpeg", {"qmin": "7", "qmax": "7"}),
}


@dataclass
class Walker:
    """A head, a body and two legs. It comes into view at `start`, and is gone after `seconds`."""

    height: float  # a share of the picture's
    speed: float  # its own heights a second
    contrast: float  # levels, from what is behind it
    start: float
    seconds: float
    place: tuple[float, float]  # shares of the picture, halfway
    angle: float


@dataclass
class Scene:
    seed: int
    size: tuple[int, int] = (640, 360)
    fps: int = 15
    group: float = 2.0  # seconds
    encoder: str = "x264"
    noise: float = 2.0  # levels
    light: str = "steady"
    has_clock: bool = False
    walker: Walker | None = None
    seconds: float = SECONDS


def draw(seed):
    dice = random.Random(seed)
    is_brief = dice.random() < 0.35
    walker = Walker(
        height=dice.choice([0.05, 0.05, 0.08, 0.15, 0.3, 0.6]),
        speed=dice.choice([0.8, 1.5, 4] if is_brief else [0.25, 0.8, 1.5, 4]),
        contrast=dice.choice([-1, 1]) * dice.choice([30, 50, 80]),
        start=ONSET + dice.uniform(0, 3),
        seconds=1.0 if is_brief else 4.0,
        place=(dice.uniform(0.2, 0.8), dice.uniform(0.3, 0.7)),
        angle=dice.choice([0, np.pi]) + dice.uniform(-0.4, 0.4),
    )
    return Scene(
        seed=seed,
        size=dice.choice([(640, 360), (640, 360), (480, 360), (352, 288)]),
        fps=dice.choice([5, 10, 15, 15, 25]),
        group=dice.choice([1, 2, 2, 4]),
        encoder=dice.choice(list(ENCODERS)),
        noise=dice.choice([0.5, 2, 2, 5, 10]),
        light=dice.choice(LIGHTS if seed % 2 else LIGHTS[:3]),
        has_clock=dice.random() < 0.3,
        walker=None if seed % 2 else walker,
    )


def box_at(scene, time):
    """Return the walker's left, top, right and bottom, or None while it is not there."""
    walker, (width, height) = scene.walker, scene.size
    if not walker or not 0 <= time - walker.start < walker.seconds:
        return None
    tall = walker.height * height
    gone = (time - walker.start - walker.seconds / 2) * walker.speed * tall
    x = walker.place[0] * width + gone * np.cos(walker.angle)
    y = walker.place[1] * height + gone * np.sin(walker.angle)
    box = x - tall / 6, y - tall / 2, x + tall / 6, y + tall / 2
    return box if box[2] > 0 and box[0] < width and box[3] > 0 and box[1] < height else None


def pictures(scene):
    """Give each frame's luma."""
    dice, (width, height) = np.random.default_rng(scene.seed), scene.size
    day, night = _room(dice, scene.size)
    grain = dice.normal(0, scene.noise, (height + 64, width + 64)).astype(np.float32)
    when, lighting = ONSET + 2 * dice.random(), _Lighting(dice, scene)
    digits = dice.random((100, 7, 4)) < 0.5
    for number in range(round(scene.seconds * scene.fps)):
        time = number / scene.fps
        is_night = scene.light == "infra-red" and time >= when
        image = (night if is_night else day).copy()
        if box := box_at(scene, time):
            _paint_walker(image, day, box, scene.walker.contrast, time)
        image *= lighting.gain(time - when)
        top, left = dice.integers(0, 64, 2)
        image += grain[top : top + height, left : left + width] * (1 + is_night)
        if scene.has_clock:
            _paint_clock(image, digits, int(time + when) + 53)
        yield np.clip(image, 16, 235).astype(np.uint8)


def film(scene, path):
    """Encode it as a camera would, with no keyframe out of turn."""
    (name, options), group = ENCODERS[scene.encoder], round(scene.group * scene.fps)
    options = options | {"g": str(group)}
    if name in ("libx264", "mpeg4"):
        options["sc_threshold"] = "0" if name == "libx264" else "1000000000"
    if name == "libx265":
        options["x265-params"] = f"keyint={group}:scenecut=0:bframes=0:log-level=none:pools=none"
    if "constant" in scene.encoder:
        bits = str(round(scene.size[0] * scene.size[1] * scene.fps * 0.1))
        options |= {"b": bits, "maxrate": bits, "bufsize": bits}
    with av.open(str(path), "w") as container:
        stream = container.add_stream(name, scene.fps, options)
        codec = stream.codec_context
        codec.width, codec.height, codec.thread_count = *scene.size, 1
        codec.pix_fmt = "yuvj420p" if name == "mjpeg" else "yuv420p"
        planes = np.full((scene.size[1] * 3 // 2, scene.size[0]), 128, np.uint8)
        for number, luma in enumerate(pictures(scene)):
            planes[: len(luma)] = luma
            frame = av.VideoFrame.from_ndarray(planes, codec.pix_fmt)
            frame.pts, frame.time_base = number, Fraction(1, scene.fps)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return str(path)


def _cloudy(dice, cells, size):
    return resize(dice.normal(0, 1, (cells, cells)).astype(np.float32), size, filter="bicubic")


def _room(dice, size):
    """Return it by day, and under infra-red, which each surface reflects in a way of its own."""
    day = 110 + 20 * _cloudy(dice, 4, size)
    night = 90 + 25 * _cloudy(dice, 3, size)
    for _ in range(30):
        left, top = dice.random(2) * size
        across, down = dice.uniform(0.02, 0.3, 2) * size
        place = slice(int(top), int(top + down)), slice(int(left), int(left + across))
        day[place], night[place] = dice.uniform(40, 200), dice.uniform(30, 200)
    texture = 1 + 0.05 * _cloudy(dice, 60, size) + 0.04 * _cloudy(dice, 200, size)
    return day * texture, night * texture


class _Lighting:
    def __init__(self, dice, scene):
        self._kind, self._change = scene.light, dice.choice([0.35, 0.6, 1.5, 2])
        self._seconds = dice.choice([0.01, 0.01, 0.5])
        y, x = np.mgrid[0 : 1 : scene.size[1] * 1j, 0 : 1 : scene.size[0] * 1j].astype(np.float32)
        self._x, self._pool = x[0], np.exp(-((x - dice.random()) ** 2 + (y - 0.4) ** 2) / 0.15)

    def gain(self, since):
        """`since` is negative before the change."""
        done = min(max(since / self._seconds, 0), 1)
        if self._kind == "drift":  # 2% a second, which is far faster than dusk
            return self._change ** (since / 50)
        if self._kind == "cloud":  # whose soft edge crosses the picture in 10 s
            return 1 - 0.3 / (1 + np.exp((self._x - since / 10 - 0.3) * 8))
        if self._kind == "switch":  # after which the exposure takes back half of it
            return self._change ** (done * (1 - 0.5 * min(max(since - 0.7, 0) / 2, 1)))
        if self._kind == "lamp":
            return 1 + np.float32((self._change - 1) * done) * self._pool
        return 1


def _paint_walker(image, behind, box, contrast, time):
    """It is dark before what is bright, and bright before what is dark, if it has to be."""
    left, top, right, bottom = box
    across, down, stride = right - left, bottom - top, 0.15 * np.sin(7 * time)
    parts = (0.3, 0, 0.7, 0.15), (0, 0.15, 1, 0.55)
    parts += (0.05 + stride, 0.55, 0.45 + stride, 1), (0.55 - stride, 0.55, 0.95 - stride, 1)
    rows = slice(max(int(top), 0), int(bottom) + 1)
    columns = slice(max(int(left - across), 0), int(right + across) + 1)
    ys, xs = np.arange(len(image))[rows], np.arange(image.shape[1])[columns]
    level = behind[rows, columns].mean()
    level += contrast if 20 < level + contrast < 230 else -contrast
    for x0, y0, x1, y1 in parts:
        share = np.outer(
            _overlap(ys, top + y0 * down, top + y1 * down),
            _overlap(xs, left + x0 * across, left + x1 * across),
        )
        image[rows, columns] += (level - image[rows, columns]) * share


def _overlap(pixels, start, end):
    return np.clip(np.minimum(pixels + 1, end) - np.maximum(pixels, start), 0, 1)


def _paint_clock(image, digits, seconds):
    step = max(len(image) // 180, 1)
    for place, digit in enumerate((1, 4, 0, seconds // 60, seconds // 10 % 6, seconds % 10)):
        glyph = digits[digit].repeat(step, 0).repeat(step, 1)
        image[8 : 8 + 7 * step, 8 + 6 * step * place :][:, : 4 * step][glyph] = 235
