"""The ffmpeg that is raced."""

import os
import subprocess
from functools import cache

import av

from benchmarks.section import BenchmarkError

FFMPEG = [os.environ.get("FFMPEG", "ffmpeg"), "-nostdin", "-v", "error"]


@cache
def ffmpeg_name() -> str:
    """With its version. An older one than PyAV's decodes more slowly, which would flatter us."""
    try:
        version = subprocess.check_output([*FFMPEG, "-version"], text=True).split()[2]
    except OSError as error:
        raise BenchmarkError(f"cannot run {FFMPEG[0]}: {error.strerror}") from None
    major = av.ffmpeg_version_info.partition(".")[0]
    if not version.removeprefix("n").startswith(f"{major}."):
        found = f"{FFMPEG[0]} is version {version}, and PyAV has {av.ffmpeg_version_info}"
        raise BenchmarkError(f"{found}; set FFMPEG to the path of an ffmpeg {major}")
    return f"ffmpeg {version}"
