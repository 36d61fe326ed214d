"""The section on the whole command: against ffmpeg, for each frame, and in memory."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import CIF
from benchmarks.processes import COMMAND, finish, peak_megabytes, running, scratch, write_raw
from benchmarks.section import Options
from benchmarks.timing import Budget, race

_FRAMES = 3000
_FFMPEG_SCALERS = ("fast_bilinear", "neighbor", "bilinear")


def report(options: Options) -> str:
    if not options.selects("command"):
        return ""
    rounds = 1 if options.quick else 3
    with scratch() as folder:
        clip = write_raw(folder / "clip_cif.yuv", CIF, _FRAMES)
        found = [_against_ffmpeg(clip, rounds), *_each_frame(folder, rounds), _memory(clip)]
    return findings_table(found)


def _against_ffmpeg(clip: Path, rounds: int) -> Finding:
    what = f"{_FRAMES:,} raw CIF frames to 1080p on a null standard output"
    if not shutil.which("ffmpeg"):
        return Finding(what, "**ffmpeg is missing**")
    calls = {"ours": partial(finish, [*COMMAND, "-i", clip, "--size", "1080p", "-o", "-"])}
    for flags in _FFMPEG_SCALERS:
        words = f"-nostdin -f rawvideo -s cif -i {clip} -vf scale=1920:1080:flags={flags}"
        calls[flags] = partial(finish, ["ffmpeg", *words.split(), "-f", "rawvideo", "-"])
    seconds = race(calls, Budget(0, rounds))
    ours, flags = seconds["ours"], min(_FFMPEG_SCALERS, key=seconds.__getitem__)
    lead = seconds[flags] / ours
    measured = f"{lead:.2f}× ffmpeg with {flags} ({ours:.2f} s against {seconds[flags]:.2f} s)"
    return Finding(what, measured)


def _each_frame(folder: Path, rounds: int) -> Iterator[Finding]:
    """On 2×2 frames, so the time is all the pipeline's, with its read, call and write."""
    clip = folder / "tiny_2x2.yuv"
    clip.write_bytes(bytes(6 * 20_000))
    job = [*COMMAND, "-i", clip, "-o", os.devnull, "--log-format", "json", "--overwrite"]
    for what, extra in (("", []), (", with the timing log", ["--timing", folder / "timing.csv"])):
        logs = (finish([*job, *extra]).splitlines()[-1] for _ in range(rounds))
        rate = median(json.loads(log)["summary"]["streams"]["main"]["fps"] for log in logs)
        cost = 1e6 / rate
        yield Finding(f"The pipeline's cost a frame{what}", f"{cost:.0f} µs")


def _memory(clip: Path) -> Finding:
    peaks = {}
    for frames in (_FRAMES // 10, _FRAMES):
        job = [*COMMAND, "-i", clip, "--frames", frames, "--size", "1080p", "--format", "rgb24"]
        with (
            running([*job, "-q", "-o", "-"], stdout=subprocess.PIPE) as process,
            running(["cat"], stdin=process.stdout, stdout=subprocess.DEVNULL),
        ):
            peaks[frames] = peak_megabytes(process)
    measured = ", ".join(f"{peak:.0f} MB for {frames:,} frames" for frames, peak in peaks.items())
    what = "Peak memory, raw CIF to raw 1080p rgb24 through a pipe"
    return Finding(what, measured)
