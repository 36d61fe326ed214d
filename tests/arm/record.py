"""Prints real programs, their inputs and NumPy's results as C, for a CPU that has no Python."""

from itertools import product

import numpy as np

from scaler import resize
from tests.scaler.programs import JOBS, described
from tests.support import noise

VECTOR_BYTES = {"neon": 32, "c": 0}
SIZES = [
    ((64, 16), (128, 40)),  # whole vectors
    ((96, 32), (48, 16)),
    ((136, 28), (68, 14)),  # wide enough for the shortcuts at a half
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


def initializer(value):
    if isinstance(value, tuple):
        return braced(value or [0])
    if isinstance(value, np.ndarray):
        array = f"({value.dtype}_t[]){braced(value.ravel().tolist() or [0])}"
        return struct(data=array, bytes=value.nbytes)
    return int(value)


def stage(fields):
    fields = {"plane": -1, "reach": 16, "input_count": len(fields["inputs"]), **fields}
    return struct(**{name: initializer(value) for name, value in fields.items()})


def shapes(layout):
    rows, row_bytes = zip(*layout, strict=True)
    return struct(count=len(layout), rows=braced(rows), row_bytes=braced(row_bytes))


def program(source, output, stages):
    return struct(
        source=shapes(source),
        output=shapes(output),
        stage_count=len(stages),
        stages="(Stage[])" + braced(map(stage, stages)),
    )


def case(job, source_size, size, backend, *, slices=1, extremes=False):
    format, out_format, filter, antialias = job
    frame = noise(source_size, format, extremes=extremes)
    options = {
        "filter": filter,
        "antialias": antialias,
        "out_format": out_format,
        "matrix": "bt601",
    }
    expected = resize(frame, size, backend="numpy", premultiply=True, **options)
    return struct(
        name=f'"{backend}, {job}, {source_size} to {size}, {slices=}, {extremes=}"',
        backend=f'"{backend}"',
        slices=slices,
        program=program(*described(job, source_size, size, VECTOR_BYTES[backend])),
        source_bytes=string(frame.tobytes()),
        expected_bytes=string(expected.tobytes()),
    )


def c_source(cases):
    return f"""#include "cases.h"
const Case cases[] = {braced(cases)};
const int case_count = sizeof cases / sizeof *cases;"""


if __name__ == "__main__":
    variants = {}, {"slices": 3, "extremes": True}
    grid = product(JOBS, SIZES, VECTOR_BYTES, variants)
    print(c_source(case(job, *sizes, backend, **variant) for job, sizes, backend, variant in grid))
