"""A recording in files named by time, bounded by age or size, that outlives a full disk."""

import itertools
import os
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core.errors import ConfigError, EncoderError, PipelineError
from pipeline.core.packet import Packet
from pipeline.core.picture import Delivery
from pipeline.sinks.base import Dropped, Ending, SinkContext
from pipeline.sinks.files.archive import Archive
from pipeline.sinks.files.base import WriterSink
from pipeline.sinks.files.destination import Destination, check_folder, make_folder

RETRY_SECONDS = 1.0
_ROUNDING = 1e-4  # of a frame's time, in seconds


class SegmentSink(WriterSink):
    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        assert config.file
        assert config.segment
        self._base, self._length = Path(config.file), config.segment
        check_folder(self._base)
        self._archive = Archive(self._base, config.keep, context.log) if config.keep else None
        self._open: tuple[Path, Destination] | None = None
        self._ends_at = self._retry_at = 0.0
        self._whole_bytes = 0  # of the open segment, up to its last complete frame
        self._paused_by: str | None = None
        self._epoch: float | None = None

    def open(self) -> None:
        """Only now: a folder that vanishes later has lost its disk."""
        make_folder(self._base)

    def _write_frame(self, frame: Delivery | Packet) -> None:
        if time.monotonic() < self._retry_at:
            raise Dropped("disk", self._paused_by)
        try:
            with self._explained:
                self._write(frame)
        except PipelineError as error:
            self._abandon()
            if isinstance(error, ConfigError | EncoderError) or not self.plan.is_endless:
                raise
            self._pause(error)
            raise Dropped("disk", self._paused_by) from None
        if self._paused_by:
            self._paused_by = None
            self.context.log.info("%s is recording again", self.config.label)

    def _make_room(self) -> None:
        if self._open and not self.plan.is_paced:
            with self._explained:
                self._writer.write_sound(self._sound.popleft())
        elif self.plan.is_paced:  # the recording is paused, or its camera sends no pictures
            self._sound.popleft()

    def close(self, ending: Ending) -> None:
        try:
            with self._explained:
                if self._open:
                    self._finish_last_file()
                    self._keep()
                self._prune()
        finally:
            self._abandon()

    def _write(self, frame: Delivery | Packet) -> None:
        now = frame.time + _ROUNDING
        if self._open:
            self._write_sound(frame.time)
            may_cut = isinstance(frame, Delivery) or frame.is_keyframe
            if may_cut and (now >= self._ends_at or not self._writer.fits(frame)):
                self._writer.finish(frame.time)
                self._keep()
        if not self._open:
            self._prune()
            self._open = _create(self._base, self._wall_time(frame))
            if self._archive:
                self._archive.add(self._open[0], self._length)
            self._whole_bytes, self._ends_at = 0, (now // self._length + 1) * self._length
            self._writer.start(self._open[1].file, frame, self.plan)
        self._writer.write(frame)
        self._whole_bytes = self._open[1].file.tell()

    def _wall_time(self, frame: Delivery | Packet) -> float:
        captured = frame.captured_ns / 1e9
        self._epoch = self._epoch or captured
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

    def _pause(self, error: PipelineError) -> None:
        self._retry_at, self._paused_by = time.monotonic() + RETRY_SECONDS, str(error)
        self.context.log.warning("%s; this output is paused until that passes", str(error))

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
