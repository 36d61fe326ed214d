"""The clip whose sound a `VideoWriter` carries."""

import threading
from contextlib import closing
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pipeline.config.given import SourceLike
from pipeline.core.logs import Log
from pipeline.engine import planner
from pipeline.report.counters import StreamStats
from pipeline.seeking.clip import Knowledge
from pipeline.sources import open_source
from pipeline.sources.base import Source, SourceContext
from pipeline.video.opened import Opened, Request


class Sound:
    """`source` is None if the clip has neither sound nor subtitles."""

    def __init__(self, clip: SourceLike) -> None:
        self._request = request = Request.of(clip, None, 1)
        context = SourceContext("main", Log(), threading.Event(), StreamStats())
        source = open_source(request.job.source, planner.plan_opening(request.job), context)
        self.rate, self.origin = source.info.rate, source.info.origin
        self.source: Source | None = source
        if len(source.info.tracks) < 2:
            source.close()
            self.source = None

    def time_of(self, number: int) -> float | None:
        """Return the time of the clip's frame of this number, if it has so many."""
        return float(self._times[number]) if number < len(self._times) else None

    @cached_property
    def _times(self) -> NDArray[np.float64]:
        with closing(Opened(self._request, Knowledge())) as opened:
            return opened.clip.times
