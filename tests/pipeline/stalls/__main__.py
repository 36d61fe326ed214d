"""python -m tests.pipeline.stalls SEED [PYTEST'S ARGUMENTS]: runs the tests with stalls."""

import argparse
import os
import subprocess
import sys
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("seed", type=int)
    parser.add_argument("--one-in", type=int, default=80, help="lines, for each that stalls")
    parser.add_argument("--seconds", type=float, default=0.03, help="for which it stalls")
    given, rest = parser.parse_known_args()
    if not hasattr(sys, "monitoring"):
        parser.error("it needs Python 3.12 or later")
    paths = filter(None, [str(Path(__file__).with_name("site")), os.getenv("PYTHONPATH")])
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "STALLS": f"{given.seed} {given.one_in} {given.seconds}",
    }
    words = [sys.executable, "-m", "pytest", "-p", f"{__package__}.plugin", *rest]
    sys.exit(subprocess.run(words, env=environment).returncode)


if __name__ == "__main__":
    main()
