"""What a source is given, beside its config."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from pipeline.config.source import SourceConfig
from pipeline.core.context import Context
from pipeline.core.errors import PipelineError
from pipeline.core.packet import Packet
from pipeline.core.plan import Playlist, SourcePlan
from pipeline.media.options import DecodeOptions
from pipeline.media.report import Report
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
    # Times one reading's packets, given whether they are a camera's, and are to be counted.
    stamp: Callable[[Iterable[Packet], bool, bool], Iterator[Packet]]

    def report(self, label: str) -> Report:
        return Report(label, self.log, self.stats.count_damaged, self.check)

    def first_wanted(self, rate: Fraction, length: int | None) -> int:
        """A frame just before the demand's `start`, in a file of this many at a constant rate."""
        return max(min(math.floor(self.plan.demand.start * rate), length or 0) - 1, 0)


def decode_options(config: SourceConfig) -> DecodeOptions:
    return DecodeOptions(
        decoder=config.decoder,
        options=config.options,
        autorotate=config.autorotate,
        deinterlace=config.deinterlace,
        ignores_matrix=bool(config.matrix),
    )
