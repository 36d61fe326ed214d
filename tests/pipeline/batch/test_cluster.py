import json
import signal
import subprocess
from pathlib import Path

import pytest

from tests.pipeline.batch.support import BATCH, PACED, make_archive, tree, writer_among
from tests.pipeline.support import command, free_port, refusal

CLUSTER = """
import json, os, sys
from distributed import Client, LocalCluster
os.chdir("/")
http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
with LocalCluster(
    host="127.0.0.1",
    n_workers=2,
    threads_per_worker=1,
    dashboard_address="127.0.0.1:0",
    worker_dashboard_address="127.0.0.1:0",
    scheduler_kwargs=http,
    local_directory=sys.argv[1],
) as cluster, Client(cluster) as client:
    print(json.dumps([cluster.scheduler_address, list(client.run(os.getpid).values())]), flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def cluster(python, tmp_path):
    process = python(CLUSTER, tmp_path / "dask", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    yield json.loads(process.stdout.readline())
    process.stdin.close()
    process.wait(30)


def test_the_same_bytes_as_a_local_run_although_a_worker_is_killed(cluster, start):
    address, workers = cluster
    make_archive()
    Path("in/broken.mp4").write_bytes(b"junk")
    command(*BATCH, "--in-fps", 5, status=1)
    Path("out").rename("local")

    batch = start(*BATCH, *PACED, "--cluster", address, "--timing", "t.csv")
    writer_among(lambda: workers).kill()
    batch.ends(1, seconds=90)
    assert "1 of 5 files failed: broken.mp4" in batch.log
    assert tree("out") == tree("local") != {}
    assert len(Path("t.csv").read_text().splitlines()) == 1 + 18


def test_an_absent_scheduler_is_named():
    make_archive()
    address = f"tcp://127.0.0.1:{free_port()}"
    quick = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "200ms"}
    assert f"cannot reach a Dask scheduler at {address}" in refusal(
        *BATCH, "--cluster", address, status=1, env=quick
    )


def test_the_scheduler_needs_no_scaler_pipe_and_a_wait_for_workers_is_said(start, python):
    make_archive()
    address = f"tcp://127.0.0.1:{free_port()}"
    dask = "from dask.__main__ import main; main()"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    without = "import sys; sys.modules['pipeline'] = sys.modules['scaler'] = None; "
    python(without + dask, "scheduler", "--port", address.rpartition(":")[2], *local)
    batch = start(*BATCH, "--cluster", address)
    batch.says("waiting for a worker to join")
    python(dask, "worker", address, "--no-nanny", "--nthreads", 1, *local)
    batch.ends(seconds=90)
    assert "4 files: 4 done" in batch.log


def test_a_wait_for_the_scheduler_ends_at_a_signal(start):
    make_archive()
    batch = start(*BATCH, "--cluster", f"tcp://127.0.0.1:{free_port()}")
    batch.says("waiting for the scheduler")
    batch.send_signal(signal.SIGINT)
    batch.ends(128 + signal.SIGINT, seconds=10)
