"""The C extension on its own: it refuses what it cannot run safely."""

import random

import numpy as np
import pytest

from scaler.backend.native import VECTOR_BYTES, Op
from tests.scaler.programs import JOBS, Job, described
from tests.support import noise

RGB = Job("rgb24", "rgb24", "bilinear", False)
SOURCE, SIZE = (70, 20), (90, 9)
SIZES = [(SOURCE, SIZE), ((70, 4), (150, 11)), ((272, 28), (136, 14)), ((150, 30), (21, 4))]
SIZES += [((130, 6), (130, 6))]


def test_the_jobs_use_every_operation():
    backend = next(iter(VECTOR_BYTES))
    programs = [described(job, *sizes).program(backend) for job in JOBS for sizes in SIZES]
    assert {op for program in programs for op, *_ in program.stages()} == set(Op)


def damaged(value, chance):
    if isinstance(value, np.ndarray):
        value = value.copy().ravel()
        if not value.size or chance.random() < 0.3:
            return value[:-1]
        limits = np.iinfo(value.dtype)
        value[chance.randrange(value.size)] = chance.choice([limits.min, limits.max, 69, 127])
        return value
    if isinstance(value, tuple):
        length = len(value) if chance.random() < 0.7 else chance.randrange(6)
        return tuple(chance.randrange(-1, 6) for _ in range(length))
    return chance.choice([-1, 0, 1, 2, 3, value - 1, value + 1, 2 * value, 2**31 - 1, -(2**31)])


@pytest.mark.parametrize("backend", VECTOR_BYTES)
@pytest.mark.parametrize("job", JOBS, ids=str)
@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_a_damaged_plan_is_refused_or_runs_safely(job, sizes, backend):
    whole = described(job, *sizes)
    stages = whole.steps(backend)
    planes = job.planes(sizes[0]), tuple(np.empty(s, np.uint8) for s in whole.output)
    chance, refused = random.Random(1), 0
    for _ in range(150):
        changed = [dict(stage) for stage in stages]
        stage = chance.choice(changed)
        field = chance.choice(list(stage))
        stage[field] = damaged(stage[field], chance)
        try:
            program = whole.program(backend, tuple(changed))
        except (ValueError, TypeError, OverflowError):
            refused += 1
        else:
            assert program.run(*planes)
    assert 25 < refused < 150


def test_planes_of_the_wrong_shape_are_declined():
    program = described(RGB, SOURCE, SIZE).program("c")
    source, out = noise(SOURCE, "rgb24").planes[0], noise(SIZE, "rgb24").planes[0]
    assert program.run((source,), (out,))
    for wrong in ((), [source], (source[1:],), (source[:, 1:],), (source[:, ::-1],), (b"",)):
        assert not program.run(wrong, (out,), True)
    with pytest.raises(TypeError):
        program.run((None,), (out,))
    with pytest.raises(ValueError, match="slice"):
        program.run((source,), (out,), True, 2, 2)


def test_an_unknown_backend_is_refused():
    with pytest.raises(ValueError, match="a backend that this CPU runs"):
        described(RGB, SOURCE, SIZE).program("mmx")


@pytest.mark.parametrize("backend", VECTOR_BYTES)
@pytest.mark.parametrize("job", JOBS, ids=str)
def test_a_plan_with_another_geometry_is_refused_or_runs_safely(job, backend):
    whole, chance, refused = described(job, SOURCE, SIZE), random.Random(1), 0
    planes = job.planes(SOURCE), tuple(np.empty(s, np.uint8) for s in whole.output)
    for _ in range(100):
        axes = [list(map(list, lattices)) for lattices in whole.lattices]
        lattice, field = chance.choice(chance.choice(axes)), chance.randrange(5)
        lattice[field] = damaged(lattice[field], chance)
        try:
            program = whole._replace(lattices=[tuple(map(tuple, a)) for a in axes]).program(backend)
        except ValueError:
            refused += 1
        else:
            assert program.run(*planes)
    assert 10 < refused < 100
