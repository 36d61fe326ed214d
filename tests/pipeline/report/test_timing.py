import csv
import json
import random
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.report import timing_log as timing
from pipeline.report.counters import Histogram
from tests.pipeline.support import until


def timed_run(log, name="main", **extra):
    stream = {
        "source": {"pattern": "bars", "size": "8x8", "frames": 3},
        "outputs": {"file": "/dev/null"},
    }
    pipeline.run({"streams": {name: stream}, "timing": log, **extra})


def test_the_timing_log_has_a_row_for_each_frame():
    timed_run("t.csv")
    timed_run("t.jsonl")
    header, *rows = Path("t.csv").read_text().splitlines()
    assert header == "stream,output,seq,pts,read_ms,scale_ms,write_ms,latency_ms"
    assert [row.split(",")[:4] for row in rows][2] == ["main", "/dev/null", "2", "0.066667"]
    records = list(map(json.loads, Path("t.jsonl").read_text().splitlines()))
    assert [list(record) for record in records] == [header.split(",")] * 3
    for row in records:
        assert 0 < row["read_ms"] + row["scale_ms"] + row["write_ms"] <= row["latency_ms"] + 0.001


def test_a_name_stays_text_in_a_spreadsheet():
    timed_run("t.csv", '=HYPERLINK("x"),1')
    assert (
        next(csv.DictReader(Path("t.csv").read_text().splitlines()))["stream"]
        == '\'=HYPERLINK("x"),1'
    )


def test_a_new_run_loses_no_earlier_log_and_no_other_file():
    timed_run("t.csv", "first")
    timed_run("t.csv", "second")
    assert "first" in Path("t.1.csv").read_text()
    assert "first" not in Path("t.csv").read_text()
    Path("budget.csv").write_text("rent,900\n")
    with pytest.raises(pipeline.ConfigError, match="not a timing log"):
        timed_run("budget.csv")
    timed_run("budget.csv", overwrite=True)
    assert Path("budget.csv").read_text().startswith("stream,")


def test_an_endless_runs_log_rotates_and_deletes_only_its_own(monkeypatch):
    monkeypatch.setattr(timing, "ROTATE_BYTES", 100)
    Path("t.1.csv").write_text("rent,900\n")
    source = {"pattern": "bars", "size": "8x8", "fps": 100}
    with pipeline.Pipeline({"source": source, "outputs": {"file": "/dev/null"}, "timing": "t.csv"}):
        until(Path("t.7.csv").exists)
    rotated = [path.read_text() for path in Path().glob("t.*.csv")]
    assert sorted(text[:5] for text in rotated) == ["rent,"] + ["strea"] * timing.ROTATED_FILES


def test_percentiles_are_within_two_percent():
    chance, histogram = random.Random(1), Histogram()
    values = sorted(int(chance.lognormvariate(13, 2)) for _ in range(5000))
    for part in (values[::2], values[1::2]):
        histogram.add(np.array(part))
    assert histogram.percentile(0.5) == pytest.approx(values[2499], rel=0.02)
    assert histogram.percentile(0.99) == pytest.approx(values[4949], rel=0.02)
    assert histogram.largest == values[-1]
