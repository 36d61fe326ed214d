"""Prints real plans, their inputs and NumPy's results as C, for a CPU that has no Python."""

from itertools import product

import numpy as np

from scaler.backend.native import sampling_codes
from scaler.backend.reference import ReferencePlan
from scaler.plan.tables import Tables
from tests.scaler.programs import JOBS, described

BACKENDS = "neon", "c"
SIZES = [
    ((64, 16), (128, 40)),  # whole vectors
    ((96, 32), (48, 16)),
    ((136, 28), (68, 14)),  # wide enough for the shortcuts at a half
    ((400, 12), (200, 6)),  # and for sums at a half
    ((210, 14), (133, 9)),  # shrinking in strips
    ((70, 12), (91, 9)),  # ragged
    ((37, 5), (203, 27)),
    ((333, 41), (35, 7)),  # many taps and windows
    ((33, 19), (65, 3)),  # just over whole vectors
    ((17, 3), (31, 18)),  # between a lane and a vector
    ((15, 3), (7, 11)),  # under a lane
    ((1, 1), (18, 2)),
]


def braced(items):
    return "{" + ",".join(map(str, items)) + "}"


def struct(**fields):
    return braced(f".{name}={value}" for name, value in fields.items())


def string(data):
    return '"' + "".join(f"\\{byte:o}" for byte in data) + '"'


ARRAYS = {}  # many cases have the same large tables


def named_array(type, items):
    return ARRAYS.setdefault((type, items), f"array{len(ARRAYS)}")


def initializer(value):
    if isinstance(value, tuple):
        return braced(map(initializer, value or [0]))
    if isinstance(value, np.ndarray):
        array = named_array(str(value.dtype), braced(value.ravel().tolist() or [0]))
        return struct(data=array, bytes=value.nbytes)
    return value.hex() if isinstance(value, float) else int(value)


def step(fields):
    fields = {"stage.plane": -1, **fields}
    return struct(**{name: initializer(value) for name, value in fields.items()})


def shapes(layout):
    rows, row_bytes = zip(*layout, strict=True)
    return struct(count=len(layout), rows=braced(rows), row_bytes=braced(row_bytes))


def case(job, source_size, size, backend, *, slices=1, extremes=False):
    whole, planes = described(job, source_size, size), job.planes(source_size, extremes)
    expected = tuple(np.empty(shape, np.uint8) for shape in whole.output)
    tables, steps = Tables(whole.lattices, whole.sampling), whole.steps(backend)
    ReferencePlan(whole.writes).bind(tables, whole.source, whole.output).run(planes, expected, True)
    return struct(
        name=f'"{backend}, {job}, {source_size} to {size}, {slices=}, {extremes=}"',
        backend=f'"{backend}"',
        slices=slices,
        plan=struct(step_count=len(steps), steps="(Step[])" + braced(map(step, steps))),
        tables=struct(
            sampling=initializer(sampling_codes(whole.sampling)),
            lattices=initializer(whole.lattices),
        ),
        source=shapes(whole.source),
        output=shapes(whole.output),
        source_bytes=string(b"".join(plane.tobytes() for plane in planes)),
        expected_bytes=string(b"".join(map(bytes, expected))),
    )


def c_source(cases):
    listed = braced(cases)
    arrays = "".join(
        f"static {type}_t {name}[] = {items};" for (type, items), name in ARRAYS.items()
    )
    return f"""#include "cases.h"
{arrays}
const Case cases[] = {listed};
const int case_count = sizeof cases / sizeof *cases;"""


if __name__ == "__main__":
    variants = {}, {"slices": 3, "extremes": True}
    grid = product(JOBS, SIZES, BACKENDS, variants)
    print(c_source(case(job, *sizes, backend, **variant) for job, sizes, backend, variant in grid))
