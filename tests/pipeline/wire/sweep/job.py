"""Draws a publisher's source and options."""

from pathlib import Path

from scaler import FORMATS
from tests.pipeline.clips.trial import draw_input
from tests.pipeline.support import encode, write_clip

_FILTERS = ("nearest", "bilinear", "bicubic", "area", "lanczos", "mitchell", ["cubic", 0, 0.75])
_MOVING = {
    "h264.ts": "-c:v libx264 -g 9 -bf 2",
    "refresh.ts": "-c:v libx264 -g 9 -bf 0 -intra-refresh 1",
    "pyramid.mp4": "-c:v libx264 -g 16 -bf 7 -x264-params b-adapt=0:open-gop=1",
    "one_group.mkv": "-c:v libx264 -g 999 -pix_fmt yuv444p",
    "fields.ts": "-c:v libx264 -g 8 -vf setfield=tff -flags +ilme+ildct",
    "fields.mpg": "-c:v mpeg2video -g 6 -bf 2 -vf setfield=bff -flags +ilme+ildct",
    "hlg.mkv": "-c:v libx264 -g 7 -pix_fmt yuv420p10le -color_trc arib-std-b67",
    "webcam.avi": "-c:v mjpeg -pix_fmt yuvj422p",
}


def make_source(random):
    """Returns the source's config, and what it is."""
    kind = random.choices(("clip", "moving", "raw"), (5, 3, 2))[0]
    if kind == "clip":
        clip, flaw = draw_input(random)
        flaw(clip, path := f"in.{clip.container}", random)
        return {"path": path}, f"{clip} {flaw.__name__}"
    if kind == "moving":
        name, options = random.choice(list(_MOVING.items()))
        return {"path": str(encode(name, *options.split(), "-threads", 1, frames=50))}, options
    size, format = (random.randint(33, 70), random.randint(33, 50)), random.choice(list(FORMATS))
    size = size if random.random() < 0.3 and format not in ("yuyv422", "uyvy422") else (64, 48)
    write_clip(Path("in.raw"), 40, size, format)
    return {"path": "in.raw", "size": list(size), "format": format}, "noise"


def draw_options(random, choices):
    """Each key is given as often as its share says."""
    return {
        key: random.choice(values)
        for key, (share, *values) in choices.items()
        if random.random() < share
    }


def draw_reading(random):
    reading = draw_options(random, {
        "start": (0.2, 0.3, 0.75, 1.01),
        "end": (0.15, 1.1, 1.9),
        "frames": (0.15, 1, 7, 33),
        "rotate": (0.2, 90, 180, 270),
        "flip": (0.15, "horizontal", "vertical"),
        "autorotate": (0.1, False),
        "use_aspect": (0.1, False),
        "deinterlace": (0.1, False),
        "matrix": (0.1, "bt709", "bt601"),
        "range": (0.1, "full"),
        "keyframes_only": (0.03, True),
        "fps": (0.03, 12),
    })  # fmt: skip
    return reading | {"loop": True, "frames": 130} if random.random() < 0.1 else reading


def draw_scale(random):
    sizes = [random.randint(8, 80) * 2, random.randint(8, 60) * 2]
    scale = random.choice(
        ({"size": sizes}, {"size": sizes}, {"width": sizes[0] + 1}, {"factor": 2}, {})
    )
    if "size" in scale:
        scale |= draw_options(random, {"fit": (0.5, "contain", "cover", "inside")})
    return scale | draw_options(random, {
        "filter": (0.5, *_FILTERS),
        "format": (0.5, "bgr24", "rgba", "gray", "nv12", "yuv420p", "yuv444p10le", "rgb48le"),
        "crop": (0.2, [2, 4, 24, 20], [8, 0, 20, 30]),
        "antialias": (0.1, False),
        "enlarge": (0.05, False),
        "linear": (0.1, True),
        "dither": (0.1, True),
        "background": (0.1, "white", [10, 200, 30]),
        "tone_map": (0.1, True, False),
        "range": (0.05, "full"),
    })  # fmt: skip


def draw_rate(random):
    thinned = {"max_fps": random.choice((1, 4, 12))}
    constant = {"fps": random.choice((5, 40))}
    return random.choice(({}, {}, {}, {}, thinned, thinned, constant, {"keyframes_only": True}))
