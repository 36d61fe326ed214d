"""The section on the whole command: against ffmpeg, for each frame, and in memory."""

import json
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.ffmpeg import FFMPEG, ffmpeg_name
from benchmarks.findings import Finding, findings_table
from benchmarks.jobs import CIF
from benchmarks.processes import (
    COMMAND,
    finish,
    into_file,
    into_pipe,
    peak_megabytes,
    running,
    scratch,
    write_raw,
)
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
        found = [*_against_ffmpeg(clip, rounds), *_each_frame(folder, rounds), _memory(clip)]
    return findings_table(found)


def _against_ffmpeg(clip: Path, rounds: int) -> Iterator[Finding]:
    for where, frames, write in (
        ("a pipe that is read", _FRAMES, into_pipe),
        ("a file", _FRAMES // 3, partial(into_file, name="out.yuv")),
    ):
        ours = [*COMMAND, "-i", clip, "--frames", frames, "--size", "1080p", "-o"]
        calls = {"ours": partial(write, ours)}
        for flags in _FFMPEG_SCALERS:
            words = (
                f"-f rawvideo -s cif -i {clip} -frames:v {frames} -s 1920x1080 -sws_flags {flags}"
            )
            calls[flags] = partial(write, [*FFMPEG, *words.split(), "-f", "rawvideo"])
        name, seconds = ffmpeg_name(), race(calls, Budget(0, rounds))
        took, flags = seconds["ours"], min(_FFMPEG_SCALERS, key=seconds.__getitem__)
        measured = f"{seconds[flags] / took:.2f}× {name} with {flags} ({took:.2f} s)"
        yield Finding(f"{frames:,} raw CIF frames to 1080p, into {where}", measured)


def _each_frame(folder: Path, rounds: int) -> Iterator[Finding]:
    """On 2×2 frames, so the time is all the pipeline's, with its read, call and write."""
    clip = folder / "tiny_2x2.yuv"
    clip.write_bytes(bytes(6 * 20_000))
    job = [*COMMAND, "-i", clip, "-o", folder / "out.yuv", "--log-format", "json", "--overwrite"]
    for what, extra in (("", []), (", with the timing log", ["--timing", folder / "timing.csv"])):
        logs = (finish([*job, *extra]).splitlines()[-1] for _ in range(rounds))
        rate = median(json.loads(log)["summary"]["streams"]["main"]["fps"] for log in logs)
        cost = 1e6 / rate
        yield Finding(f"The pipeline's cost a frame, into a file{what}", f"{cost:.0f} µs")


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
