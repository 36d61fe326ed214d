"""The C extension on its own: it refuses what it cannot run safely."""

import random

import numpy as np
import pytest

from scaler import _native
from scaler.backend.native import VECTOR_BYTES
from scaler.backend.operations import Op
from tests.scaler.programs import JOBS, described
from tests.support import noise

RGB = "rgb24", "rgb24", "bilinear", False
SOURCE, SIZE = (70, 20), (90, 9)
SIZES = [(SOURCE, SIZE), ((70, 4), (150, 11)), ((272, 28), (136, 14))]


def test_the_jobs_use_every_operation():
    programs = [described(job, *sizes, 32) for job in JOBS for sizes in SIZES]
    assert {stage["op"] for *_, stages in programs for stage in stages} == set(Op)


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
@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_a_damaged_program_is_refused_or_runs_safely(job, sizes, backend):
    source, output, stages = described(job, *sizes, VECTOR_BYTES[backend])
    planes = noise(sizes[0], job[0]).planes, noise(sizes[1], job[1]).planes
    chance, refused = random.Random(1), 0
    for _ in range(150):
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
    assert 25 < refused < 150


def test_planes_of_the_wrong_shape_are_declined():
    program = _native.Program("c", *described(RGB, SOURCE, SIZE, 0))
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
        _native.Program("mmx", *described(RGB, SOURCE, SIZE, 0))
