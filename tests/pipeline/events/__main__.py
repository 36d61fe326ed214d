"""python -m tests.pipeline.events FIRST COUNT: the rates of misses and false alarms."""

import argparse
import logging
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir

from benchmarks.markdown import table
from tests.pipeline.events.scenes import draw
from tests.pipeline.events.trial import try_scene

_GROUPS = {
    "a person a twentieth of the picture's height": lambda s, w: w.height == 0.05 and w.seconds > 1,
    "a larger one": lambda s, w: w.height > 0.05 and w.seconds > 1,
    "anyone who is there for just a second": lambda s, w: w.seconds <= 1,
}
_EMPTY = {
    "steady or slowly changing light": lambda s: s.light in ("steady", "drift", "cloud"),
    "a switch of the light, a lamp or infra-red": lambda s: (
        s.light in ("switch", "lamp", "infra-red")
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    given = parser.parse_args()
    scenes = list(map(draw, range(given.first, given.first + given.count)))
    with ProcessPoolExecutor() as processes:
        tried = list(zip(scenes, processes.map(_try, scenes), strict=True))
    for scene, outcomes in tried:
        if any(each.is_false or (scene.walker and not each.is_seen) for each in outcomes):
            print(scene, *outcomes, sep="\n    ")
    rows = []
    for name, has in _GROUPS.items():
        own = [outcomes for s, outcomes in tried if s.walker and has(s, s.walker)]
        rows.append([f"Misses of {name}", *_shares(own, lambda each: not each.is_seen)])
    for name, has in _EMPTY.items():
        own = [outcomes for s, outcomes in tried if has(s)]
        rows.append([f"False alarms in {name}", *_shares(own, lambda each: each.is_false)])
    print(table(["Scenes with", "As a file", "As a camera"], rows))
    idle = [outcomes[1].looked for s, outcomes in tried if not s.walker and s.light == "steady"]
    print(f"An idle camera's median share of decoded frames: {statistics.median(idle or [0]):.2f}")


def _try(scene):
    logging.disable()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return try_scene(scene)


def _shares(outcomes, is_counted):
    return [
        f"{sum(is_counted(each[way]) for each in outcomes)} of {len(outcomes)}" for way in (0, 1)
    ]


if __name__ == "__main__":
    main()
