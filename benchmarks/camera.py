"""An H.264 camera on loopback, and what it costs the programs that read it."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import av

from benchmarks.jobs import CIF, HD
from benchmarks.processes import panning
from scaler.formats import Size
from tests.pipeline.sweep.camera import Camera
from tests.pipeline.sweep.film import Coded
from tests.pipeline.sweep.scenario import Scenario
from tests.pipeline.sweep.servers import Server

WARM_UP = 8  # seconds
COPY = {"file": "gate.mp4", "codec": "copy", "segment": "5m", "keep": "7d"}

_KEYFRAME_SECONDS = 2


class Model(NamedTuple):
    size: Size
    fps: int
    bit_rate: str

    def group(self) -> list[bytes]:
        """Encode the packets from one keyframe to the next."""
        count = _KEYFRAME_SECONDS * self.fps
        codec: Any = av.CodecContext.create("libx264", "w")
        codec.width, codec.height, codec.pix_fmt, codec.framerate = *self.size, "yuv420p", self.fps
        codec.options = {"preset": "veryfast", "bf": "0", "g": str(count), "b": self.bit_rate}
        frames = [frame.to_av() for frame in panning(self.size, count)]
        return [bytes(packet) for frame in (*frames, None) for packet in codec.encode(frame)]


LARGE, SMALL = Model(HD, 15, "2M"), Model(CIF, 30, "800k")


class Cost(NamedTuple):
    cores: float
    wake_ups: float  # a second


@contextmanager
def filming(model: Model, group: list[bytes], seconds: int) -> Iterator[str]:
    """Gives the URL of a camera that sends this group again and again."""
    count = len(group)
    frames = [
        Coded(n, group[n % count], n % count == 0)
        for n in range(model.fps * (seconds + 3 * WARM_UP))
    ]
    camera = Camera(Scenario(seconds=seconds + 2 * WARM_UP, fps=model.fps, group=count), frames)
    began = time.monotonic()
    with closing(Server(camera, lambda: time.monotonic() - began)) as server:
        yield server.url


def costs(pids: list[int], seconds: int) -> list[Cost]:
    """Wait for so long, and return what each process has spent meanwhile."""
    before = list(map(_spent, pids))
    time.sleep(seconds)
    pairs = zip(before, map(_spent, pids), strict=True)
    return [Cost((b[0] - a[0]) / seconds, (b[1] - a[1]) / seconds) for a, b in pairs]


def _spent(pid: int) -> tuple[float, int]:
    """Return the CPU seconds of a process's threads, and how often they have gone to sleep."""
    seconds, sleeps = 0.0, 0
    for task in Path(f"/proc/{pid}/task").iterdir():
        seconds += int((task / "schedstat").read_text().split()[0]) / 1e9
        sleeps += int(
            (task / "status").read_text().split("\nvoluntary_ctxt_switches:")[1].split()[0]
        )
    return seconds, sleeps
