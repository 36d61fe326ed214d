"""A video that is recorded in place: in segments named by time, or in one file."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core.errors import PipelineError
from pipeline.core.segment_names import SegmentNames
from pipeline.sinks.base import Dropped, Ending, Item, SinkContext
from pipeline.sinks.files.recording.file import RecordingFile
from pipeline.sinks.files.recording.recorder import Recorder
from pipeline.sinks.files.recording.schedule import Schedule
from pipeline.sinks.files.writer import Writer, WriterSink

# A camera may begin with frames that it has stored. Their age is known once all have come.
_OPENING_SECONDS = 0.15
_USUAL_EVENT = 60.0  # seconds; only a file that a power cut has ended is aged by this


class RecordingSink(WriterSink[Item]):
    """Starts a new segment at the first keyframe that is due one, or that does not fit the last.

    Without `segment` or `when` it writes the output's own name. Where that is taken, by an
    earlier run or before a failure, it goes on under a segment's name.
    """

    def __init__(self, config: OutputConfig, context: SinkContext, writer: Writer[Item]) -> None:
        super().__init__(config, context, writer)
        assert config.file
        self._names = SegmentNames(Path(config.file))
        self._schedule = Schedule(config.segment or math.inf)
        self._made: list[Path] = []  # the files of an event
        self._recorder = Recorder(config, context, self._names.rank)
        self._file: RecordingFile | None = None
        self._committed = self._uncommitted = 0  # frames
        self._has_moved = False
        self._epoch: float | None = None  # the wall clock at the stream's time 0

    @property
    def committed(self) -> int:
        return self._committed

    def check(self) -> None:
        with self._explained:
            self._recorder.check()

    def claim(self) -> None:
        self._recorder.claim()

    def begin(self) -> None:
        self._recorder.begin()

    def write(self, item: Item) -> None:
        with self._recorder.attempt(self._retries, self._abandon):
            if item.is_video:
                self._write_frame(item)
            else:
                self._writer.write(item)

    def commit(self) -> None:
        if self._file:
            with self._recorder.attempt(self._retries, self._abandon):
                self._commit(self._file)

    def cut(self, end: float, then: Callable[[Sequence[Path]], None]) -> None:
        try:
            if self._file:
                with self._recorder.attempt(self._retries, self._abandon):
                    self._finish(self._file, end)
        finally:
            made, self._made, self._schedule = self._made, [], Schedule(self._schedule.length)
            self._writer.forget()
            self._recorder.syncer.afterwards(lambda: then(list(filter(Path.exists, made))))

    def close(self, ending: Ending) -> None:
        try:
            if self._file:  # without its index, a segment still has every frame
                with suppress(Dropped), self._recorder.attempt(self._retries, self._abandon):
                    self._finish(self._file, ending)
        finally:
            self._abandon()
            self._recorder.close()
        if self._recorder.has_paused and not self.config.is_segmented:
            raise PipelineError(f"{self.config.label} is not whole, since it had to be paused")

    @property
    def _retries(self) -> bool:
        may_go_on = self.config.is_segmented or self.context.resumes
        return may_go_on and self.plan.on_failure == "retry"

    def _write_frame(self, frame: Item) -> None:
        may_cut = self.config.is_segmented and frame.is_keyframe
        is_due = may_cut and (self._schedule.is_due(frame.time) or not self._writer.fits(frame))
        if self._file and is_due:
            self._finish(self._file, frame.time)
        file = self._file or self._start(frame)
        self._writer.write(frame)
        self._uncommitted += 1
        if not (self.plan.commit_seconds and file.committed):  # no file is left without a frame
            self._commit(file)

    def _start(self, first: Item) -> RecordingFile:
        if self.context.stats.epoch is not None and not self._committed:
            self.context.stop.wait(_OPENING_SECONDS)
        recorder, began = self._recorder, round(self._time_of_day(first), 3)
        recorder.folder.claim()
        file = self._file = self._create(began)
        self._schedule.start(first.time)
        self._has_moved = False
        recorder.syncer.add(recorder.folder.path)
        if recorder.retention:
            recorder.retention.note_start(file.path, self.config.segment or _USUAL_EVENT)
        self._writer.start(file, first, None if file.path == self._names.base else began)
        return file

    def _create(self, began: float) -> RecordingFile:
        config, base, paths = self.config, self._names.base, self._names.for_time(began)
        if not config.is_segmented and not self.context.resumes:
            return RecordingFile(base, bool(config.overwrite))
        if not config.is_segmented:
            if config.overwrite and not self.committed:
                return RecordingFile(base, overwrite=True)
            paths = itertools.chain([base], paths)
        for path in paths:
            if self._recorder.retention:
                self._recorder.retention.reserve(path)
            with suppress(FileExistsError):
                file = RecordingFile(path)
                break
        if not config.is_segmented and path != base:
            self.context.log.warning("%s exists, so the recording goes to %s", base, path.name)
        return file

    def _time_of_day(self, frame: Item) -> float:
        if self.config.when and (recorded := self.context.stats.recorded_at(frame.time)):
            return recorded
        if (
            epoch := self.context.stats.epoch
        ) is not None:  # a camera's frame may be long on its way
            return time.time() - (time.perf_counter() - epoch - frame.time)
        captured = frame.captured_ns / 1e9
        self._epoch = self._epoch or captured - frame.time
        # A file is read faster than it plays, so its segments are named by its own timeline.
        return captured if self.plan.is_paced else self._epoch + frame.time

    def _commit(self, file: RecordingFile) -> None:
        if self.plan.commit_seconds:
            self._writer.flush()
        self._recorder.syncer.check()
        self._count(file)
        self._recorder.syncer.add(file)

    def _count(self, file: RecordingFile) -> None:
        if not (self._has_moved or file.is_in_place or file.is_deleted):
            self._has_moved = True
            self.context.log.warning("%s has been moved, and is still being written", file.path)
        if file.is_deleted:
            raise PipelineError(f"{file.path} has been deleted while it was being written")
        file.commit()
        self._committed, self._uncommitted = self._committed + self._uncommitted, 0
        self._recorder.note_success()

    def _finish(self, file: RecordingFile, end: float | Ending) -> None:
        if self.plan.commit_seconds:  # so that a disk with no room for the index loses no frame
            self._commit(file)
        self._writer.finish(end)
        self._count(file)
        self._let_go(file)
        self._recorder.syncer.finish(file)

    def _abandon(self) -> None:
        """Keep the whole frames of a file that cannot be finished."""
        if file := self._file:
            if self.plan.commit_seconds and self._uncommitted and not file.is_torn:
                with suppress(OSError, PipelineError):
                    self._commit(file)
            file.abandon()
            self._writer.abandon()
            self._let_go(file)

    def _let_go(self, file: RecordingFile) -> None:
        self._file, self._uncommitted = None, 0
        self._made += [file.path] * bool(self.config.when)
        if self._recorder.retention:
            self._recorder.retention.note_end(file.path, file.size)
