"""The section on a folder of files, with one worker and with two."""

import shutil
from functools import partial

from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import HD
from benchmarks.processes import COMMAND, finish, scratch, write_h264
from benchmarks.section import Options
from benchmarks.timing import Budget, race

_FILES, _FRAMES = 8, 150
_WORK = {
    "to 224×224 raw RGB": ("--size", "224x224", "--format", "rgb24", "-o", "{stem}.rgb"),
    "to 360p H.264": ("--size", "360p", "--frames", "40", "-o", "{stem}.mp4"),
}


def report(options: Options) -> str:
    if not options.selects("batch"):
        return ""
    found = []
    with scratch() as folder:
        (archive := folder / "archive").mkdir()
        clip = write_h264(folder / "clip.mp4", HD, _FRAMES, 4_000_000)
        for number in range(_FILES):
            shutil.copy(clip, archive / f"{number}.mp4")
        for what, (*settings, name) in _WORK.items():
            job = [*COMMAND, "-i", archive, "--overwrite", *settings, folder / name]
            calls = {jobs: partial(finish, [*job, "--jobs", jobs]) for jobs in (1, 2)}
            one, two = race(calls, Budget(0, 1 if options.quick else 3)).values()
            measured = f"{one / two:.2f}× ({one:.1f} s to {two:.1f} s)"
            title = f"Two workers against one: {_FILES} H.264 720p files {what}"
            found.append(Finding(title, measured))
    return findings_table(found)
