"""A still image, or a numbered sequence of them."""

from pathlib import Path

from pipeline.config.output import OutputConfig
from pipeline.core import filetypes, locks, system
from pipeline.core.color_metadata import LOST_PROFILE, ColorMetadata
from pipeline.core.errors import ConfigError, PipelineError, explained
from pipeline.core.filetypes import is_stream
from pipeline.core.info import Shape
from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.media.images import ImageEncoder
from pipeline.media.profiles import holds_profile, with_profile
from pipeline.sinks.base import Ending, Sink, SinkContext
from pipeline.sinks.files.destination import (
    Destination,
    check_claim,
    check_target,
    give_name,
    partial_name,
    write_all,
)
from pipeline.sinks.files.recording.stills import StillRecorder
from pipeline.sinks.formats import as_jpeg, in_bt709, nearest_format
from scaler.color import is_hdr

_FORMATS = {
    "png": ("rgb24", "rgba", "gray", "rgb48le", "rgba64le", "gray16le"),
    "bmp": ("bgr24", "bgra", "gray"),
}


class ImageSink(Sink[Delivery]):
    """A job's images wait in a hidden folder until the last is made. An endless run's do not."""

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        assert config.file
        self._template, self._explained = config.file, explained(f"write {config.label}")
        self._is_sequence = bool(config.sequence)
        self._codec = filetypes.IMAGES[f".{config.writer}"]
        self._encoder = ImageEncoder(self._codec, config.quality)
        self._staging = partial_name(Path(config.file)) if config.file != "-" else Path()
        self._claim: int | None = None
        self._stream: Destination | None = None
        self._count = 0
        self._recorder = StillRecorder(config, context) if config.file != "-" else None
        with self._explained:
            check_target(config.file, overwrite=True)
        if not context.resumes:
            self._check_names()

    def check(self) -> None:
        with self._explained:
            if self._recorder and not is_stream(self._template):
                self._recorder.check()

    def claim(self) -> None:
        if self._recorder and self.context.resumes and not is_stream(self._template):
            self._recorder.claim()

    def begin(self) -> None:
        if self._recorder:
            self._recorder.begin()

    def nearest(self, shape: Shape) -> Shape:
        formats = _FORMATS.get(self._codec)
        return in_bt709(nearest_format(shape, formats) if formats else as_jpeg(shape))

    def warn_of_losses(self, shape: Shape, color_metadata: ColorMetadata) -> None:
        log, label = self.context.log, self.config.label
        if is_hdr(shape.color):
            template = (
                "%s cannot say that it is HDR, and will look pale; scale.tone_map: true helps"
            )
            log.warning(template, label)
        if color_metadata.has_wide_profile and not holds_profile(
            self._codec, shape.format, color_metadata.profile
        ):
            log.warning(LOST_PROFILE, label)

    def open(self, plan: OutputPlan) -> None:
        super().open(plan)
        if self.context.resumes and not plan.writes_in_place:  # its source has an end after all
            self._check_names()

    def write(self, delivery: Delivery) -> None:
        data = self._encoder.encode(delivery.frame, delivery.pixel_aspect)
        if holds_profile(
            self._codec, delivery.frame.format, profile := delivery.source.color_metadata.profile
        ):
            data = with_profile(data, profile)
        with self._explained:
            if self._stream or is_stream(self._template):
                self._stream = self._stream or Destination.stream(self._template)
                write_all(self._stream.file, data)
                return
            if self._recorder and self.plan.writes_in_place:
                self._recorder.write(data)
                return
            if self._count and not self._is_sequence:
                hint = "number the name, as in frame_%04d.png, or set source.frames: 1"
                raise ConfigError(f"{self._template} can hold one frame only; {hint}")
            if self._claim is None:
                self._claim = self._claim_staging()
            check_claim(self._staging / "lock", self._claim)
            (self._staging / str(self._count)).write_bytes(data)
            self._count += 1

    def close(self, ending: Ending) -> None:
        if self._stream:
            self._stream.discard()
        if self._recorder:
            self._recorder.close()
        if self._claim is None:
            return
        try:
            if ending.is_complete:
                with self._explained:
                    check_claim(self._staging / "lock", self._claim)
                    # The first goes last: it is what marks a sequence as finished.
                    for index in reversed(range(self._count)):
                        self._give_name(index)
                self._warn_of_leftovers()
        finally:
            locks.release_with_folder(self._staging / "lock", self._claim)

    def _check_names(self) -> None:
        with self._explained:
            for file in filetypes.existing_files(self._template, self.config.sequence):
                check_target(str(file), bool(self.config.overwrite))

    def _claim_staging(self) -> int:
        self._staging.mkdir(parents=True, exist_ok=True)
        if (claim := locks.claim(self._staging / "lock")) is None:
            raise PipelineError(f"another process is writing {self._template}")
        return claim

    def _give_name(self, index: int) -> None:
        path = Path(self._template)
        if self.config.sequence:
            path = self.config.sequence.file(filetypes.FIRST_NUMBER + index)
        if self.plan.is_durable and self._count > 1 and not index:
            system.sync(path.parent)  # the others' names
        give_name(
            self._staging / str(index), path, bool(self.config.overwrite), self.plan.is_durable
        )

    def _warn_of_leftovers(self) -> None:
        found = filetypes.existing_files(self._template, self.config.sequence)
        if (older := len(found) - self._count) > 0:
            self.context.log.warning("%s has %d more images from before", self._template, older)
