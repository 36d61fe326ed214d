"""The section on an H.264 camera that is published at 1080p with `encoding: source`."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from benchmarks.camera import COPY, LARGE, SMALL, WARM_UP, Model, costs, filming
from benchmarks.findings import Finding, findings_table
from benchmarks.processes import COMMAND, finish, running, saved, scratch
from benchmarks.section import BenchmarkError, Options
from benchmarks.wire import END
from benchmarks.wire_ends import FRAMES
from tests.pipeline.support import free_port

_PUBLISHED = {"encoding": "source", "scale": {"size": "1080p"}}
_NAMES = {LARGE: "720p at 15 fps", SMALL: "CIF at 30 fps"}
_BOARD, _SERVER = "192.0.2.10", "192.0.2.1"


def report(options: Options) -> str:
    if not options.selects("packets"):
        return ""
    seconds = 20 if options.quick else 60
    return findings_table([*_costs(LARGE, seconds), *_costs(SMALL, seconds), _thin_link()])


def _costs(model: Model, seconds: int) -> Iterator[Finding]:
    group, endpoint = model.group(), f"tcp://127.0.0.1:{free_port()}"
    with scratch() as folder, ExitStack() as stack:
        url, pids = stack.enter_context(filming(model, group, seconds)), []
        counter = stack.enter_context(
            running([*END, "counter", endpoint, 10 * len(group)], stdout=subprocess.PIPE)
        )
        for name, output in (("copy", COPY), ("publisher", _PUBLISHED | {"zmq": endpoint})):
            (folder / name).mkdir()
            config = saved(folder / name, {"source": url, "outputs": output})
            pids.append(
                stack.enter_context(running([*COMMAND, config], stderr=subprocess.DEVNULL)).pid
            )
        time.sleep(WARM_UP)
        copy, publisher = costs(pids, seconds)
        assert counter.stdout
        sent = int(counter.stdout.readline()) / 10
    own = sum(map(len, group))
    name = f"{_NAMES[model]} and {own * 8 * model.fps / len(group) / 1e6:.1f} Mbit/s"
    yield Finding(f"{name}: bytes sent", f"{sent / own:.2f}× the camera's")
    yield Finding(
        f"{name}: the publisher's CPU",
        f"{publisher.cores / copy.cores:.2f}× a copied recording's ({publisher.cores:.4f} cores)",
    )


def _thin_link() -> Finding:
    what = f"{_NAMES[SMALL]} over a link of 5 Mbit/s, until a subscriber has 1080p"
    if subprocess.run(["unshare", "-rn", "true"], capture_output=True).returncode:
        return Finding(what, "not measured: it needs user namespaces")
    return Finding(what, finish(["unshare", "-rn", sys.executable, "-m", __name__]).strip())


def _across_namespaces() -> str:
    """This process is the board. The subscriber gets a network of its own."""
    endpoint = f"tcp://{_BOARD}:5555"
    joins = f"echo && read go && ip address add {_SERVER}/24 dev far && ip link set far up"
    far = [
        "unshare",
        "-n",
        "sh",
        "-c",
        f'{joins} && exec "$@"',
        "-",
        *END,
        "subscriber",
        endpoint,
        FRAMES,
    ]
    with (
        running(far, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as receiver,
        scratch() as folder,
    ):
        assert receiver.stdout
        receiver.stdout.readline()
        for line in (
            "ip link set lo up",
            f"ip link add name near type veth peer name far netns {receiver.pid}",
            f"ip address add {_BOARD}/24 dev near",
            "ip link set near up",
            "tc qdisc add dev near root tbf rate 5mbit burst 3kb latency 200ms",
        ):
            finish(line.split())
        with filming(SMALL, SMALL.group(), 2 * FRAMES // SMALL.fps) as url:
            config = saved(folder, {"source": url, "outputs": _PUBLISHED | {"zmq": endpoint}})
            with running([*COMMAND, config], stderr=subprocess.DEVNULL):
                output = receiver.communicate(b"\n", timeout=120)[0]
    if receiver.returncode:
        raise BenchmarkError("the subscriber has missed frames")
    latencies = np.array(json.loads(output))[SMALL.fps :, 1]
    return "every frame; p50 {:.0f} ms, p99 {:.0f} ms".format(*np.percentile(latencies, [50, 99]))


if __name__ == "__main__":
    print(_across_namespaces(), file=sys.stderr)
