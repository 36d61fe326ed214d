"""The two ends of the scale: merely filling the output, and the loops in textbook.c."""

import shutil
import subprocess
from collections.abc import Iterator
from ctypes import CDLL, Structure, c_float, c_int, c_ssize_t, c_void_p, memset
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.contender import Contender, address, plane_by_plane, plane_size
from benchmarks.jobs import Job
from benchmarks.timing import Call
from scaler.frame import Plane

COMPILER = shutil.which("cc")


class _Plane(Structure):
    _fields_ = (
        ("pixels", c_void_p),
        ("stride", c_ssize_t),
        ("width", c_int),
        ("height", c_int),
        ("channels", c_int),
    )


class _Place(Structure):
    _fields_ = (("before", c_int), ("after", c_int), ("nearest", c_int), ("fraction", c_float))


def _fill(_source: Plane, output: Plane) -> Call:
    return partial(memset, address(output), 128, len(output) * output.strides[0])


MEMSET = Contender("memset", "", plane_by_plane(_fill))


def textbook_loops(job: Job) -> Iterator[Contender]:
    if COMPILER:
        yield Contender("textbook C", "", plane_by_plane(partial(_plain, job.filter)))
        yield Contender("textbook C", "with tables", plane_by_plane(partial(_tabled, job.filter)))


def _plain(filter: str, source: Plane, output: Plane) -> Call:
    return partial(_library()[filter], _described(source), _described(output))


def _tabled(filter: str, source: Plane, output: Plane) -> Call:
    loop = _library()[f"{filter}_with_tables"]
    tables = map(_table, plane_size(source), plane_size(output))
    return partial(loop, _described(source), _described(output), *tables)


@cache
def _table(source: int, output: int) -> object:
    table = (_Place * output)()
    _library().fill_table(table, source, output)
    return table


def _described(plane: Plane) -> _Plane:
    return _Plane(address(plane), plane.strides[0], *plane_size(plane), plane[0, 0].size)


@cache
def _library() -> CDLL:
    with TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("textbook.c"), f"{folder}/textbook.so"
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", built, source], check=True)
        return CDLL(built)
