"""Makes the frames that a publisher has left in their packets, or at their source's size."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from msgspec import structs

from pipeline.core.coded import Coded, Unit, UnitLog, Video
from pipeline.core.errors import ConfigError
from pipeline.core.picture import Picture
from pipeline.resize.resizer import Resizer
from pipeline.wire.header import FrameHeader, Packets, describing
from pipeline.wire.recipe import Recipe
from scaler import Frame
from scaler.formats import Size

if TYPE_CHECKING:
    from pipeline.media.coded import CodedDecoder


class Feed:
    """Gathers a run's packets as they come, for whichever of its frames are then wanted."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._log: UnitLog | None = None
        self._began = 0  # the number from which every packet has come
        self.described: FrameHeader | None = None  # the last header that had `video`

    def add(self, header: FrameHeader, packets: Packets, units: list[Unit]) -> Coded | None:
        """Return the frame's packets, or None if some have been missed."""
        log, end = self._log, packets.first + len(units)
        follows = log and log.series == packets.series and packets.first <= log.end
        if isinstance(header.video, Video):
            self.described = header
            if not follows or packets.first < self._began:
                log, follows = self._begin(header.video, packets, units), True
        if not (log and follows):
            self._log = None
            return None
        for unit in units[len(units) - max(end - log.end, 0) :]:
            log.append(unit)
        if packets.start < self._began:
            return None
        return log.coded(packets.pts, packets.start, packets.last)

    def _begin(self, video: Video, packets: Packets, units: list[Unit]) -> UnitLog | None:
        keyframes = (n for n, unit in enumerate(units, packets.first) if unit.is_keyframe)
        if (first := next(keyframes, None)) is None:
            return None
        self._began, self._log = first, UnitLog(video, packets.series, self._max_bytes, first)
        return self._log


class Finisher:
    """Decodes and scales the frames of one run, as its publisher would have."""

    def __init__(self, max_bytes: int, new_frame: Callable[[Size, str], Frame]) -> None:
        self._max_bytes, self._new_frame = max_bytes, new_frame
        self._decoder: CodedDecoder | None = None
        self._recipe: object = None
        self._resizer: Resizer | None = None

    def decode(self, coded: Coded) -> Picture | None:
        from pipeline.media.coded import CodedDecoder

        self._decoder = self._decoder or CodedDecoder(self._max_bytes)
        return self._decoder.decode(coded)

    def finish(
        self, header: FrameHeader, recipe: Recipe, picture: Picture
    ) -> tuple[FrameHeader, Frame]:
        picture.turn, picture.pixels.peak_nits = recipe.source.shape.turn, recipe.source.peak_nits
        try:
            if not self._resizer or self._recipe != (recipe.first, recipe.output, recipe.options):
                self._resizer = Resizer(recipe.target())
                self._recipe = recipe.first, recipe.output, recipe.options
            canvas = self._new_frame(recipe.output.size, recipe.output.format)
            made = self._resizer.scale(picture, canvas, header.seq)
        except (ConfigError, TypeError) as error:
            raise ValueError(f"its recipe cannot be followed: {error}") from None
        return structs.replace(
            header, **describing(made.frame, made.geometry, made.pixel_aspect)
        ), made.frame
