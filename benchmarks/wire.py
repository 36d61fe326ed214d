"""The section on CIF to 1080p yuv420p, delivered to another process."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import wire_ends
from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import CIF
from benchmarks.processes import COMMAND, running, scratch, write_raw
from benchmarks.section import BenchmarkError, Options
from tests.pipeline.support import free_port

END = [sys.executable, wire_ends.__file__]
_WARM_UP = 60  # frames


def report(options: Options) -> str:
    if not options.selects("wire"):
        return ""
    rounds = 1 if options.quick else 3
    with scratch() as folder:
        clip = write_raw(folder / "clip_cif.yuv", CIF, wire_ends.FRAMES)
        return findings_table([*_rates(clip, rounds), *_latencies(clip, min(rounds, 2))])


def _publisher(clip: Path, endpoint: str, encoding: str) -> list[object]:
    settings = ["--size", "1080p", "--publish", endpoint, "--set", f"outputs.0.encoding={encoding}"]
    return [*COMMAND, "-q", "-i", clip, *settings]


def receive(sender: Sequence[object], role: str, endpoint: str) -> np.ndarray:
    """Each frame's arrival and latency, after the first few."""
    with running([*END, role, endpoint], stdout=subprocess.PIPE) as receiver, running(sender):
        output = receiver.communicate(timeout=120)[0]
    if receiver.returncode:
        raise BenchmarkError(f"the {role} failed")
    return np.array(json.loads(output))[_WARM_UP:]


def _rates(clip: Path, rounds: int) -> Iterator[Finding]:
    def rate(sender: str, role: str) -> float:
        endpoint = f"tcp://127.0.0.1:{free_port()}"
        is_ours = sender not in wire_ends.SENDERS
        words = _publisher(clip, endpoint, sender) if is_ours else [*END, sender, endpoint, clip]
        arrivals = receive(words, role, endpoint)[:, 0]
        return float((len(arrivals) - 1) / (arrivals[-1] - arrivals[0]))

    pairs = {
        "shm": ("shm", "subscriber"),
        "views": ("shm", "viewer"),
        "REQ/REP": ("opencv-req", "hub-rep"),
        "PUB/SUB": ("opencv-pub", "hub-sub"),
        "raw": ("raw", "subscriber"),
        "source": ("source", "subscriber"),
        "bare": ("bare-sender", "bare-receiver"),
    }
    results = [{name: rate(*pair) for name, pair in pairs.items()} for _ in range(rounds)]
    fps = {name: median(result[name] for result in results) for name in pairs}
    pattern = max("REQ/REP", "PUB/SUB", key=fps.__getitem__)
    names = {"raw": "`raw`", "source": "`source`", "shm": "`shm`", "views": "`shm`, zero-copy"}
    for name, what in names.items():
        lead = median(result[name] / result[pattern] for result in results)
        measured = f"{lead:.2f}× ({fps[name]:.0f} fps against {fps[pattern]:.0f} with {pattern})"
        yield Finding(f"{what}, against OpenCV and imagezmq", measured)
    share = median(result["raw"] / result["bare"] for result in results)
    measured = f"{share:.0%} ({fps['raw']:.0f} fps against {fps['bare']:.0f})"
    yield Finding("`raw`, against a bare pyzmq loop that scales nothing", measured)


def _latencies(clip: Path, rounds: int) -> Iterator[Finding]:
    for role, what in (("subscriber", "`shm`"), ("viewer", "`shm`, zero-copy")):
        found = []
        for _ in range(rounds):
            endpoint = f"tcp://127.0.0.1:{free_port()}"
            paced = [
                *_publisher(clip, endpoint, "shm"),
                "--in-fps",
                60,
                "--set",
                "source.realtime=true",
            ]
            found.extend(receive(paced, role, endpoint)[:, 1:])
        whole, work = np.array(found).T
        for span, times in (("read", whole), ("the hand-off alone, from write", whole - work)):
            measured = "p50 {:.2f} ms, p99 {:.2f} ms".format(*np.percentile(times, [50, 99]))
            yield Finding(f"{what}: {span} to subscriber at 60 fps", measured)
