"""What a section of the benchmark is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass


class BenchmarkError(Exception):
    """The run cannot give figures that deserve trust."""


@dataclass(frozen=True)
class Options:
    only: str = ""
    quick: bool = False
    seed: int = 0  # of the sweep's first job

    @property
    def is_full(self) -> bool:
        """Only a full run may write to docs/."""
        return not (self.only or self.quick)

    def selects(self, name: str) -> bool:
        """Whether each word of `only` is part of a row's name."""
        return all(word in name.lower() for word in self.only.lower().split())


# Returns Markdown, or "" if the options select none of its rows.
Section = Callable[[Options], str]
