"""Real plans, in the form in which the C extension receives them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from scaler import Color, _native, pixel_format
from scaler.arrays import array_format
from scaler.backend import native
from scaler.color import HLG, PQ
from scaler.plan.kind import Kind, Side, Tensor
from scaler.plan.lattices import OUTPUT, SOURCE, extents_of
from scaler.plan.planner import plan
from scaler.plan.resampling import find_move
from scaler.plan.tables import Sampling, Tables
from tests.support import noise


class Job(NamedTuple):
    format: str
    out_format: str
    filter: str
    antialias: bool
    tensor: Tensor | None = None
    linear: bool = False
    dithers: bool = False

    def __str__(self):
        return " ".join(map(str, self[:4])) + "".join(
            f" {name}" for name in self._fields[4:] if getattr(self, name)
        )

    def planes(self, size, extremes=False):
        """Of a source. The extremes of floats are any bits, with NaNs and denormals among them."""
        if self.format not in ARRAYS:
            return noise(size, self.format, extremes=extremes).planes
        format, random = ARRAYS[self.format], np.random.default_rng(0)
        values = random.normal(size=format.shapes(size)[0]).astype(format.dtype)
        if extremes:
            values = np.frombuffer(random.bytes(values.nbytes), format.dtype).reshape(values.shape)
        return (values,)


def _values(count):
    return bytes(7 * i % 251 for i in range(count))


# Between them these use every operation.
JOBS = [
    Job("rgb24", "bgr24", "nearest", True),
    Job("p010le", "bgra", "nearest", True),
    Job("bgr24", "argb", "nearest", True),
    Job("rgb24", "bgra", "bilinear", True),
    Job("gray", "yuv420p10le", "bilinear", True),
    Job("yuv420p", "rgba", "bilinear", False),
    Job("rgb24", "rgb24", "bilinear", False),
    Job("nv12", "bgr24", "bilinear", False),
    Job("nv12", "nv12", "bilinear", False),
    Job("yuv420p", "yuv420p", "bilinear", True),
    Job("yuv420p", "yuv420p", "lanczos", True),
    Job("p010le", "yuyv422", "bicubic", True),
    Job("yuv420p10le", "yuv420p10le", "area", True),
    Job("yuv420p10le", "yuv420p10le", "bicubic", True),
    Job("rgb48le", "gray16le", "bilinear", True),
    Job("bgra", "p010le", "bilinear", True),
    Job("bgr24", "nv12", "nearest", True),
    Job("bgra", "yuv420p", "bilinear", False),
    Job("rgba64le", "rgba64le", "bilinear", False),
    Job("p010le", "yuv420p10le", "bilinear", False),
    Job("yuv420p12le", "bgr24", "bilinear", True),
    Job("yuv422p12le", "nv12", "bicubic", True),
    Job("nv12", "rgb24", "bilinear", False, Tensor(True, _values(3 * 256 * 4))),
    Job("bgr24", "rgb24", "bicubic", True, Tensor(False, _values(3 * 256 * 2))),
    Job("yuv420p10le", "yuv420p", "bilinear", True, dithers=True),
    Job("yuv420p10le", "bgr24", "mitchell", True, dithers=True),
    Job("rgb48le", "yuv444p12le", "spline36", True, dithers=True),
    Job("rgb24", "rgb24", "bilinear", True, linear=True),
    Job("yuva420p", "rgba", "bicubic", True, linear=True),
    Job("1f4", "1f4", "lanczos", True),
    Job("1f4", "1f4", "bilinear", False),
    Job("3f4", "3f4", "bilinear", False),
    Job("2f8", "2f8", "area", True),
]
ARRAYS = {
    name: array_format(np.dtype(name[1:]), int(name[0]), "") for name in ("1f4", "3f4", "2f8")
}
HDR = {"yuv420p12le": PQ, "yuv422p12le": HLG}  # these are tone-mapped


class Described(NamedTuple):
    """A job at one pair of sizes."""

    writes: tuple
    lattices: tuple
    sampling: Sampling
    source: tuple  # the planes' rows
    output: tuple

    def steps(self, backend):
        return native.describe(self.writes, has_vectors=backend != "c")

    def program(self, backend, steps=None):
        tables = _native.Tables(self.lattices, native.sampling_codes(self.sampling))
        plan = _native.Plan(backend, steps or self.steps(backend))
        return plan.bind(tables, self.source, self.output)


def described(job, source_size, size):
    formats = [ARRAYS.get(name) or pixel_format(name) for name in job[:2]]
    color = Color("bt601", transfer=HDR.get(job.format))
    source = Side(formats[0], color.completed(formats[0], source_size), SOURCE)
    output = Side(formats[1], Color("bt601").completed(formats[1], size), OUTPUT)
    sampling = Sampling(job.filter, job.antialias)
    kind = Kind(source, output, sampling, True, HDR.get(job.format) and 1000, *job[4:])
    lattices = kind.lattices(extents_of((0, 0, *source_size)), extents_of((0, 0, *size)))
    growth = size[0] * size[1] - source_size[0] * source_size[1]
    writes = plan(kind, growth, partial(find_move, Tables(lattices, sampling).taps, lattices))
    rows = formats[1].row_layout(size)
    if job.tensor:
        row_bytes = size[0] * len(job.tensor.values) // 256
        rows = ((size[1], row_bytes // len(writes)),) * len(writes)
    return Described(writes, lattices, sampling, formats[0].row_layout(source_size), rows)
