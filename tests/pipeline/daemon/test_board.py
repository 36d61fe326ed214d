"""A board's whole job. tests/wheels.sh names an emulated Python that has the aarch64 wheel."""

import os
import sys
from pathlib import Path

from pipeline import Subscriber
from tests.pipeline.support import collect, until, write_config

BOARD = os.environ.get("BOARD_PYTHON", sys.executable)
OWN_PACKAGES = {"PYTHONPATH": ""} if "BOARD_PYTHON" in os.environ else {}


def test_it_records_a_camera_sees_motion_and_publishes(camera, tcp, spawn):
    camera.start(env={"PATTERN": "ball"})
    outputs = [
        {"file": "all/gate.mp4", "codec": "copy", "segment": "1m"},
        {"file": "events/gate.mp4", "codec": "copy", "when": "motion", "before": "1s"},
        {"zmq": tcp, "scale": {"size": (320, 240)}, "max_fps": 5},
    ]
    config = {"source": {"path": camera.url, "timeout": "30s"}, "outputs": outputs}
    board = spawn(BOARD, "-m", "pipeline", write_config(Path("c.yaml"), config), env=OWN_PACKAGES)
    with Subscriber(tcp, timeout=120) as subscriber:
        moving = until(lambda: (each := subscriber.receive()).motion and each, "motion", 120)
    assert moving.frame.size == (320, 240)
    until(lambda: any(each.stat().st_size > 2000 for each in Path().glob("events/*.mp4")))
    board.terminate()
    board.ends()
    assert "an event begins, by motion" in board.log
    for folder in ("all", "events"):
        assert sum(len(collect(str(path))) for path in Path(folder).glob("*.mp4")) >= 10
