"""`source.mask`."""

import os
import random
from fractions import Fraction
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pipeline
from pipeline import ConfigError, Pipeline, PipelineError, VideoReader
from pipeline.config import load_config
from pipeline.core.info import UNKNOWN
from pipeline.core.logs import Log
from pipeline.core.picture import Picture
from pipeline.steps.mask import Mask
from pipeline.steps.regions import DrawnSize, covered
from scaler import FORMATS, resize
from scaler.turn import Turn
from tests.pipeline.daemon.support import fetch, overview
from tests.pipeline.support import ffmpeg, free_port, until
from tests.support import noise


def polygon(dice, size):
    corners = [
        (dice.uniform(-0.2, 1.2), dice.uniform(-0.2, 1.2)) for _ in range(dice.randint(3, 7))
    ]
    digits = dice.choice([0, 2])
    corners[0] = 0.5, 0.5
    return tuple((round(x * size[0], digits), round(y * size[1], digits)) for x, y in corners)


def has_inside(corners, size, steps=6):
    """Tell for each pixel whether the polygon winds around any of some points in it."""
    y, x = (
        np.mgrid[: size[1] * steps, : size[0] * steps] + np.array([[[0.501]], [[0.497]]])
    ) / steps
    winding = 0
    for (x0, y0), (x1, y1) in zip(corners, (*corners[1:], corners[0]), strict=True):
        side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
        winding += ((y0 <= y) & (y < y1) & (side > 0)) * 1 - ((y1 <= y) & (y < y0) & (side < 0))
    return (winding != 0).reshape(size[1], steps, size[0], steps).any(axis=(1, 3))


def is_on_an_edge(corners, size):
    found = np.zeros((size[1] + 2, size[0] + 2), bool)
    for start, end in zip(corners, (*corners[1:], corners[0]), strict=True):
        x, y = np.clip(np.linspace(start, end, 5000) + 1, 0, np.add(size, 1)).astype(int).T
        found[y, x] = True
    return found[1:-1, 1:-1]


@pytest.mark.parametrize("seed", range(60))
def test_a_polygon_covers_each_pixel_that_it_reaches_into(seed):
    dice = random.Random(seed)
    corners = polygon(dice, size := (dice.randint(3, 30), dice.randint(3, 30)))
    found, inside = covered([corners], size), has_inside(corners, size)
    assert not (inside & ~found).any()
    assert not (found & ~inside & ~is_on_an_edge(corners, size)).any()


@pytest.mark.parametrize("format", FORMATS)
def test_nothing_under_a_mask_has_any_effect(format):
    """Two pictures that differ in every sample that bears on it come out the same there."""
    dice = random.Random(format)
    size, turn = (
        (dice.randint(9, 40), dice.randint(9, 40)),
        Turn.of(90 * dice.randrange(4), dice.choice([None, "vertical"])),
    )
    corners, shown = polygon(dice, upright := turn.swapped(size)), []
    for seed in (0, 1):
        frame = noise(size, format, seed)
        before, picture = frame.tobytes(), Picture(UNKNOWN, 0, frame=frame, turn=turn)
        painted = Mask([corners], DrawnSize(), Log())(picture).frame
        assert frame.tobytes() == before
        painted.color = painted.color._replace(siting="center")
        plain = resize(painted, out_format="rgba", filter="nearest").planes[0]
        shown.append(resize(plain, filter="nearest", **turn.options))
    inside = has_inside(corners, upright)
    assert inside.any()
    assert (shown[0][inside] == (0, 0, 0, 255)).all()
    assert (shown[1][inside] == (0, 0, 0, 255)).all()
    assert (shown[0] != shown[1]).any()


def white(name, size="64x48", seconds=1):
    ffmpeg("-f", "lavfi", "-i", f"color=white:{size}:d={seconds}", "-g", 5, "-y", name)
    return name


def black_part(luma):
    """The box around what is black, which must fill it, in shares of the picture."""
    ys, xs = np.nonzero(luma < 128)
    assert len(xs) == (np.ptp(xs) + 1) * (np.ptp(ys) + 1)
    edges = xs.min(), ys.min(), xs.max() + 1, ys.max() + 1
    return [Fraction(int(e), side) for e, side in zip(edges, luma.shape[::-1] * 2, strict=True)]


QUARTER = [Fraction(1, 4), Fraction(1, 4), Fraction(1, 2), Fraction(1, 2)]


def test_it_covers_whole_chroma_samples_and_no_more():
    source = {"path": white("in.y4m"), "mask": [[5, 7, 2, 3]]}
    for frame in (next(pipeline.frames(source)).frame, *VideoReader(source).frames([3])):
        assert black_part(frame.planes[0]) == [Fraction(n, 192) for n in (12, 24, 24, 40)]


@pytest.mark.parametrize(
    ("keys", "mask"), [({}, [16, 12, 16, 12]), ({"mask_size": "8x8"}, [2, 2, 2, 2])]
)
def test_it_follows_a_change_of_size(keys, mask):
    parts = white("a.ts"), white("b.ts", "128x96")
    source = {"join": list(parts), "mask": mask, **keys}
    messages = list(pipeline.frames(source, {"filter": "nearest"}))
    assert {message.geometry.source_size for message in messages} == {(64, 48), (128, 96)}
    assert all(black_part(message.frame.planes[0]) == QUARTER for message in messages)


def test_a_job_whose_mask_misses_the_picture_fails_and_writes_nothing():
    source = {"path": white("in.mp4"), "mask": [[0, 0, 8, 8], [70, 0, 8, 8]]}
    with pytest.raises(PipelineError, match=r"shape 2 of source\.mask lies outside the 64x48"):
        pipeline.run({"source": source, "outputs": {"file": "out.mp4"}})
    assert [path.name for path in Path().iterdir()] == ["in.mp4"]


@pytest.mark.parametrize("name", ["in.mp4", "in.y4m"])
def test_a_camera_whose_mask_misses_the_picture_shows_nothing(name):
    source, messages = {"path": white(name, seconds=30), "live": True, "mask": [70, 0, 8, 8]}, []
    config = {"source": source, "outputs": {"callback": messages.append}}
    with Pipeline(config | {"status": (port := free_port())}):
        until(lambda: "outside" in (overview(port)["main"]["last_error"] or ""))
        statuses = [
            fetch(port, path).status for path in ("/thumbnail.jpg?stream=main", "/snapshot.jpg")
        ]
        assert (statuses, messages, fetch(port, "/healthz").status) == ([404, 503], [], 503)


@pytest.mark.parametrize("output", [{}, {"max_fps": 0.01}], ids=["decoded", "left in its packets"])
def test_the_page_shows_it_too(output):
    source = {"path": white("in.mp4", "128x72", 30), "live": True, "mask": [32, 18, 32, 18]}
    config = {"source": source, "outputs": {"file": os.devnull, **output}}
    with Pipeline(config | {"status": (port := free_port())}) as running:
        until(lambda: running.summary().frames > 50)
        for path in ("/thumbnail.jpg?stream=main", "/snapshot.jpg"):
            image = (
                Image.open(BytesIO(fetch(port, path).body)).convert("L").resize((16, 4), Image.BOX)
            )
            assert black_part(np.asarray(image)) == QUARTER


def test_a_reload_keeps_the_size_for_which_it_is_given():
    def config(timeout):
        source = {"path": "in.ts", "live": True, "mask": [16, 12, 16, 12], "timeout": timeout}
        return {"source": source, "outputs": {"callback": messages.append}}

    messages = []
    white("in.ts", seconds=30)
    with Pipeline(config(5)) as running:
        until(lambda: messages)
        Path(white("new.ts", "128x96", 30)).replace("in.ts")
        running.reload(config(6))
        until(lambda: messages[-1].frame.size == (128, 96))
    assert black_part(messages[-1].frame.planes[0]) == QUARTER


@pytest.mark.parametrize(
    ("mask", "output", "problem"),
    [
        ([0, 0, 8, 8], {"file": "a.mp4", "codec": "copy"}, "codec: copy would pass on"),
        ([0, 0, 8, 8], {"url": "rtsp://127.0.0.1:1/a", "codec": "copy"}, "copy would pass on"),
        ([0, 0, 8, 8], {"zmq": "ipc://a", "encoding": "source"}, "source would pass on"),
        ([[0.1, 0.1, 0.5, 0.5]], {"file": "a.mp4"}, "in pixels"),
        ([[8, 8, 0, 4]], {"file": "a.mp4"}, "width, height"),
        ([[0, 0], [4, 4], [9, 9]], {"file": "a.mp4"}, "one line"),
        ([[0, 0], [4, 4]], {"file": "a.mp4"}, "expected a rectangle"),
        ([[0, 0, 8, "nan"]], {"file": "a.mp4"}, "number of pixels"),
        ("0,0,8,8", {"file": "a.mp4"}, "expected a list"),
    ],
)
def test_what_is_refused(mask, output, problem):
    with pytest.raises(ConfigError, match=problem):
        load_config({"source": {"path": "in.mp4", "mask": mask}, "outputs": output})


def test_the_size_for_which_it_is_given_is_not_settled_before_there_is_one():
    def config(**source):
        source |= {"path": "in.ts", "live": True}
        return {"source": source, "motion": {}, "outputs": {"callback": messages.append}}

    messages = []
    white("in.ts", seconds=30)
    with Pipeline(config()) as running:
        until(lambda: messages)
        Path(white("new.ts", "128x96", 30)).replace("in.ts")
        running.reload(config(mask=[32, 24, 32, 24]))
        until(lambda: messages[-1].frame.size == (128, 96))
    assert black_part(messages[-1].frame.planes[0]) == QUARTER
