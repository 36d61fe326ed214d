"""Today's code takes over a release's segments, in the order in which they were recorded."""

import os
import time
from pathlib import Path

import pytest

import pipeline
from tests.released.record import CLIP
from tests.released.support import releases_with, unpack

pytestmark = releases_with("archive.json")


@pytest.fixture
def old(release):
    """Unpack the archive here, and return its segments' bytes by path, the first made first."""
    files = unpack(release / "archive.json")
    paths = [path for path in files if path.suffix != ".order"]
    assert paths not in (sorted(paths), sorted(paths, reverse=True))
    for place, path in enumerate(paths):  # by file times, the first recorded is the newest
        os.utime(path, (time.time() - 60 * place,) * 2)
    return {path: files[path] for path in paths}


def segments():
    return set(Path().glob("gate-*"))


def record(keep):
    """Add one segment, and return its path."""
    before = segments()
    pipeline.run({"source": CLIP, "outputs": {"file": "gate.y4m", "segment": "1m", "keep": keep}})
    (new,) = segments() - before
    return new


def room_for(count, old):
    size = max(map(len, old.values()))
    return f"{count * size + size // 2}B"


def test_within_the_limit_every_segment_stays_as_it_was(old):
    record("1GB")
    assert {path: path.read_bytes() for path in old} == old


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_a_size_limit_prunes_the_first_recorded(count, old):
    new = record(room_for(count, old))
    assert segments() == set([*old, new][-count:])


def test_the_order_outlasts_later_runs(old):
    order = list(old)
    for _ in old:
        order.append(record(room_for(len(old), old)))
        assert segments() == set(order[-len(old) :])


@pytest.mark.parametrize(("keep", "expired"), [("8d", 0), ("3d", 2), ("1d", 4)])
def test_an_age_limit_goes_by_the_recorded_ages(keep, expired, old):
    # Only the clock's steps forward count, so the segments are 7, 7, 2, 2 and 0 days old.
    # The years since then exceed the limit, and are taken for a wrong clock.
    new = record(keep)
    assert segments() == {*list(old)[expired:], new}
