"""python -m tests.pipeline.clips FIRST COUNT [FILE...]: tries so many seeds, on any files."""

import argparse
import os
import sys
import tempfile
import traceback
from contextlib import chdir, nullcontext
from pathlib import Path

from tests.pipeline.forked import count_faulty


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("files", nargs="*", type=os.path.abspath)
    parser.add_argument("--checkout", help="run the code of release a9ec1c3, from this folder")
    parser.add_argument(
        "--keep", type=os.path.abspath, help="work in this new folder, and leave it"
    )
    parser.add_argument("--access", action="store_true", help="try only the reader and the writer")
    given = parser.parse_args()
    sys.path[:0] = filter(None, [given.checkout])
    from tests.pipeline.clips.trial import try_seed

    seeds = range(given.first, given.first + given.count)
    cases = [(seed, file) for seed in seeds for file in given.files or [None]]
    failed = count_faulty(cases, lambda *case: _report(try_seed, *case, given), _repeat)
    print(f"{len(cases)} trials from seed {given.first}: {failed} with faults")
    sys.exit(bool(failed))


def _report(try_seed, seed, file, given):
    if given.keep:
        Path(given.keep).mkdir()
    place = nullcontext(given.keep) if given.keep else tempfile.TemporaryDirectory()
    with place as folder, chdir(folder):
        try:
            about, faults = try_seed(seed, file, not given.checkout, not given.access)
        except Exception:
            about, faults = [], [" ".join(traceback.format_exc(-1).split())]
    if faults or given.keep:
        lines = [f"{_repeat(seed, file)}  # {'; '.join(faults)}", *map(str, about)]
        print("\n    ".join(lines), flush=True)
    return bool(faults)


def _repeat(seed, file):
    return f"python -m {__package__} {seed} 1" + f" {file}" * bool(file)


if __name__ == "__main__":
    main()
