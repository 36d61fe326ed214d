"""A clip that is made of several files, each of which is a reading of its own."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.errors import PipelineError
from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet
from pipeline.sources.base import Source

Open = Callable[[SourceConfig], Source]


class Part(NamedTuple):
    """Where one file lies in the clip."""

    offset: float  # the time on the timeline at which it starts
    start: float  # what is wanted of it, in seconds from there
    end: float
    watch: Callable[[Packet], None] | None = None  # is shown each of the video's packets
    epoch: float | None = None  # the time of day at the timeline's 0, as of this file


class Join:
    """`source.join`: each file begins where the video of the one before has ended."""

    def __init__(self, config: SourceConfig) -> None:
        self._config = config

    def sources(self, open: Open) -> Iterator[Source]:
        """Open one file after another. Call `place` for each."""
        for path in self._config.joined_files():
            yield open(self._config_for(path))

    def place(self, info: SourceInfo, reached: float) -> Part | None:
        """Place the open file, given where the last has ended. None means that the clip is over."""
        start, end = self._config.start or 0, self._config.end or math.inf
        offset = reached - info.video_start if reached else 0.0
        return Part(offset, max(start - offset, 0), end - offset) if end > reached else None

    def finish(self, reached: float, has_frames: bool) -> None:
        """Raises PipelineError if the clip has no frames."""
        if not has_frames:
            raise PipelineError(
                f"{self._config.label} has no such frames; it ends at {reached:g} s"
            )

    def _config_for(self, path: str) -> SourceConfig:
        keys = dict.fromkeys(("join", "recording", "start", "end"))
        return structs.replace(self._config, path=path, **keys)
