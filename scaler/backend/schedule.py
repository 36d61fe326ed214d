"""How many rows each stage makes at a time, and how many it must remember."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from scaler.backend.operations import Shortcut
from scaler.plan import stages
from scaler.plan.stages import Stage, Write

_SHARING_ROWS = 8  # output rows made at once from the same input rows
_GATHER_ROWS = 3  # with the two that a lerp holds, a ring of four
_PERMUTED_ROWS = 4
_MIN_BAND = 8
_ALL = 1 << 30
# Outputs that share a stage advance in turns, and can be two bands of chroma rows apart.
_TURN_SLACK = 4


class Slot(NamedTuple):
    batch: int
    ring: int
    group: int


def schedule(writes: Sequence[Write], vector_bytes: int, permuted: Set[Stage]) -> dict[Stage, Slot]:
    """A slot for every stage, each after its inputs."""
    outputs = [write.stage for write in writes]
    groups = _groups(outputs)
    order = stages.in_order(*outputs)
    readers: dict[Stage, list[Stage]] = {stage: [] for stage in order}
    for stage in order:
        for source in stage.inputs:
            readers[source].append(stage)
    runs: dict[Stage, int] = {}
    for stage in reversed(order):
        runs[stage] = min((_run(reader, runs[reader]) for reader in readers[stage]), default=_ALL)

    def batch_of(stage: Stage) -> int:
        if isinstance(stage, Shortcut):
            return stage.batch
        if isinstance(stage, stages.Across) and stage.weights.kind != "lerp":
            return _PERMUTED_ROWS if stage in permuted else max(vector_bytes // 2, _MIN_BAND)
        if isinstance(stage, stages.Across | stages.Gather):
            return min(runs[stage], _GATHER_ROWS)
        is_vertical = isinstance(stage, stages.Down | stages.Pick)
        return _SHARING_ROWS if is_vertical and stage in outputs else 1

    batches = {stage: batch_of(stage) for stage in order}
    slots = {}
    for stage in order:
        held = max((_rows_held(reader, batches[reader]) for reader in readers[stage]), default=1)
        rows = held + batches[stage] - 1
        if len(readers[stage]) > 1:
            members = [other for other in order if groups.get(other) == groups.get(stage)]
            if sum(other in outputs for other in members) > 1:
                rows += _TURN_SLACK * max(batches[other] for other in members)
        ring = 1 << (min(rows, stage.height) - 1).bit_length()
        slots[stage] = Slot(batches[stage], ring, groups.get(stage, 0))
    return slots


def _run(reader: Stage, readers_run: int) -> int:
    """How many of its input's rows in a row a stage wants. One that shrinks may skip the rest."""
    if not isinstance(reader, stages.Down | stages.Pick):
        return readers_run
    taps = _rows_held(reader, 1)
    return taps if reader.inputs[0].height > taps * reader.height else _ALL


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
