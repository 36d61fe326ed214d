"""How a recording's files are named, as gate-20260314T092653Z.mp4, and what says their start."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pipeline.core.system import fold_name

# A name has its start to the second. This tag has it to the millisecond, for the first frame.
START_TAG = "segment_start"
START_TAG_IN_TS = "service_name"  # MPEG-TS has no tags of one's own


class SegmentNames:
    """Only files that have exactly this form of name belong to the recording `base`."""

    def __init__(self, base: Path) -> None:
        self.base = base
        stem, suffix = (re.escape(fold_name(part)) for part in (base.stem, base.suffix))
        time = fold_name("[0-9]{8}T[0-9]{6}Z")
        self._form = re.compile(rf"{stem}-({time})(?:_([0-9]{{3,}}))?{suffix}")

    def for_time(self, start: float) -> Iterator[Path]:
        """Give the name for a segment that starts then, and others for when that is taken."""
        stem = f"{self.base.stem}-{datetime.fromtimestamp(start, UTC):%Y%m%dT%H%M%SZ}"
        yield self.base.with_stem(stem)
        for repeat in itertools.count(2):
            yield self.base.with_stem(f"{stem}_{repeat:03}")

    def rank(self, name: str) -> tuple[str, int] | None:
        """Return what sorts the names by their time, or None for a name of another form."""
        match = self._form.fullmatch(fold_name(name))
        return (match[1].upper(), int(match[2] or 1)) if match else None

    def start_of(self, name: str) -> float | None:
        """Return the second in which a segment starts, counted from 1970."""
        return parse_time(rank[0]) if (rank := self.rank(name)) else None


def format_time(seconds: float) -> str:
    moment = datetime.fromtimestamp(seconds + 0.0005, UTC).isoformat(timespec="milliseconds")
    return moment.replace("+00:00", "Z")


def start_of_ts(path: Path) -> float | None:
    """Read the tag of an MPEG-TS file, which PyAV does not show. It lies in the first packet."""
    with suppress(OSError), path.open("rb") as file:
        if match := re.match(rb"G.*(\d{4}-\d\d-\d\dT[\d:.]{12}Z)", file.read(188), re.DOTALL):
            return parse_time(match[1].decode())
    return None


def parse_time(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(text).timestamp()
    return None
