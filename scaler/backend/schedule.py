"""How many rows each stage makes at a time, and how many it must remember."""

from collections.abc import Sequence
from typing import NamedTuple

from scaler import stages
from scaler.stages import Stage, Write

_SHARING_ROWS = 8  # output rows made at once from the same input rows
_MIN_BAND = 8
# Outputs that share a stage advance in turns, and can be two bands of chroma rows apart.
_TURN_SLACK = 4


class Slot(NamedTuple):
    batch: int
    ring: int
    group: int


def schedule(writes: Sequence[Write], vector_bytes: int) -> dict[Stage, Slot]:
    """A slot for every stage, each after its inputs."""
    band = max(vector_bytes // 2, _MIN_BAND)
    outputs = [write.stage for write in writes]
    groups = _groups(outputs)
    order = stages.in_order(*outputs)
    batches = {stage: _batch(stage, band, stage in outputs) for stage in order}
    readers: dict[Stage, list[Stage]] = {stage: [] for stage in order}
    for stage in order:
        for source in stage.inputs:
            readers[source].append(stage)

    slots = {}
    for stage in order:
        held = max((_rows_held(reader, batches[reader]) for reader in readers[stage]), default=1)
        rows = held + batches[stage] - 1
        members = [other for other in order if groups.get(other) == groups.get(stage)]
        if len(readers[stage]) > 1 and sum(other in outputs for other in members) > 1:
            rows += _TURN_SLACK * max(batches[other] for other in members)
        ring = 1 << (min(rows, stage.height) - 1).bit_length()
        slots[stage] = Slot(batches[stage], ring, groups.get(stage, 0))
    return slots


def _batch(stage: Stage, band: int, is_output: bool) -> int:
    if isinstance(stage, stages.Across) and stage.weights.kind != "lerp":
        return band
    return _SHARING_ROWS if is_output and isinstance(stage, stages.Down | stages.Pick) else 1


def _rows_held(reader: Stage, batch: int) -> int:
    """How many of its input's rows a stage needs at once."""
    if isinstance(reader, stages.Down):
        return len(reader.weights.values)
    return batch if isinstance(reader, stages.Across | stages.Gather) else 1


def _groups(outputs: Sequence[Stage]) -> dict[Stage, int]:
    """Numbers the computed stages so that any two which are connected have the same number."""
    groups: dict[Stage, int] = {}
    for number, output in enumerate(outputs):
        computed = [s for s in stages.in_order(output) if not isinstance(s, stages.Read)]
        joined = {groups[stage] for stage in computed if stage in groups}
        groups |= {stage: number for stage, group in groups.items() if group in joined}
        groups |= dict.fromkeys(computed, number)
    return groups
