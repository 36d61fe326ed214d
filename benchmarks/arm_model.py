"""Estimates the NEON kernels' cycles with llvm-mca. These are a model's figures, not measurements.

QEMU runs strips of real jobs and logs each instruction, and llvm-mca times that trace. So the hot
loops need no markers, and each counts as often as it runs, with its set-up and its tail.
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from benchmarks.markdown import paragraphs, table
from benchmarks.section import BenchmarkError, Options
from scaler import backends
from scaler.backend.native import Op
from tests.arm import record
from tests.scaler.programs import Job, described

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "build" / "arm" / "model"
CORES = ("cortex-a53", "cortex-a55", "cortex-a76")
COMPILER, OBJDUMP = "aarch64-linux-gnu-gcc", "aarch64-linux-gnu-objdump"
PACKAGES = {COMPILER: "gcc-aarch64-linux-gnu", "qemu-aarch64": "qemu-user", "llvm-mca": "llvm"}


class Work(NamedTuple):
    """A strip of a job, and the operation to time in it: None for the whole job."""

    title: str
    op: Op | None
    job: Job
    source_size: tuple[int, int]
    size: tuple[int, int]


class Instruction(NamedTuple):
    address: int
    function: str
    text: str


NEAREST = Job("gray", "gray", "nearest", False)
TWO_TAP = Job("gray", "gray", "bilinear", False)
LANCZOS = Job("gray", "gray", "lanczos", True)
TO_RGB = Job("yuv420p", "bgr24", "bilinear", False)
CIF_TO_1080P = (88, 16), (480, 60)
WORK = [
    Work("Gather, CIF → 1080p", Op.GATHER, NEAREST, *CIF_TO_1080P),
    Work("Two-tap, both ways, CIF → 1080p", Op.LERP_STRIPS, TWO_TAP, (94, 16), (512, 60)),
    Work("Two-tap, both ways, ½", Op.HALVE, TWO_TAP, (1920, 4), (960, 2)),
    Work("Two-tap, both ways, 1080p → 720p", Op.LERP_STRIPS, TWO_TAP, (384, 18), (256, 12)),
    Work("Two-tap, both ways, 1080p → 480p", Op.LERP_BOTH, TWO_TAP, (864, 9), (384, 4)),
    Work("Lanczos across, CIF → 1080p", Op.SUM_ACROSS, LANCZOS, *CIF_TO_1080P),
    Work("Lanczos down, CIF → 1080p", Op.SUM_DOWN, LANCZOS, *CIF_TO_1080P),
    Work("Lanczos across, ½", Op.SUM_HALVED, LANCZOS, (3840, 8), (1920, 4)),
    Work("Lanczos down, ½", Op.SUM_FOLDED, LANCZOS, (384, 32), (192, 16)),
    Work("YUV to packed RGB", Op.MIX_PIXELS, TO_RGB, (960, 2), (960, 2)),
    Work("Whole plane: bilinear, CIF → 1080p", None, TWO_TAP, (94, 16), (512, 60)),
]


def output_of(*command: str | Path, stdin: str = "") -> str:
    return subprocess.check_output(command, input=stdin, text=True, cwd=ROOT)


def build_replay() -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    cases = (record.case(work.job, work.source_size, work.size, "neon") for work in WORK)
    (FOLDER / "cases.c").write_text(record.c_source(cases))
    output_of("tests/arm/build_replay.sh", sys.executable, COMPILER, FOLDER)
    return FOLDER / "replay"


def disassemble(binary: Path) -> dict[int, Instruction]:
    instructions, function = {}, ""
    for line in output_of(OBJDUMP, "--disassemble", "--no-show-raw-insn", binary).splitlines():
        if label := re.fullmatch(r"\w+ <(.+)>:", line):
            function = label[1]
        elif code := re.match(r" +(\w+):\t([^/]+)", line):
            address, text = int(code[1], 16), re.sub(r"\w+ <.+>", ".", code[2])
            instructions[address] = Instruction(address, function, text)
    return instructions


def traces(binary: Path) -> Iterator[list[Instruction]]:
    """The instructions that each case runs. The replay also checks the bytes that they make."""
    instructions, log = disassemble(binary), FOLDER / "trace.log"
    single_step = "QEMU_SINGLESTEP=1", "QEMU_ONE_INSN_PER_TB=1"  # its old name and its new one
    output_of(
        "env",
        *single_step,
        "qemu-aarch64",
        "-cpu",
        CORES[0],
        "-d",
        "exec,nochain",
        "-D",
        log,
        binary,
    )
    with log.open() as lines:
        executed = (instructions[int(line.split("/")[1], 16)] for line in lines)
        for instruction in executed:
            if instruction.function == "run_program":
                yield list(takewhile(lambda step: step.function != "free_workspace", executed))
    log.unlink()


def inside_kernel(trace: Sequence[Instruction], op: Op) -> Iterator[Instruction]:
    """From each entry to the operation's kernel, until its return to the caller."""
    name = op.name.lower()
    steps, caller = iter(trace), trace[0]
    for step in steps:
        if step.function.startswith(name):
            while step.address != caller.address + 4:
                yield step
                step = next(steps)
        caller = step


def output_samples(work: Work) -> int:
    if work.op is None:
        return work.size[0] * work.size[1]
    # AVX2's vectors are as wide as NEON's, so it has the same stages.
    backend = "avx2" if "avx2" in backends() else "neon"
    stages = described(work.job, work.source_size, work.size).program(backend).stages()
    return sum(width * height for op, width, height in stages if op == work.op)


def cycles(trace: Sequence[Instruction], core: str) -> int:
    # Calls and returns become jumps: llvm-mca would charge for a body that the trace holds.
    assembly = re.sub(r"(?m)^(blr?|ret)\b.*", "b .", "\n".join(step.text for step in trace))
    options = "-mtriple=aarch64", f"-mcpu={core}", "-iterations=1", "-all-views=0", "-summary-view"
    report = output_of("llvm-mca", *options, stdin=assembly)
    return int(report.partition("Total Cycles:")[2].split()[0])


def report(options: Options) -> str:
    if not options.selects("arm"):
        return ""
    for tool, package in PACKAGES.items():
        if not shutil.which(tool):
            return f"**{tool} is missing**, so there is no estimate; it is in Debian's {package}."
    gcc = output_of(COMPILER, "-dumpfullversion").strip()
    llvm = output_of("llvm-mca", "--version").partition("version")[2].split()[0]
    rows = []
    for work, whole in zip(WORK, traces(build_replay()), strict=True):
        trace = whole if work.op is None else list(inside_kernel(whole, work.op))
        if not trace:
            raise BenchmarkError(f"{work.title}: no function named after the operation ran")
        totals = [len(trace), *(cycles(trace, core) for core in CORES)]
        rows.append([work.title, *(f"{total / output_samples(work):.2f}" for total in totals)])
    return paragraphs(
        f"Cycles per output sample, from llvm-mca {llvm} on code from GCC {gcc}.",
        table(["Kernel", "Instructions", *map(str.title, CORES)], rows, "<>>>>"),
    )
