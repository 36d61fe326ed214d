"""What a source is given, beside its config."""

from dataclasses import dataclass

from pipeline.core.context import Context
from pipeline.core.plan import SourcePlan
from pipeline.report.counters import StreamStats


@dataclass
class SourceContext(Context):
    plan: SourcePlan
    stats: StreamStats
