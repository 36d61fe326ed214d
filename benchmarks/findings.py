"""A figure beside its target."""

from collections.abc import Iterable
from typing import NamedTuple

from benchmarks.markdown import table, verdict


class Finding(NamedTuple):
    what: str
    measured: str
    target: str = ""
    is_met: bool = True


def findings_table(findings: Iterable[Finding]) -> str:
    rows = [
        [what, measured, f"{target} {verdict(is_met)}" if target else ""]
        for what, measured, target, is_met in findings
    ]
    return table(["What", "Measured", "Target"], rows) if rows else ""
