"""Runs the daemon for 20 minutes against cameras and subscribers that keep failing.

python -m benchmarks.soak [MINUTES]. Only a run of the full length writes to docs/.
"""

import itertools
import json
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks import docs
from benchmarks.findings import Finding, findings_table
from benchmarks.machine import describe_cpu
from benchmarks.processes import COMMAND, megabytes, saved, scratch
from tests.pipeline.daemon.support import Camera, HttpCamera, fetch, overview
from tests.pipeline.support import Process, free_port, until
from tests.pipeline.wire.support import STOPPED_READER

MINUTES = 20
STREAMS = 6  # from the RTSP camera; one more comes from the MJPEG camera
_SIZES = [(352, 288), (320, 240), (640, 360)]
_WARM_UP = 0.1  # of the run
# Each of the three shm outputs may add a segment, with two descriptors, while a reader is frozen.
_SLACK = {"Memory, MB": 10, "Descriptors": 0, "Descriptors of shared memory": 6, "Threads": 0}


class Census(NamedTuple):
    megabytes: float
    descriptors: int  # apart from the next
    shared_descriptors: int
    threads: int


def main() -> None:
    minutes = float(sys.argv[1]) if len(sys.argv) > 1 else MINUTES
    with scratch() as folder, ExitStack() as cleanup:
        cameras, port, endpoint = (Camera(), HttpCamera()), free_port(), f"ipc://{folder}/frames"
        for camera in cameras:
            cleanup.callback(camera.kill)
            camera.start(_SIZES[0])
        urls = [cameras[0].url] * STREAMS + [f"{cameras[1].url}/multipart"]
        daemon = Process([*COMMAND, saved(folder, _config(urls, endpoint, port))])
        cleanup.callback(daemon.dispose)
        daemon.says("status page at")
        censuses = list(_torment(daemon, cameras, endpoint, port, minutes))
        daemon.terminate()
        daemon.ends()
    summary = json.loads(daemon.log.splitlines()[-1])["summary"]
    findings = dict(_findings(censuses, summary["streams"], minutes))
    # It runs apart from the other benchmarks, so perhaps on another machine.
    print(markdown := findings_table([Finding("CPU", describe_cpu()), *findings]))
    if minutes >= MINUTES:
        docs.write_block("soak", markdown)
    if faults := [finding.what for finding, is_sound in findings.items() if not is_sound]:
        sys.exit(f"unsound: {'; '.join(faults)}")


def _config(urls: list[str], endpoint: str, port: int) -> dict[str, Any]:
    streams = {}
    for number, url in enumerate(urls):
        shared = {"zmq": endpoint, "encoding": ("shm", "raw", "jpeg")[number % 3]}
        recorded = {"file": f"cam{number}.mp4", "segment": "10s", "keep": "1m"}
        recorded |= {"codec": "copy"} if number % 2 else {"max_fps": 10, "scale": {"size": "qcif"}}
        streams[f"cam{number}"] = {
            "source": {"path": url, "timeout": "1s", "max_backoff": "300ms"},
            "outputs": [shared, recorded],
        }
    extras = {"status": port, "timing": "timing.csv", "log": "json"}
    return {"streams": streams, "scale": {"size": "vga"}, **extras}


def _torment(
    daemon: Process, cameras: tuple[Camera, ...], endpoint: str, port: int, minutes: float
) -> Iterator[list[Census]]:
    """Each round cuts every stream off three times, and counts once all are as they began."""

    def await_all(state: str) -> None:
        until(lambda: {view["state"] for view in overview(port).values()} == {state}, state)

    deadline, process = time.monotonic() + 60 * minutes, psutil.Process(daemon.pid)
    sizes = itertools.cycle(_SIZES[1:])
    await_all("running")
    while time.monotonic() < deadline:
        reader = Process([sys.executable, "-c", STOPPED_READER, endpoint])
        try:
            reader.says("got one")
            reader.send_signal(signal.SIGSTOP)
            for number, state in ((signal.SIGSTOP, "reconnecting"), (signal.SIGCONT, "running")):
                for camera in cameras:
                    camera.process.send_signal(number)
                await_all(state)
            for size in (next(sizes), _SIZES[0]):
                for camera in cameras:
                    camera.kill()
                await_all("reconnecting")
                for camera in cameras:
                    camera.start(size)
                await_all("running")
        finally:
            reader.dispose()
        daemon.send_signal(signal.SIGHUP)
        for path in ("/metrics", "/thumbnail.jpg?stream=cam0"):
            fetch(port, path)
        samples = []
        for _ in range(10):
            time.sleep(0.1)
            samples.append(_census(process))
        print(
            f"{(deadline - time.monotonic()) / 60:.1f} minutes left: {samples[-1]}", file=sys.stderr
        )
        yield samples


def _census(process: psutil.Process) -> Census:
    targets = []
    for link in Path(f"/proc/{process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(link.readlink())
    shared = sum(target.is_relative_to("/dev/shm") for target in targets)
    return Census(megabytes(process.pid), len(targets) - shared, shared, process.num_threads())


def _findings(
    rounds: list[list[Census]], streams: dict[str, Any], minutes: float
) -> Iterator[tuple[Finding, bool]]:
    """Each with whether it is as it should be."""
    recoveries = 3 * len(streams) * len(rounds)
    attempts = sum(stream["reconnects"] for stream in streams.values())
    measured = f"{recoveries:,} that brought frames back, of {attempts:,} attempts"
    yield Finding(f"Reconnects in {minutes:g} minutes", measured), recoveries >= 25 * minutes

    # A segment may be just opening or closing, so each round counts by its median.
    typical = [Census(*(sorted(c)[len(c) // 2] for c in zip(*r, strict=True))) for r in rounds]
    warmed, *later = typical[int(len(typical) * _WARM_UP) :]
    for index, (what, slack) in enumerate(_SLACK.items()):
        values = [census[index] for census in later]
        measured = (
            f"{warmed[index]:.0f} once warm, at most {max(values):.0f}, {values[-1]:.0f} at the end"
        )
        yield Finding(what, measured), max(values) <= warmed[index] + slack

    offered = written = skipped = dropped = 0
    is_balanced = True
    for stream in streams.values():
        for output in stream["outputs"].values():
            counts = output["frames"], output["skipped"], sum(output["dropped"].values())
            # A copy also has the packets that gave no picture.
            undecoded = stream["undecoded"] * (output["backend"] == "copy")
            is_balanced &= sum(counts) == stream["frames"] + undecoded
            offered += stream["frames"]
            written, skipped, dropped = map(
                sum, zip((written, skipped, dropped), counts, strict=True)
            )
    measured = (
        f"{offered:,} in; {written:,} out, {skipped:,} left out by `max_fps`, {dropped:,} dropped"
    )
    yield Finding("Frames, over all outputs", measured), is_balanced


if __name__ == "__main__":
    main()
