"""What tests need from outside, and frames to work on."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from scaler import Frame, pixel_format

ROOT = Path(__file__).parent.parent
# Some tests run from a copy of the tree that lies under build/.
_PLACES = [folder / "shared" / "media" for folder in ROOT.parents]
MEDIA = next(filter(Path.is_dir, _PLACES), _PLACES[0])


def need(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def media(name):
    need(MEDIA.is_dir(), "the sample videos in ../shared/media")
    return MEDIA / name


def tool(name):
    return need(shutil.which(name), f"the {name} command")


def noise(size, format, seed=0, extremes=False):
    """Random samples: any level, or only the lowest and the highest."""
    layout, random = pixel_format(format), np.random.default_rng(seed)
    frame, top = Frame.empty(size, format), (1 << layout.depth) - 1
    for plane in frame.planes:
        levels = random.integers(0, 2 if extremes else top + 1, plane.shape)
        plane[...] = levels * (top if extremes else 1) << layout.padding_bits
    return frame


def components(frame):
    """Each component's levels as a 2-D view."""
    layout, found = pixel_format(frame.format), {}
    for name, (plane, offset, step, (across, _)) in layout.components.items():
        rows = frame.planes[plane].reshape(len(frame.planes[plane]), -1)
        found[name] = rows[:, offset::step][:, : -(-frame.width // across)]
    return found


def levels(frame):
    shift = pixel_format(frame.format).padding_bits
    return {name: (view >> shift).astype(float) for name, view in components(frame).items()}


def frame_of(size, format, **values):
    """A frame with each component set to a level or an array of levels."""
    frame = noise(size, format)
    for name, view in components(frame).items():
        view[...] = np.asarray(values[name], int) << pixel_format(format).padding_bits
    return frame
