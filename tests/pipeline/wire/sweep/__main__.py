"""python -m tests.pipeline.wire.sweep FIRST COUNT: tries so many seeds."""

import argparse
import sys
import tempfile
import traceback
from contextlib import chdir

from tests.pipeline.forked import count_faulty
from tests.pipeline.wire.sweep.trial import try_seed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--verbose", action="store_true", help="describe the good seeds too")
    given = parser.parse_args()
    cases = [(seed,) for seed in range(given.first, given.first + given.count)]
    failed = count_faulty(cases, lambda seed: _report(seed, given.verbose), _repeat, seconds=40)
    print(f"{given.count} trials from seed {given.first}: {failed} with faults")
    sys.exit(bool(failed))


def _report(seed, is_verbose):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        try:
            about, faults = try_seed(seed)
        except Exception:
            about, faults = [], [traceback.format_exc(-3)]
    if faults or is_verbose:
        lines = [f"{_repeat(seed)}  # {'; '.join(faults[:3])}", *map(str, about)]
        print("\n    ".join(lines), flush=True)
    return bool(faults)


def _repeat(seed):
    return f"python -m {__package__} {seed} 1"


if __name__ == "__main__":
    main()
