"""Headerless frames, packed or with the padding of a camera's dump."""

import itertools
import time
from collections.abc import Callable

import numpy as np

from pipeline.config.source import MAX_FRAME_BYTES, SourceConfig
from pipeline.config.values import NAMED_SIZES
from pipeline.core import raw_formats
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.info import SourceInfo
from pipeline.core.picture import DEFAULT_RATE, Picture, Pictures, describe_frames
from pipeline.core.pool import Pool
from pipeline.core.timeline import forecast
from pipeline.sources.base import SourceContext, decode_options
from pipeline.sources.raw import names
from pipeline.sources.raw.byte_reader import ByteReader
from scaler import Color, Frame, pixel_format
from scaler.formats import Size
from scaler.frame import place_planes


def read_raw(reader: ByteReader, config: SourceConfig, context: SourceContext) -> Pictures:
    named = names.from_name(config.path or "")
    size = config.size or named.size or NAMED_SIZES["cif"]
    format = config.format or named.format or "yuv420p"
    rate = config.fps or named.rate or DEFAULT_RATE
    if format not in raw_formats.NAMES:
        problem = f"is named as {format}, which is no format that can be read"
        raise ConfigError(f"{config.label} {problem}; source.format (--in-format) names another")
    geometry = describe_frames(size, format)
    # Until FFmpeg converts them, the rows of a format that the scaler lacks are plain bytes.
    is_converted = format in raw_formats.CONVERTED
    stored = (
        ((raw_formats.row_bytes(format, size[0]), size[1]), "gray")
        if is_converted
        else (size, format)
    )
    length = _frame_length(config, *stored)

    if not (config.size or named.size) and reader.size and reader.size % length:
        hint = names.fitting(reader.size, size, stored[1])
        raise ConfigError(f"{config.label} is raw, so it needs source.size (--in-size); {hint}")
    if not (config.size and config.format and config.fps):
        context.log.info("reading %s as %s at %g fps", config.label, geometry, rate)
    if (named.size or size, named.format or format) != (size, format):
        stated = describe_frames(named.size or size, named.format or format)
        context.log.warning("%s is read as %s, but named as %s", config.label, geometry, stated)

    def check_length(total: int) -> None:
        count, rest = divmod(total, length)
        if not rest:
            return
        hint = names.fitting(total, size, stored[1])
        if not count:
            problem = f"has {rest} bytes, and one {geometry} frame takes {length}"
            raise PipelineError(f"{config.label} {problem}; {hint}")
        template = "%s has %d bytes left over after %d frames of %s; %s"
        context.log.warning(template, config.label, rest, count, geometry, hint)

    if reader.size is not None:  # now, so that --check and a short trial show it too
        check_length(reader.size)
    info = SourceInfo(reader.size and reader.size // length, rate)

    def allocate() -> tuple[memoryview, Frame]:
        memory = np.empty(length, np.uint8).data
        strides = config.strides or [
            row for _, row in pixel_format(stored[1]).row_layout(stored[0])
        ]
        return memory, Frame.from_buffer(memory, *stored, strides=strides, offsets=config.offsets)

    pool, period = Pool(allocate), 1 / float(rate)
    convert = _converter(size, format, info, config, context) if is_converted else None
    first, is_taken = context.first_wanted(rate, info.length), forecast(context.plan.demand)
    reader.skip(first * length)
    for index in itertools.count(first):
        if is_taken:
            stand_in = Picture(None, index * period, rate, info=info)
            if not is_taken(stand_in) and reader.skip(length):
                yield stand_in
                continue
        reader.wait()
        started, lease = time.monotonic_ns(), pool.lease()
        memory, frame = lease.buffer
        if (filled := reader.fill(memory)) < length:
            break
        frame = convert(frame) if convert else frame
        yield Picture(frame, index * period, rate, lease=lease, info=info, started_ns=started)
    if (total := index * length + filled) != reader.size:
        check_length(total)


def _converter(
    size: Size, format: str, info: SourceInfo, config: SourceConfig, context: SourceContext
) -> Callable[[Frame], Frame]:
    from pipeline.media.upright import Upright, unpacker

    if format.startswith("bayer") and (size[0] % 2 or size[1] % 2):
        raise ConfigError(f"{config.label}: a Bayer picture has an even width and height")
    upright = Upright(decode_options(config), context.report(config.label))
    unpack = unpacker(size, format, Color())
    return lambda rows: upright.push(unpack(rows.data), Picture(None, None, None))[0].pixels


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
