"""Remakes what is derived from the code: the schema, the tables of keys, and the pictures."""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image, ImageDraw
from playwright.sync_api import sync_playwright

from benchmarks import docs
from docs.schema import schema
from pipeline import Pipeline
from scaler import Color, Frame, resize
from tests.pipeline.support import free_port

FOLDER = Path(__file__).parent
_TILE, _GAP, _LABEL = 112, 8, 22
_FILTERS: dict[str, dict[str, Any]] = {
    "nearest": {"filter": "nearest"},
    "two-tap": {"antialias": False},
    **{
        name: {"filter": name}
        for name in ("bilinear", "area", "mitchell", "bicubic", "spline36", "lanczos")
    },
}


def schema_text() -> str:
    return json.dumps(schema(), indent=2) + "\n"


def key_tables() -> str:
    whole = schema()
    names = {
        "source": "source",
        "scale": "scale",
        "output": "outputs",
        "motion": "motion",
        "curve": "curve",
    }
    sections = {f"`{key}`": whole["$defs"][name] for name, key in names.items()}
    sections = {"The top level": whole, **sections, "`status`": whole["$defs"]["status"]}
    return "\n\n".join("\n".join(_table(*section)) for section in sections.items())


def _table(title: str, section: dict[str, Any]) -> Iterator[str]:
    yield f"### {title}\n\n| Key | Meaning |\n|---|---|"
    for key, entry in section["properties"].items():
        choices = ", ".join(f"`{c}`" for c in entry.get("enum", ()) if not isinstance(c, list))
        yield f"| `{key}` | {'. '.join(filter(None, (choices, entry['description'])))} |"


def draw_filters(path: Path) -> None:
    """A tiny drawing enlarged, above rings shrunk. Rings away from the centre are aliasing."""
    tiny = Image.new("RGB", (14, 14), (70, 110, 170))
    ImageDraw.Draw(tiny).ellipse((2, 2, 11, 11), fill=(225, 170, 60))
    ImageDraw.Draw(tiny).line((1, 12, 12, 4), fill=(30, 30, 40))
    y, x = np.mgrid[-300:300, -300:300]
    rings = (127.5 + 127 * np.cos((x * x + y * y) / 400)).astype(np.uint8)

    pitch = _TILE + _GAP
    sheet = Image.new("RGB", (len(_FILTERS) * pitch + _GAP, 2 * pitch + _LABEL), "white")
    for column, (name, options) in enumerate(_FILTERS.items()):
        ImageDraw.Draw(sheet).text((_GAP + column * pitch, 3), name, "black", font_size=14)
        for row, source in enumerate((np.asarray(tiny), rings)):
            tile = Image.fromarray(resize(source, (_TILE, _TILE), **options))
            sheet.paste(tile, (_GAP + column * pitch, _LABEL + row * pitch))
    sheet.save(path, optimize=True)


def draw_quality(path: Path) -> None:
    """A dark ramp taken to 8 bits and then brightened; and fine lines and stars, shrunk."""
    ramp = np.tile(np.linspace(20, 26, 420) * 257, (80, 1)).astype(np.uint16)
    detail = np.zeros((320, 1680, 3), np.uint8)
    detail[::2, :560], detail[::2, 560:1120, 0], detail[1::2, 560:1120, 1] = 255, 255, 255
    detail[:, 1120:][np.random.default_rng(0).random((320, 560)) < 0.02] = 255
    sheet = Image.new("RGB", (2 * 420 + 3 * _GAP, 2 * (80 + _LABEL) + _GAP), "white")
    for column, is_on in enumerate((False, True)):
        tiles = {
            "dither": 36 * (resize(ramp, out_format="gray", dither=is_on) - 20) + 20,
            "linear": resize(detail, (420, 80), linear=is_on),
        }
        for row, (name, tile) in enumerate(tiles.items()):
            x, y = _GAP + column * (420 + _GAP), row * (80 + _LABEL)
            ImageDraw.Draw(sheet).text((x, y + 3), f"{name}={is_on}", "black", font_size=14)
            sheet.paste(Image.fromarray(tile), (x, y + _LABEL))
    sheet.save(path, optimize=True)


def draw_tone_map(path: Path) -> None:
    """A sunset in PQ, as a player without HDR shows it, beside the same tone-mapped."""
    y, x = np.mgrid[0:1:540j, 0 : 16 / 9 : 960j][..., None]
    sun = np.hypot(x - 1.15, y - 0.46)
    nits = [12, 30, 90] + y**2 * [420, 130, -130] + np.exp(-9 * sun) * [700, 480, 200]
    nits = np.where(sun < 0.06, [1000, 950, 800], nits)
    for level, waves, color in ((0.62, 5, [22, 17, 24]), (0.74, 3.3, [7, 14, 5])):
        nits = np.where(y > level + 0.05 * np.sin(waves * x + waves), color * (2 - y), nits)
    power = (nits / 10_000) ** (2610 / 16384)
    signal = ((107 / 128 + 2413 / 128 * power) / (1 + 299 / 16 * power)) ** (2523 / 32)
    rgb = np.rint(signal * 65535).astype(np.uint16)
    frame = Frame([rgb], (960, 540), "rgb48le", color=Color(transfer=16, primaries=9))
    halves = [resize(frame, (384, 216), out_format="rgb24", tone_map=on) for on in (False, True)]
    Image.fromarray(np.hstack([half.planes[0] for half in halves])).save(path, optimize=True)


def photograph_status_page(path: Path) -> None:
    port, camera = free_port(), {"pattern": "bars", "live": True}
    shared = {"zmq": "ipc://frames", "encoding": "shm", "scale": {"size": "1080p"}}
    recorded = {"file": "gate.mp4", "segment": "5m", "max_fps": 10}
    streams = {
        "gate": {"source": camera, "outputs": [shared, recorded]},
        "bench": {"source": camera | {"size": "360p", "fps": 15}, "outputs": shared},
        "yard": {"source": f"rtsp://viewer:secret@127.0.0.1:{free_port()}/cam", "outputs": shared},
    }
    with (
        TemporaryDirectory() as folder,
        chdir(folder),
        Pipeline({"streams": streams, "status": port}),
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1140, "height": 640})
        page.goto(f"http://127.0.0.1:{port}/")
        time.sleep(14)  # for the plots to fill
        page.screenshot(path=path)


if __name__ == "__main__":
    (FOLDER.parent / "configs/schema.json").write_text(schema_text())
    docs.write_block("keys", key_tables(), page="config.md")
    draw_filters(FOLDER / "filters.png")
    draw_quality(FOLDER / "quality.png")
    draw_tone_map(FOLDER / "tone_map.png")
    photograph_status_page(FOLDER / "status.png")
