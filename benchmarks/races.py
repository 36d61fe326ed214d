"""A section whose rows each set one call of ours beside the calls that it replaces."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from benchmarks import docs
from benchmarks.markdown import milliseconds, table
from benchmarks.section import Options
from benchmarks.timing import Budget, Call, race

OURS = "scaler-pipe"


class Race(NamedTuple):
    calls: Mapping[str, Call]  # by contender, with OURS among them
    items: int = 1  # that each call works through


def report_races(section: str, races: Mapping[str, Callable[[], Race]], options: Options) -> str:
    rows, figures = [], []
    for job, prepare in races.items():
        if not options.selects(f"{section} {job}"):
            continue
        calls, items = prepare()
        budget = Budget(0.25, 3) if options.quick else Budget(3, 9)
        seconds = {name: whole / items for name, whole in race(calls, budget).items()}
        figures += [docs.Figures(job, name, milliseconds(time)) for name, time in seconds.items()]
        ours = seconds.pop(OURS)
        leads = (f"{seconds[name] / ours:.2f}× {name}" for name in sorted(seconds, key=seconds.get))
        rows.append([job, milliseconds(ours), "; ".join(leads)])
    if options.is_full:
        docs.write_figures(section, figures)
    return table(["Job", "Ours, ms", "Speed"], rows, "<><") if rows else ""
