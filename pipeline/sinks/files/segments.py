"""A recording in files named by time, bounded by age or size, that outlives a full disk."""

import itertools
import math
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.sinks.base import Dropped, Ending, Item, SinkContext
from pipeline.sinks.files.archive import Archive
from pipeline.sinks.files.destination import Destination, check_folder, make_folder
from pipeline.sinks.files.writer import Writer, WriterSink

RETRY_SECONDS = 1.0
_ROUNDING = 1e-4  # of a frame's time, in seconds


class Schedule:
    """Says when a new segment is due: every `length` seconds from the first one's start."""

    def __init__(self, length: float) -> None:
        self.length, self._due = length, -math.inf
        self._origin: float | None = None

    def start(self, time: float) -> None:
        origin = self._origin = time if self._origin is None else self._origin
        self._due = origin + ((time - origin + _ROUNDING) // self.length + 1) * self.length

    def is_due(self, time: float) -> bool:
        return time + _ROUNDING >= self._due


class SegmentSink(WriterSink[Item]):
    """Starts a new file at the first keyframe that is due one, or that does not fit the last."""

    def __init__(self, config: OutputConfig, context: SinkContext, writer: Writer[Item]) -> None:
        super().__init__(config, context, writer)
        assert config.file
        assert config.segment
        self._base, self._schedule = Path(config.file), Schedule(config.segment)
        check_folder(self._base)
        self._archive = Archive(self._base, config.keep, context.log) if config.keep else None
        self._open: tuple[Path, Destination] | None = None
        self._whole_bytes = 0  # of the open segment, up to its last complete frame
        self._is_paused = False
        self._epoch: float | None = None  # the wall clock at the stream's time 0

    def claim(self) -> None:
        """The folder is made only now: one that vanishes later has lost its disk."""
        make_folder(self._base)

    def write(self, item: Item) -> None:
        try:
            with self._explained:
                if item.is_video:
                    self._write_frame(item)
                else:
                    self._writer.write(item)
        except PipelineError as error:
            self._abandon()
            if isinstance(error, ConfigError) or self.plan.on_failure == "fail":
                raise
            self._is_paused = True
            self.context.log.warning("%s; this output is paused until that passes", str(error))
            raise Dropped("disk", str(error), RETRY_SECONDS) from None

    def close(self, ending: Ending) -> None:
        try:
            with self._explained:
                if self._open:
                    self._writer.finish(ending)
                    self._keep()
                self._prune()
        finally:
            self._abandon()

    def _write_frame(self, frame: Item) -> None:
        may_cut = self._open and frame.is_keyframe
        if may_cut and (self._schedule.is_due(frame.time) or not self._writer.fits(frame)):
            self._writer.finish(frame.time)
            self._keep()
        if not self._open:
            self._schedule.start(frame.time)
            self._prune()
            self._open, self._whole_bytes = _create(self._base, self._wall_time(frame)), 0
            if self._archive:
                self._archive.add(self._open[0], self._schedule.length)
            self._writer.start(self._open[1].file, frame)
        self._writer.write(frame)
        self._whole_bytes = self._open[1].file.tell()
        if self._is_paused:
            self._is_paused = False
            self.context.log.info("%s is recording again", self.config.label)

    def _wall_time(self, frame: Item) -> float:
        captured = frame.captured_ns / 1e9
        self._epoch = self._epoch or captured - frame.time
        # A file is read faster than it plays, so its segments are named by its own timeline.
        return captured if self.plan.is_paced else self._epoch + frame.time

    def _keep(self) -> None:
        assert self._open
        os.fsync(self._open[1].file.fileno())
        self._open[1].keep()
        self._open = None

    def _abandon(self) -> None:
        """Keeps the whole frames of a segment that cannot be finished."""
        if self._open:
            (path, destination), self._open = self._open, None
            destination.discard()
            self._writer.abandon()
            with suppress(OSError):
                if self._whole_bytes:
                    os.truncate(path, self._whole_bytes)
                else:
                    path.unlink()

    def _prune(self) -> None:
        if self._archive:
            self._archive.prune()


def _create(base: Path, when: float) -> tuple[Path, Destination]:
    stamp = datetime.fromtimestamp(when, UTC).strftime("%Y%m%dT%H%M%SZ")
    path, repeats = base.with_stem(f"{base.stem}-{stamp}"), itertools.count(2)
    while True:
        with suppress(FileExistsError):
            return path, Destination.recording(path, overwrite=False)
        path = base.with_stem(f"{base.stem}-{stamp}_{next(repeats):03}")
