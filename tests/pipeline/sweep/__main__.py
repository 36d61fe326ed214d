"""python -m tests.pipeline.sweep simulated|real FIRST COUNT: tries so many seeds."""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from functools import partial

from tests.pipeline.sweep.camera import Camera
from tests.pipeline.sweep.play import Play
from tests.pipeline.sweep.real import RealRig
from tests.pipeline.sweep.rules import faults_of
from tests.pipeline.sweep.scenario import draw
from tests.pipeline.sweep.simulated import SimulatedRig
from tests.support import ROOT

SECONDS = {"simulated": 40, "real": 36}
_AT_ONCE = 4  # real seeds, which mostly wait
_NEW_KEYS = ("min_free", "keyframes_only")


def try_seed(seed, seconds, make_rig):
    """Play a seed in the working folder, and return the scenario and the faults."""
    camera = Camera(scenario := draw(seed, seconds))
    with make_rig(camera).running() as rig:
        play = Play(scenario, camera, rig).run()
        return play, faults_of(play)


def in_namespaces(seed, *more):
    """Play a real seed in a process that has its own network and mounts."""
    script = 'ip link set lo up && exec "$@"'
    words = ["unshare", "-rmn", "sh", "-c", script, "sh", sys.executable, "-m", __package__]
    words += ["real", str(seed), "1", "--inside", *map(str, more)]
    return subprocess.run(words, cwd=ROOT, capture_output=True, text=True, timeout=300)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rig", choices=SECONDS)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--checkout", help="run the code of release a9ec1c3, from this folder")
    parser.add_argument("--verbose", action="store_true", help="show the daemon's log")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    seeds, failed = range(given.first, given.first + given.count), 0
    logging.basicConfig(level=logging.INFO if given.verbose else logging.CRITICAL)
    if given.rig == "real" and not given.inside:
        with ThreadPoolExecutor(_AT_ONCE) as threads:
            for result in threads.map(lambda seed: in_namespaces(seed, *sys.argv[4:]), seeds):
                print(result.stdout + result.stderr, end="", flush=True)
                failed += bool(result.returncode)
    else:
        failed = sum(_report(seed, given) for seed in seeds)
    if not given.inside:
        print(f"{given.count} {given.rig} seeds from {given.first}: {failed} with faults")
    sys.exit(bool(failed))


def _report(seed, given):
    checkout = given.checkout and os.path.abspath(given.checkout)  # noqa: PTH100
    real = partial(RealRig, checkout=checkout, older=_NEW_KEYS if checkout else ())
    make_rig = real if given.rig == "real" else SimulatedRig
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        try:
            play, faults = try_seed(seed, given.seconds or SECONDS[given.rig], make_rig)
        except Exception:
            print(f"seed {seed} could not be played:", traceback.format_exc(), flush=True)
            return True
    if given.verbose:
        print(getattr(play.rig, "log", ""))
    if faults:
        print(play.scenario, *faults, sep="\n    ", flush=True)
    return bool(faults)


if __name__ == "__main__":
    main()
