"""Tables that read well both rendered and in a terminal."""

import math
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str = "") -> str:
    """`align` has a "<" or a ">" for each column. By default all are left-aligned."""
    rows = list(rows)
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    columns = list(zip(align or "<" * len(header), widths, strict=True))
    rule = ["-" * (width - 1) + (":" if side == ">" else "-") for side, width in columns]

    def line(cells: Sequence[str]) -> str:
        pairs = zip(cells, columns, strict=True)
        return "| " + " | ".join(f"{cell:{side}{width}}" for cell, (side, width) in pairs) + " |"

    return "\n".join(map(line, [header, rule, *rows]))


def paragraphs(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))


def figure(value: float) -> str:
    """At least three significant digits, and never an exponent."""
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{max(decimals, 0)}f}"


def milliseconds(seconds: float) -> str:
    return figure(seconds * 1e3)
