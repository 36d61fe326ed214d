"""Subscribers, each in a process of its own, that join, stall and are killed."""

import multiprocessing
import os
import pickle
import signal
import time
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pipeline import PipelineError, Subscriber

_FORK = multiprocessing.get_context("fork")
_SILENCE = 10  # seconds


class Seen(NamedTuple):
    seq: int
    missed: int
    meaning: tuple
    pixels: int

    @classmethod
    def of(cls, message):
        frame, header = message.frame, message.header
        meaning = frame.size, frame.format, frame.color, frame.peak_nits, frame.is_transparent
        meaning += message.geometry, message.pts, header.fps, header.planes, header.color
        return cls(message.seq, message.missed, meaning, zlib.crc32(frame.tobytes()))


@dataclass
class Member:
    """It begins at the start, or once its `leader` has had so many frames or has gone."""

    name: str
    leader: "Member | None" = field(default=None, repr=False)
    after: float = 0
    dies_at: int | None = None  # with so many frames
    stalls_at: int | None = None
    latest: bool = False

    def start(self, endpoint):
        """Call it before the process has a thread."""
        self._count = _FORK.Value("d", 0, lock=False)
        self._is_over = _FORK.Event()
        self._process = _FORK.Process(target=self._live, args=(endpoint,), daemon=True)
        self._process.start()

    def finish(self):
        """Returns what it has seen, and how it ended."""
        self._is_over.set()
        self._process.join(2 * _SILENCE)
        self._process.kill()
        records = []
        with Path(self.name).open("rb") as file:
            while file.peek(1):
                records.append(pickle.load(file))
        seen = [record for record in records if isinstance(record, Seen)]
        return seen, records[-1] if len(records) > len(seen) else "hung"

    def _live(self, endpoint):
        with Path(self.name).open("wb", buffering=0) as file:
            while self.leader and self.leader._count.value < self.after:
                if self._is_over.wait(0.001):
                    break
            if self.after == float("inf"):  # the publisher is to see the one go, and then it come
                with suppress(OSError):
                    self.leader._await_death()
            try:
                outcome = self._take(endpoint, lambda record: file.write(pickle.dumps(record)))
            except PipelineError as error:
                outcome = str(error)
            file.write(pickle.dumps(outcome))
            self._count.value = float("inf")

    def _await_death(self):
        while "zombie" not in (status := Path(f"/proc/{self._process.pid}/status")).read_text():
            time.sleep(0.001)
        while len(list(status.with_name("task").iterdir())) > 1:
            time.sleep(0.001)
        time.sleep(0.02)

    def _take(self, endpoint, note):
        with Subscriber(endpoint, latest=self.latest) as subscriber:
            while True:
                was_over = self._is_over.is_set()
                try:
                    if not (message := subscriber.receive(timeout=0.05)):
                        return {"missed": subscriber.missed, "damaged": subscriber.damaged}
                except TimeoutError:
                    if was_over:
                        return "too late"
                    continue
                note(Seen.of(message))
                self._count.value += 1
                if self._count.value == self.dies_at:
                    note("killed")
                    self._count.value = float("inf")
                    os.kill(os.getpid(), signal.SIGKILL)
                time.sleep(0.15 * (self._count.value == self.stalls_at))


def draw_audience(random, frames, is_lossless):
    """Some take turns, and others come beside them. The last of those that take turns survives."""

    def moment():
        return random.randint(1, frames)

    def stall():
        return moment() if random.random() < 0.4 else None

    members = [Member("first", stalls_at=stall())]
    for number in range(random.choice((0, 1, 1, 2))):
        members[-1].dies_at = random.randint(1, max(frames // 2, 1))
        members.append(Member(f"next{number}", members[-1], float("inf"), stalls_at=stall()))
    # A frame that only a dead subscriber beside the others has had would rightly fail the job.
    if len(members) == 1 or not is_lossless:
        for number in range(random.choice((0, 1, 2))):
            dies_at = moment() if random.random() < 0.3 else None
            is_latest = random.random() < 0.3
            members.append(
                Member(f"late{number}", members[0], moment(), dies_at, stall(), is_latest)
            )
    return members
