"""A subscriber finishes the same bytes, whichever CPU has published them.

tests/arm/run.sh names an emulated Python for the publisher, and the tree that it has built.
"""

import hashlib
import os
import sys
from pathlib import Path

import pytest

from pipeline import Subscriber
from tests.pipeline.support import write_config
from tests.support import ROOT, media

PYTHON, TREE = (
    os.environ.get("PUBLISHER_PYTHON", sys.executable),
    os.environ.get("PUBLISHER_TREE", ROOT),
)
PINNED = {
    "pattern": "cdaf405a2a382196",
    "cif/foreman_cif_p.264": "0406306e210022ed",
    "containers/hevc_10bit_hdr.mp4": "d3a8ddbbd8c64c70",
    "containers/av1.mkv": "ff183fe0d132d5d5",
    "containers/vp9_10bit_odd.mp4": "8fa3b27565c48908",
    "containers/interlaced_annexb.h264": "2466346ad9e2ab6d",
}


@pytest.mark.parametrize("name", PINNED)
def test_source_and_raw_give_the_pinned_bytes(name, tcp, spawn):
    source = {"pattern": "bars", "size": "cif"} if name == "pattern" else {"path": media(name)}
    outputs = [
        {"zmq": tcp, "topic": encoding, "encoding": encoding} for encoding in ("source", "raw")
    ]
    config = {
        "source": source | {"frames": 4},
        "scale": {"size": "1080p", "format": "yuv420p"},
        "outputs": outputs,
    }
    job = spawn(
        PYTHON,
        "-m",
        "pipeline",
        write_config(Path("c.yaml"), config),
        env={"PYTHONPATH": str(TREE)},
    )
    digests = {"source": hashlib.sha256(), "raw": hashlib.sha256()}
    with Subscriber(tcp, timeout=300) as subscriber:
        for message in subscriber:
            assert message.header.encoding == message.topic
            digests[message.topic].update(message.frame.data)
    job.ends()
    assert [digest.hexdigest()[:16] for digest in digests.values()] == [PINNED[name]] * 2
