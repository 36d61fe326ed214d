"""The C extension on its own: it refuses what it cannot run safely."""

import random

import numpy as np
import pytest

from scaler import _native
from scaler.backend.native import VECTOR_BYTES
from scaler.backend.operations import Op
from tests.scaler.programs import JOBS, described
from tests.support import noise

SOURCE, SIZE = (70, 20), (90, 9)


def test_the_jobs_use_every_operation():
    used = {stage["op"] for job in JOBS for stage in described(job, SOURCE, SIZE, 32)[2]}
    assert used == set(Op)


def damaged(value, chance):
    if isinstance(value, np.ndarray):
        value = value.copy().ravel()
        if not value.size or chance.random() < 0.3:
            return value[:-1]
        limits = np.iinfo(value.dtype)
        value[chance.randrange(value.size)] = chance.choice([limits.min, limits.max, 69, 127])
        return value
    if isinstance(value, tuple):
        return tuple(chance.randrange(-1, 9) for _ in range(chance.randrange(6)))
    return chance.choice([-1, 0, 1, 2, 3, value - 1, value + 1, 2 * value, 2**31 - 1, -(2**31)])


@pytest.mark.parametrize("backend", VECTOR_BYTES)
@pytest.mark.parametrize("job", JOBS, ids=str)
def test_a_damaged_program_is_refused_or_runs_safely(job, backend):
    source, output, stages = described(job, SOURCE, SIZE, VECTOR_BYTES[backend])
    planes = noise(SOURCE, job[0]).planes, noise(SIZE, job[1]).planes
    chance, refused = random.Random(1), 0
    for _ in range(300):
        changed = [dict(stage) for stage in stages]
        stage = chance.choice(changed)
        field = chance.choice(list(stage))
        stage[field] = damaged(stage[field], chance)
        try:
            program = _native.Program(backend, source, output, tuple(changed))
        except (ValueError, TypeError, OverflowError):
            refused += 1
        else:
            assert program.run(*planes)
    assert 50 < refused < 300


def test_planes_of_the_wrong_shape_are_declined():
    program = _native.Program("c", *described(JOBS[1], SOURCE, SIZE, 0))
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
        _native.Program("mmx", *described(JOBS[1], SOURCE, SIZE, 0))
