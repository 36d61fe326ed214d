"""The section on what each option costs, over the sweep's jobs. Few peers have any of them."""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from benchmarks.frames import frame_pairs
from benchmarks.jobs import Job
from benchmarks.markdown import table
from benchmarks.section import Options
from benchmarks.sweep import draw_job
from benchmarks.timing import Budget, race
from scaler import pixel_format

_JOBS = 40  # for each option


def _crop(job: Job) -> dict[str, Any]:
    width, height = job.source_size
    return {"crop": (1, 1, width - 2, height - 2)}


# Each gives nothing for a job on which it has no effect.
_OPTIONS: dict[str, Callable[[Job], dict[str, Any]]] = {
    "crop": _crop,
    "fit": lambda job: {"fit": "contain", "pixel_aspect": 2},
    "align": lambda job: {"align": "corners"},
    "flip": lambda job: {"flip": "horizontal"},
    "rotate": lambda job: {"rotate": 90},
    "dither": lambda job: {"dither": True} if pixel_format(job.format).depth > 8 else {},
    "premultiply": lambda job: {"premultiply": True} if pixel_format(job.format).has_alpha else {},
    "linear": lambda job: {"linear": True},
}


def _cost(job: Job, option: dict[str, Any]) -> float:
    [frames] = frame_pairs(job)
    calls = {
        "with": partial(job.scaler(**option).scale, *frames),
        "without": partial(job.scaler().scale, *frames),
    }
    seconds = race(calls, Budget(0, 3))
    return seconds["with"] / seconds["without"]


def report(options: Options) -> str:
    drawn = [draw_job(options.seed + number) for number in range(20 * _JOBS)]
    rows = []
    for name, option in _OPTIONS.items():
        if not options.selects(f"options {name}"):
            continue
        jobs = [job for job in drawn if job.size != job.source_size and option(job)]
        costs = {
            job: _cost(job, option(job)) for job in jobs[: _JOBS // (4 if options.quick else 1)]
        }
        worst = max(costs, key=costs.__getitem__)
        figures = f"{median(costs.values()):.1f}×", f"{costs[worst]:.1f}×"
        rows.append([f"`{name}`", *figures, worst.name])
    return table(["Option", "Median", "Worst", "Its job"], rows, "<>><") if rows else ""
