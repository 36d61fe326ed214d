"""A table of things measured."""

from collections.abc import Iterable
from typing import NamedTuple

from benchmarks.markdown import table


class Finding(NamedTuple):
    what: str
    measured: str


def findings_table(findings: Iterable[Finding]) -> str:
    rows = list(findings)
    return table(["What", "Measured"], rows) if rows else ""
