"""Headerless frames, packed or with the padding of a camera's dump."""

from pipeline.config.source import MAX_FRAME_BYTES, SourceConfig
from pipeline.config.values import NAMED_SIZES
from pipeline.core import raw_formats
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.info import DEFAULT_RATE, Shape
from pipeline.core.picture import SQUARE, describe_frames
from pipeline.sources.base import SourceContext
from pipeline.sources.raw import names
from pipeline.sources.raw.byte_reader import ByteReader
from pipeline.sources.raw.frames import RawSource
from scaler import Color, Frame, pixel_format
from scaler.formats import Size
from scaler.frame import place_planes


class HeaderlessSource(RawSource):
    """Takes its size, format and rate from the config, or else from the file's name."""

    def __init__(self, reader: ByteReader, config: SourceConfig, context: SourceContext) -> None:
        named, label = names.from_name(config.path or ""), config.label
        size = config.size or named.size or NAMED_SIZES["cif"]
        format = config.format or named.format or "yuv420p"
        rate = config.fps or named.rate or DEFAULT_RATE
        if format not in raw_formats.NAMES:
            problem = f"is named as {format}, which is no format that can be read"
            raise ConfigError(f"{label} {problem}; source.format (--in-format) names another")
        if format.startswith("bayer") and (size[0] % 2 or size[1] % 2):
            raise ConfigError(f"{label}: a Bayer picture has an even width and height")
        stored = size, format
        if format in raw_formats.CONVERTED:  # until FFmpeg converts them, its rows are plain bytes
            stored = (raw_formats.row_bytes(format, size[0]), size[1]), "gray"
        length = _frame_length(config, *stored)
        geometry, self._like = describe_frames(size, format), (size, stored[1])
        self._geometry = geometry
        if not (config.size or named.size) and reader.size and reader.size % length:
            hint = names.fitting(reader.size, *self._like)
            raise ConfigError(f"{label} is raw, so it needs source.size (--in-size); {hint}")
        if not (config.size and config.format and config.fps):
            context.log.info("reading %s as %s at %g fps", label, geometry, rate)
        if (named.size or size, named.format or format) != (size, format):
            stated = describe_frames(named.size or size, named.format or format)
            context.log.warning("%s is read as %s, but named as %s", label, geometry, stated)
        strides = config.strides or [n for _, n in pixel_format(stored[1]).row_layout(stored[0])]
        super().__init__(
            reader,
            config,
            context,
            shape=Shape(size, format, Color(), SQUARE),
            rate=rate,
            length=length,
            view=lambda m: Frame.from_buffer(m, *stored, strides=strides, offsets=config.offsets),
            count=reader.size and reader.size // length,
            step=length,
        )
        if reader.size is not None:  # now, so that --check and a short trial show it too
            self._check_length(reader.size)

    def _find_frame(self, index: int) -> bool:
        self._reader.wait()
        return True

    def _end_in_frame(self, index: int, filled: int) -> None:
        if (total := index * self._length + filled) != self._reader.size:
            self._check_length(total)

    def _check_length(self, total: int) -> None:
        count, rest = divmod(total, self._length)
        if not rest:
            return
        hint = names.fitting(total, *self._like)
        if not count:
            problem = f"has {rest} bytes, and one {self._geometry} frame takes {self._length}"
            raise PipelineError(f"{self._label} {problem}; {hint}")
        template = "%s has %d bytes left over after %d frames of %s; %s"
        self._log.warning(template, self._label, rest, count, self._geometry, hint)


def _frame_length(config: SourceConfig, size: Size, format: str) -> int:
    layout = pixel_format(format)
    try:
        places, needed = place_planes(layout, size, config.strides, config.offsets)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"source: {error}") from None
    if config.frame_bytes and config.frame_bytes < needed:
        raise ConfigError(f"source.frame_bytes is {config.frame_bytes}, but planes reach {needed}")
    # The last row has its padding too.
    padded = max(
        top + (rows * stride if stride > 0 else -stride)
        for (top, stride), (rows, _) in zip(places, layout.row_layout(size), strict=True)
    )
    if (length := config.frame_bytes or padded) > MAX_FRAME_BYTES:
        raise ConfigError(f"source: a frame would take {length} bytes; the limit is 2 GiB")
    return length
