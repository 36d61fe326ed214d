"""What a source is given, beside its config."""

import math
from dataclasses import dataclass
from fractions import Fraction

from pipeline.core.context import Context
from pipeline.core.errors import PipelineError
from pipeline.core.plan import Playlist, SourcePlan
from pipeline.report.counters import StreamStats


class ReplanError(PipelineError):
    """The source is not of the kind that was planned for. After a frame, it is a plain failure."""

    def __init__(self, message: str, playlist: Playlist) -> None:
        super().__init__(message)
        self.playlist: Playlist = playlist


@dataclass
class SourceContext(Context):
    plan: SourcePlan
    stats: StreamStats

    def first_wanted(self, rate: Fraction, length: int | None) -> int:
        """A frame just before the demand's `start`, in a file of this many at a constant rate."""
        return max(min(math.floor(self.plan.demand.start * rate), length or 0) - 1, 0)
