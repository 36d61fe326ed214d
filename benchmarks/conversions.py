"""The section on changes of format at the same size."""

from functools import partial

from benchmarks.frames import frame_pairs
from benchmarks.jobs import FULL_HD, Job
from benchmarks.races import OURS, Race, report_races
from benchmarks.section import Options
from benchmarks.sweep import sound_contenders
from benchmarks.timing import Call

_PAIRS = [
    ("gray", "yuv420p"),
    ("bgr24", "bgra"),
    ("bgr24", "rgb24"),
    ("bgr24", "gray"),
    ("yuyv422", "yuv420p"),
    ("nv12", "yuv420p"),
    ("yuv420p", "nv12"),
    ("yuv420p10le", "yuv420p"),
    ("rgb24", "yuv420p"),
    ("bgra", "nv12"),
    ("yuv420p", "bgr24"),
]


def _race(job: Job) -> Race:
    [frames] = frame_pairs(job)
    calls: dict[str, Call] = {OURS: partial(job.scaler().scale, *frames)}
    return Race(calls | {each.name: each.bind(*frames) for each in sound_contenders(job)})


def report(options: Options) -> str:
    jobs = (
        Job(FULL_HD, FULL_HD, source, antialias=False, convert_to=output)
        for source, output in _PAIRS
    )
    races = {f"{job.format} to {job.out_format}": partial(_race, job) for job in jobs}
    return report_races("conversions", races, options)
