"""An archive to work on, and the means to catch a worker in mid-job."""

from pathlib import Path

import psutil

from tests.pipeline.support import until, write_clip

NAMES = ["a.y4m", "b_32x24.yuv", "trip/a.y4m", "trip/day 2/=cmd.y4m"]
BATCH = ("-i", "in", "--size", "64x48", "-o", "out/{folder}/{stem}.y4m")
# Slow enough to be caught at it.
PACED = ("--set", "source.realtime=true", "--in-fps", "5")


def make_archive():
    for count, name in enumerate(NAMES, 3):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        write_clip(Path("in", name), count)


def tree(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def writer_among(pids):
    """One of these processes, at a moment when it has half of an output written."""

    def find():
        for process in map(psutil.Process, pids()):
            if any(file.path.endswith(".partial") for file in process.open_files()):
                return process
        return None

    return until(find, "a worker in mid-job")
