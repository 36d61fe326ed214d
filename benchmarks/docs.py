"""Writes results into docs/."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from benchmarks.section import BenchmarkError

FOLDER = Path(__file__).resolve().parent.parent / "docs"
PAGE, DATA = "benchmarks.md", "benchmarks.csv"


class Figures(NamedTuple):
    """One contender's line in the data file."""

    job: str
    contender: str
    ms: str
    cycling_ms: str = ""
    largest_error: str = ""


def check_markers(names: Iterable[str]) -> None:
    """Fail now, not after minutes of measuring."""
    for name in names:
        _around_block(name)


def write_block(name: str, markdown: str, page: str = PAGE) -> None:
    before, after = _around_block(name, page)
    write_file(page, f"{before}\n\n{markdown}\n\n{after}")


def write_figures(section: str, lines: Iterable[Figures]) -> None:
    """Replace one section's lines in the data file."""
    with (FOLDER / DATA).open(newline="", encoding="utf-8") as file:
        kept = [line for line in list(csv.reader(file))[1:] if line[0] != section]
    every = sorted(kept + [[section, *line] for line in lines], key=lambda line: line[0])
    with (FOLDER / DATA).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([("section", *Figures._fields), *every])


def write_file(name: str, text: str) -> None:
    (FOLDER / name).write_text(text, encoding="utf-8")


def _around_block(name: str, page: str = PAGE) -> tuple[str, str]:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = (FOLDER / page).read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise BenchmarkError(f"docs/{page} needs the lines {begin} and {end}")
    return before + begin, end + after
