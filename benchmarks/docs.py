"""Writes results into docs/."""

from collections.abc import Iterable
from pathlib import Path

from benchmarks.section import BenchmarkError

FOLDER = Path(__file__).resolve().parent.parent / "docs"
PAGE = "benchmarks.md"


def check_markers(names: Iterable[str]) -> None:
    """Fail now, not after minutes of measuring."""
    for name in names:
        _around_block(name)


def write_block(name: str, markdown: str, page: str = PAGE) -> None:
    before, after = _around_block(name, page)
    write_file(page, f"{before}\n\n{markdown}\n\n{after}")


def write_file(name: str, text: str) -> None:
    (FOLDER / name).write_text(text, encoding="utf-8")


def _around_block(name: str, page: str = PAGE) -> tuple[str, str]:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = (FOLDER / page).read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise BenchmarkError(f"docs/{page} needs the lines {begin} and {end}")
    return before + begin, end + after
