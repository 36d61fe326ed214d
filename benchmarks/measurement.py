"""Gathers the contenders for one job, checks them and times them."""

from dataclasses import dataclass
from functools import partial

from benchmarks import baselines, peers
from benchmarks.accuracy import check_pictures, largest_errors
from benchmarks.contender import Contender
from benchmarks.frames import CYCLE_BYTES, frame_pairs
from benchmarks.jobs import HEADLINE, Job
from benchmarks.races import OURS
from benchmarks.timing import Budget, in_rotation, race
from scaler import backends

BACKENDS = [name for name in backends() if name not in ("c", "numpy")] or backends()[:1]

Times = dict[Contender, float]  # seconds


@dataclass(frozen=True)
class Measurement:
    job: Job
    ours: list[Contender]  # one for each of BACKENDS
    peers: list[Contender]
    warm: Times
    cycling: Times
    errors: dict[Contender, float]

    def fastest_peer(self, times: Times) -> Contender:
        return min(self.peers, key=times.__getitem__)

    def lead(self, contender: Contender, times: Times) -> float:
        """How many times as fast as the fastest peer it is."""
        return times[self.fastest_peer(times)] / times[contender]


def measure(job: Job, budget: Budget, *, with_errors: bool) -> Measurement:
    ours = [_ours(job, backend) for backend in BACKENDS]
    theirs = [each for peer in peers.INSTALLED.values() for each in peer.contenders(job)]
    contenders = ours + theirs
    if job in HEADLINE:
        contenders += baselines.textbook_loops(job)
    check_pictures(job, contenders)
    errors = largest_errors(job, contenders) if with_errors else {}
    if job in HEADLINE:
        contenders.append(baselines.MEMSET)

    pairs = frame_pairs(job, CYCLE_BYTES)
    calls = {each: [each.bind(*pair) for pair in pairs] for each in contenders}
    warm = race({each: bound[0] for each, bound in calls.items()}, budget)
    cycling = race(in_rotation(calls), budget)
    return Measurement(job, ours, theirs, warm, cycling, errors)


def _ours(job: Job, backend: str) -> Contender:
    scale = job.scaler(backend=backend).scale
    return Contender(OURS, backend, lambda *frames: partial(scale, *frames), siting="left")
