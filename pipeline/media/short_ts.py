"""FFmpeg's probe takes an MPEG-TS of ten packets or fewer for something else."""

from contextlib import suppress
from pathlib import Path

from pipeline.core.blob import Blob
from pipeline.media.inputs import from_the_start

ENOUGH = 11 * 188  # bytes
PADDING = (b"\x47\x1f\xff\x10" + b"\xff" * 184) * 11  # null packets, which every reader skips


def demuxer_for(input: str | Blob) -> str | None:
    """Return the name of MPEG-TS's demuxer for such a file, and None for any other."""
    with suppress(OSError):  # opening it will name the cause
        size = input.size if isinstance(input, Blob) else Path(input).stat().st_size
        if size and size < ENOUGH:
            with from_the_start(input) as file:
                syncs = file.read()[::188] if file else b""
            return "mpegts" if len(syncs) > 2 and set(syncs) == {0x47} else None
    return None
