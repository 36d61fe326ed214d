"""Real plans, in the form in which the C extension receives them."""

from functools import partial
from typing import NamedTuple

from scaler import Color, _native, pixel_format
from scaler.backend import native
from scaler.color import HLG, PQ
from scaler.plan.kind import Kind, Side, Tensor
from scaler.plan.lattices import OUTPUT, SOURCE, extents_of
from scaler.plan.planner import plan
from scaler.plan.resampling import find_move
from scaler.plan.tables import Sampling, Tables


class Job(NamedTuple):
    format: str
    out_format: str
    filter: str
    antialias: bool
    tensor: Tensor | None = None

    def __str__(self):
        return " ".join(map(str, self[:4])) + " tensor" * bool(self.tensor)


def _values(count):
    return bytes(7 * i % 251 for i in range(count))


# Between them these use every operation.
JOBS = [
    Job("rgb24", "bgr24", "nearest", True),
    Job("p010le", "bgra", "nearest", True),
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
    Job("yuv420p12le", "bgr24", "bilinear", True),
    Job("yuv422p12le", "nv12", "bicubic", True),
    Job("nv12", "rgb24", "bilinear", False, Tensor(True, _values(3 * 256 * 4))),
    Job("bgr24", "rgb24", "bicubic", True, Tensor(False, _values(3 * 256 * 2))),
]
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
    formats = pixel_format(job.format), pixel_format(job.out_format)
    color = Color("bt601", transfer=HDR.get(job.format))
    source = Side(formats[0], color.completed(formats[0], source_size), SOURCE)
    output = Side(formats[1], Color("bt601").completed(formats[1], size), OUTPUT)
    sampling = Sampling(job.filter, job.antialias)
    kind = Kind(source, output, sampling, True, HDR.get(job.format) and 1000, job.tensor)
    lattices = kind.lattices(extents_of((0, 0, *source_size)), extents_of((0, 0, *size)))
    growth = size[0] * size[1] - source_size[0] * source_size[1]
    writes = plan(kind, growth, partial(find_move, Tables(lattices, sampling).taps, lattices))
    rows = formats[1].row_layout(size)
    if job.tensor:
        row_bytes = size[0] * len(job.tensor.values) // 256
        rows = ((size[1], row_bytes // len(writes)),) * len(writes)
    return Described(writes, lattices, sampling, formats[0].row_layout(source_size), rows)
