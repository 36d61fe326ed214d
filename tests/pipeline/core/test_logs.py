from pathlib import Path

from PIL import Image

import pipeline
from pipeline.core.logs import Log


def test_repeated_lines_are_limited_and_then_counted(caplog, monkeypatch):
    log = Log("cam")
    for attempt in range(50):
        log.warning("%s is down (%d)", "the camera", attempt)
    assert len(caplog.messages) == 3
    monkeypatch.setattr("pipeline.core.logs._PERIOD", 0)
    log.warning("%s is down (%d)", "the camera", 50)
    assert caplog.messages[-1] == "the camera is down (50) (47 more like this were not logged)"


def test_a_job_says_at_its_end_how_many_lines_were_left_out(caplog):
    for number in range(1, 11):
        Image.new("L", (8, 8)).save(f"{number}.png")
    for number in range(2, 9):
        Path(f"{number}.png").write_bytes(b"not a picture")
    stream = pipeline.run({"source": "%d.png", "outputs": {"file": "out.yuv"}}).streams["main"]
    lines = [line for line in caplog.messages if "damaged" in line]
    assert (stream.frames, len(lines)) == (3, 4)
    assert lines[-1].endswith(f"({stream.damaged - 4} more like this were not logged)")
