"""The section on jobs that nobody chose, each beside the fastest peer that does it."""

import math
from collections.abc import Iterator
from functools import partial
from random import Random
from statistics import median
from typing import NamedTuple

from benchmarks import docs, peers
from benchmarks.accuracy import is_plainly_wrong
from benchmarks.contender import Contender
from benchmarks.frames import aligned_frames, paint_noise
from benchmarks.jobs import Job
from benchmarks.markdown import milliseconds, paragraphs, table
from benchmarks.races import OURS
from benchmarks.section import Options
from benchmarks.timing import Budget, race
from scaler import FORMATS, pixel_format
from scaler.formats import Size

_PEERS = "swscale", "libyuv", "OpenCV"
_JOBS, _SHOWN, _BEHIND = 400, 12, 0.9
_FORMATS = [name for name in FORMATS if name != "yv12"]  # which FFmpeg lacks
_USUAL = ["gray", "rgb24", "bgr24", "bgra", "yuv420p", "nv12", "yuyv422", "yuv420p10le", "gray16le"]
_FILTERS = ["two-tap", "two-tap", "bilinear", "bilinear", "nearest", "area", "bicubic", "lanczos"]
_LEAST_SIDE, _MOST_SIZE = 32, (4096, 2304)
_CHECKS_SECONDS = 1e-6  # for the shapes, types and overlaps of one call's planes


class Result(NamedTuple):
    job: Job
    seconds: float
    peer: str
    lead: float

    @property
    def peer_spares(self) -> str:
        """Work of ours that the peer does not do, as docs/benchmarks.md explains it."""
        job = self.job
        source, output = pixel_format(job.format), pixel_format(job.out_format)
        if self.peer == "libyuv box" and source.is_rgb and not job.enlarges:
            return "most taps"
        if source.subsampling != (1, 1) and output.is_rgb and job.size == job.source_size:
            return "interpolating chroma"
        if self.peer.startswith("libyuv") and source.is_rgb and output.has_chroma:
            return "exact colours"
        return "checks" if self.seconds * (1 - self.lead) < _CHECKS_SECONDS else ""


def draw_job(seed: int) -> Job:
    """Half of the formats are the usual ones. A quarter of the jobs only convert."""
    random = Random(seed)

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def fits(size: Size) -> bool:
        return all(_LEAST_SIDE <= side <= most for side, most in zip(size, _MOST_SIZE, strict=True))

    format, other = (random.choice(random.choice((_USUAL, _FORMATS))) for _ in range(2))
    only_converts, unit = other != format and random.random() < 0.25, random.choice((1, 2, 2, 16))
    while True:
        width, shape = between(_LEAST_SIDE, _MOST_SIZE[0]), random.uniform(0.5, 1.1)
        ratio = 1 if only_converts else between(1 / 40, 8)
        source, size = (
            (round(w / unit) * unit, round(w * shape / unit) * unit) for w in (width, width * ratio)
        )
        if fits(source) and fits(size):
            break
    filter = random.choice(_FILTERS)
    converts = only_converts or (other != format and random.random() < 0.4)
    how = ("bilinear", False) if filter == "two-tap" or only_converts else (filter, True)
    return Job(source, size, format, *how, other if converts else None)


def sound_contenders(job: Job) -> Iterator[Contender]:
    installed = (peers.INSTALLED[name] for name in _PEERS if name in peers.INSTALLED)
    for peer in installed:
        yield from (each for each in peer.contenders(job) if not is_plainly_wrong(job, each))


def measure(job: Job, is_padded: bool) -> Result | None:
    """Returns None if no peer does the job."""
    sides = (job.source_size, job.format), (job.size, job.out_format)
    source, output = (aligned_frames(*side, packed=not is_padded)[0] for side in sides)
    paint_noise(source)
    calls = {each.name: each.bind(source, output) for each in sound_contenders(job)}
    if not calls:
        return None
    seconds = race({OURS: partial(job.scaler().scale, source, output), **calls}, Budget(0, 3))
    ours, peer = seconds.pop(OURS), min(seconds, key=seconds.__getitem__)
    return Result(job, ours, peer, seconds[peer] / ours)


def _results(options: Options) -> Iterator[Result]:
    for seed in range(options.seed, options.seed + _JOBS // (4 if options.quick else 1)):
        job = draw_job(seed)
        # OpenCV converts planes only from one packed block.
        is_padded = seed % 2 == 1 and not job.convert_to
        if options.selects(f"sweep {job.name}") and (result := measure(job, is_padded)):
            yield result


def report(options: Options) -> str:
    if not (results := sorted(_results(options), key=lambda result: result.lead)):
        return ""
    if options.is_full:
        lines = (
            (r.job.name, who, milliseconds(r.seconds * lead))
            for r in results
            for who, lead in ((OURS, 1), (r.peer, r.lead))
        )
        docs.write_figures("sweep", (docs.Figures(*line) for line in lines))
    behind = [result for result in results if result.lead < _BEHIND]
    alike = [result for result in behind if not result.peer_spares]
    shown = [*behind[: _SHOWN // 2], *alike[:_SHOWN]] if options.is_full else behind
    rows = [
        [r.job.name, milliseconds(r.seconds), f"{r.lead:.2f}× {r.peer}", r.peer_spares]
        for r in results
        if r in shown
    ]
    return paragraphs(
        f"Of {len(results)} jobs from seed {options.seed}, the median is "
        f"{median(r.lead for r in results):.2f}× the fastest peer. {len(behind)} are under "
        f"{_BEHIND}×, and in {len(alike)} of those the peer does as much. These are the slowest:",
        table(["Job", "Ours, ms", "Speed", "The peer goes without"], rows, "<><<"),
    )
