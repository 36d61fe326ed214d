"""A reload's change to the outputs of a stream that runs on."""

from dataclasses import dataclass

from pipeline.config.model import Job
from pipeline.core.plan import StreamPlan
from pipeline.engine.output import Output


@dataclass
class Revision:
    """`Stream.prepare` makes it. Claim the added outputs, and then call `retire` and `revise`."""

    job: Job
    plan: StreamPlan
    outputs: list[Output]  # one for each of the job's
    added: list[Output]
    retired: list[Output]
