"""What users stored with a release opens whole."""

import csv
import json
import os
import pickle
import shutil
from pathlib import Path

import pytest

import pipeline
from pipeline import Curve, Pipeline, Subscriber
from tests.pipeline.support import collect, until
from tests.released.record import CLIP, CONFIGS, hashes_of_a_run


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_gives_the_same_bytes(name, release):
    expected = json.loads((release / "hashes.json").read_text())[name]
    assert expected
    assert hashes_of_a_run((release / f"{name}.yaml").read_text()) == expected


@pytest.mark.parametrize("name", ["timing.csv", "timing.jsonl"])
def test_a_daemon_goes_on_with_the_timing_log(name, release):
    old = Path(shutil.copy(release / name, name)).read_text()
    config = {"source": CLIP | {"frames": None}, "outputs": {"file": os.devnull}, "timing": name}
    with Pipeline(config) as running:
        until(lambda: running.summary().frames > 2)
    text = Path(name).read_text()
    lines = text.splitlines()
    rows = list(csv.DictReader(lines) if name.endswith("csv") else map(json.loads, lines))
    assert text.startswith(old)
    assert [int(row["seq"]) for row in rows[:4]] == [0, 1, 0, 1]
    assert list(rows[-1]) == list(rows[0])


def test_keys(release, tcp):
    keys = {"secret_key": release / "board.key_secret", "allow": release / "viewer.key"}
    ours = Curve(release / "viewer.key_secret", server_key=release / "board.key")
    job = Pipeline({"source": CLIP, "outputs": {"zmq": tcp, "curve": keys}})
    with job, Subscriber(tcp, curve=ours, timeout=30) as subscriber:
        assert [message.seq for message in subscriber] == [0, 1]


def test_a_pickled_message(release):
    old, new = pickle.loads((release / "message.pickle").read_bytes()), collect(CLIP)[1]
    for name in ("seq", "pts", "stream", "topic", "endpoint", "missed", "geometry"):
        assert getattr(old, name) == getattr(new, name)
    assert (old.frame.tobytes(), old.frame.color) == (new.frame.tobytes(), new.frame.color)


def test_recordings_are_still_known_by_their_names(release):
    old = [Path(name) for name in json.loads((release / "recordings.json").read_text())]
    for path in old:
        path.write_bytes(bytes(1000))
        os.utime(path, (0, 0))
    pipeline.run({"source": CLIP, "outputs": {"file": "gate.y4m", "segment": "1m", "keep": "500B"}})
    assert [path.exists() for path in old] == [False, False]
