"""Runs the benchmarks and prints their tables. A full run also writes them to docs/."""

import argparse
import sys

from benchmarks import (
    access,
    arm_model,
    arrays,
    batch,
    command,
    conversions,
    daemon,
    docs,
    events,
    kernels,
    machine,
    models,
    option_sweep,
    overheads,
    packets,
    recorder,
    sizes,
    sweep,
    whole_jobs,
    wire,
)
from benchmarks.section import BenchmarkError, Options, Section

# Each has a pair of markers with its name in docs/benchmarks.md.
SECTIONS: dict[str, Section] = {
    "machine": machine.report,
    "jobs": whole_jobs.report,
    "access": access.report,
    "sizes": sizes.report,
    "arrays": arrays.report,
    "models": models.report,
    "kernels": kernels.report,
    "conversions": conversions.report,
    "sweep": sweep.report,
    "options": option_sweep.report,
    "overheads": overheads.report,
    "command": command.report,
    "wire": wire.report,
    "packets": packets.report,
    "daemon": daemon.report,
    "recorder": recorder.report,
    "events": events.report,
    "batch": batch.report,
    "arm": arm_model.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all"
    )
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="rows with all these words; writes nothing"
    )
    parser.add_argument(
        "--quick", action="store_true", help="fewer rounds and no errors; writes nothing"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the first job of the sweep")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"no section is called {unknown[0]!r}; there are {', '.join(SECTIONS)}")
    try:
        run(
            arguments.sections or list(SECTIONS),
            Options(arguments.only, arguments.quick, arguments.seed),
        )
    except BenchmarkError as error:
        sys.exit(f"error: {error}")


def run(names: list[str], options: Options) -> None:
    if options.is_full:
        names = list(dict.fromkeys(["machine", *names]))  # no figures without their hardware
        docs.check_markers(names)
    found_rows = False
    for name in names:
        if markdown := SECTIONS[name](options):
            found_rows = True
            print(f"## {name}\n\n{markdown}\n", flush=True)
            if options.is_full:
                docs.write_block(name, markdown)
    if not found_rows:
        raise BenchmarkError(f"no row matches {options.only!r}")


if __name__ == "__main__":
    main()
