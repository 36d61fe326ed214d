"""`source.recording`: a segmented output's files, read as one clip by the time of day."""

import bisect
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pipeline.config.source import SourceConfig
from pipeline.core.errors import ConfigError, PipelineError, explained
from pipeline.core.info import SourceInfo
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.segment_names import START_TAG, SegmentNames, parse_time, start_of_ts
from pipeline.sources.base import Source
from pipeline.sources.parts import Join, Open, Part

_SLACK = 0.25  # seconds, between a name and a start
_OUTAGE = 2.0  # seconds; a longer gap is named
_LONGEST_PAUSE = 3600.0  # MP4 cannot show one frame for more than a few hours


class Recording(Join):
    """Opens only the segments whose names say that they may be needed. An outage stays a pause.

    With `closes_gaps`, each segment follows the last at once, as in a join.
    """

    def __init__(self, config: SourceConfig, log: Log, closes_gaps: bool) -> None:
        super().__init__(config)
        self._log, self._closes_gaps = log, closes_gaps
        self._start, self._end = config.start or -math.inf, config.end or math.inf
        self._all = _segments(Path(config.recording or ""))
        self._named, self._path = self._all[0]  # the open segment, and the second in its name
        self._epoch: float | None = None  # the time of day at the timeline's 0, as of that one
        self._first = 0.0  # the time of its first packet
        self._last = self._step = 0.0  # the time of day of its last packet, and the step to that

    def sources(self, open: Open) -> Iterator[Source]:
        starts = [start for start, _ in self._all]
        # A segment may begin up to a second after the time in its name.
        first = max(bisect.bisect_right(starts, self._start - 1) - 1, 0)
        for segment in self._all[first : bisect.bisect_left(starts, self._end)]:
            self._named, self._path = segment
            try:
                source = open(self._config_for(str(self._path)))
            except ConfigError:
                raise
            except PipelineError as error:  # a power cut has spoilt it, or `keep` has taken it
                self._log.warning("%s; this segment is left out", str(error))
            else:
                yield source

    def place(self, info: SourceInfo, reached: float) -> Part | None:
        if self._closes_gaps:
            return Part(reached, 0, math.inf)
        # These three are times of day. `reached` and `offset` are on the timeline.
        follows = None if self._epoch is None else self._epoch + reached
        began = self._start_of(info, follows)
        if began >= self._end:
            return None
        gap = 0.0 if follows is None else began - follows
        if follows is None or gap > info.period / 2:
            self._note_outage(follows, began)
            reached += min(gap, _LONGEST_PAUSE)
        offset = reached - info.video_start * (follows is not None)
        zero = began - info.video_start
        self._epoch = zero - offset
        self._last, self._step = math.inf, info.period
        return Part(offset, max(self._start - zero, 0), self._end - zero, self._watch, self._epoch)

    def finish(self, reached: float, has_frames: bool) -> None:
        if not has_frames:
            first, last = _shown(self._all[0][0]), _shown(self._all[-1][0])
            extent = f"its first segment starts at {first}, and its last at {last}"
            raise PipelineError(f"{self._config.label} has no footage of that time; {extent}")
        if self._epoch is not None and self._end < math.inf:
            self._note_outage(self._epoch + reached, self._end)

    def _watch(self, packet: Packet) -> None:
        """Name an outage that lies within a segment, and frames that it cannot show alone."""
        if self._last == math.inf:
            self._first = packet.time
        elif packet.time < self._first:  # its groups of pictures are open
            template = "%s has frames that need the segment before; only a copy keeps those"
            self._log.warning(template, self._config.label)
        decoded = (self._epoch or 0) + packet.time - packet.delay
        if decoded - self._last > 4 * max(self._step, packet.info.period):
            self._note_outage(self._last, min(decoded, self._end))
        self._step, self._last = max(decoded - self._last, 0), decoded

    def _start_of(self, info: SourceInfo, follows: float | None) -> float:
        """Return when the open segment's first frame was taken."""
        tags = {key.lower(): value for key, value in info.tags}
        tagged = parse_time(tags.get(START_TAG, "")) or start_of_ts(self._path)
        # Where a file has been renamed, or has no tag, the name decides.
        follows = follows if follows and follows > self._named - _SLACK else None
        fitting = (t for t in (tagged, follows) if t and abs(t - self._named) < 1 + _SLACK)
        return next(fitting, self._named)

    def _note_outage(self, since: float | None, until: float) -> None:
        since = max(-math.inf if since is None else since, self._start)
        if _OUTAGE < until - since < math.inf:
            template = "%s has no footage from %s to %s"
            self._log.warning(template, self._config.label, _shown(since), _shown(until))


def _segments(base: Path) -> list[tuple[float, Path]]:
    names, found = SegmentNames(base), list[str]()
    with explained(f"read {base}"), suppress(FileNotFoundError):
        found = [path.name for path in base.parent.iterdir() if names.rank(path.name)]
    found.sort(key=lambda name: names.rank(name) or ())
    timed = [(start, base.with_name(name)) for name in found if (start := names.start_of(name))]
    if not timed:
        example = base.with_stem(f"{base.stem}-20260314T092653Z")
        raise PipelineError(f"{base} has no segments, which would be named as {example} is")
    return timed


def _shown(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"
