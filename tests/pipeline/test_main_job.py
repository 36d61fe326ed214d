"""Real CIF video to 1080p, in a file and over ZeroMQ."""

import csv
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

from scaler import Scaler
from tests.pipeline.support import command, ffmpeg, ffmpeg_frames, write_config
from tests.support import ROOT, media

CIF, FULL_HD = (352, 288), (1920, 1080)


@pytest.mark.parametrize("kind", ["h264", "yuv420p", "rgb24"])
def test_foreman_reaches_a_file_and_a_plain_subscriber(kind, tcp, start, spawn):
    clip, format = media("cif/foreman_cif_p.264"), "yuv420p" if kind == "h264" else kind
    frames, source = ffmpeg_frames(clip, CIF, format), {"path": clip}
    if kind != "h264":
        Path("foreman.raw").write_bytes(b"".join(frame.data for frame in frames))
        source = {"path": "foreman.raw", "size": "352x288", "format": format}
    file = Path("out.rgb" if kind == "rgb24" else "out.y4m")
    config = {"source": source, "scale": {"size": "1080p"}, "timing": "timing.csv"}
    job = start(
        write_config(Path("job.yaml"), config | {"outputs": [{"file": file}, {"zmq": tcp}]})
    )
    job.says("waiting for a subscriber")
    subscriber = spawn(
        sys.executable, ROOT / "docs/examples/plain_pyzmq.py", tcp, stdout=subprocess.PIPE
    )

    scaler = Scaler(CIF, FULL_HD, format)
    scaled = (scaler.scale(frame).data for frame in frames)
    sums = [(zlib.adler32(data), zlib.adler32(data, 0)) for data in scaled]
    assert len(sums) == 300
    received = subscriber.stdout.read().decode().splitlines()
    assert received == [f"{i} 1920 1080 {format} {total}" for i, (total, _) in enumerate(sums)]
    job.ends()

    raw = ("-f", "rawvideo", "-s", "1920x1080", "-pix_fmt", format) * (kind == "rgb24")
    listed = ffmpeg(*raw, "-i", file, "-f", "framecrc", "-").decode().splitlines()
    file.unlink()
    assert [int(row.split(",")[-1], 16) for row in listed if row[0] != "#"] == [s for _, s in sums]
    rows = list(csv.DictReader(Path("timing.csv").read_text().splitlines()))
    for output in (file.name, tcp):
        assert [int(row["seq"]) for row in rows if row["output"] == output] == list(range(300))


def test_a_raw_job_loads_neither_ffmpeg_nor_zeromq():
    Path("in_cif.yuv").write_bytes(bytes(152064))
    log = command("-i", "in_cif.yuv", "-o", "out.y4m", env={"PYTHONPROFILEIMPORTTIME": "1"}).log
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"av", "zmq", "ruamel.yaml", "tqdm", "prometheus_client", "distributed"}
