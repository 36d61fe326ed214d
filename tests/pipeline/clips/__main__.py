"""python -m tests.pipeline.clips FIRST COUNT [FILE...]: tries so many seeds, on any files."""

import argparse
import importlib
import os
import pkgutil
import signal
import sys
import tempfile
import traceback
from contextlib import chdir, nullcontext
from pathlib import Path

_LONGEST = 300  # seconds for one seed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("files", nargs="*", type=os.path.abspath)
    parser.add_argument("--checkout", help="run the code of release a9ec1c3, from this folder")
    parser.add_argument(
        "--keep", type=os.path.abspath, help="work in this new folder, and leave it"
    )
    given = parser.parse_args()
    sys.path[:0] = filter(None, [given.checkout])
    from tests.pipeline.clips.trial import try_seed

    _import_ahead()
    seeds = range(given.first, given.first + given.count)
    waiting = [(seed, file) for seed in seeds for file in given.files or [None]]
    total, running, failed = len(waiting), {}, 0
    while waiting or running:
        # Each has a process of its own, so that a crash in FFmpeg is one seed's fault.
        while waiting and len(running) < len(os.sched_getaffinity(0)):
            case = waiting.pop(0)
            if not (child := os.fork()):
                os._exit(_report(try_seed, *case, given))
            running[child] = case
        child, status = os.wait()
        case, failed = running.pop(child), failed + bool(status)
        if os.WIFSIGNALED(status):
            print(_repeat(*case), f"# {signal.strsignal(os.WTERMSIG(status))}", flush=True)
    print(f"{total} trials from seed {given.first}: {failed} with faults")
    sys.exit(bool(failed))


def _import_ahead():
    """Or each seed's process would."""
    import pipeline

    for module in pkgutil.walk_packages(pipeline.__path__, "pipeline."):
        if module.name.split(".")[1] in ("media", "sinks", "sources", "steps", "runner"):
            importlib.import_module(module.name)


def _report(try_seed, seed, file, given):
    signal.alarm(_LONGEST)
    if given.keep:
        Path(given.keep).mkdir()
    place = nullcontext(given.keep) if given.keep else tempfile.TemporaryDirectory()
    with place as folder, chdir(folder):
        try:
            about, faults = try_seed(seed, file, has_new_keys=not given.checkout)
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
