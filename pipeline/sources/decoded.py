"""Whatever FFmpeg can open: containers, bare streams, images, URLs and V4L2 devices."""

import itertools
import time
from collections.abc import Iterator
from contextlib import closing
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

from pipeline.config.source import SourceConfig
from pipeline.core import pyav
from pipeline.core.cores import Turn
from pipeline.core.errors import PipelineError, explained
from pipeline.core.picture import NO_RATE, SQUARE, Pictures, SourceInfo
from pipeline.sources.base import SourceContext
from pipeline.sources.byte_reader import ByteReader
from pipeline.sources.decoder import Decoder
from pipeline.sources.demuxer import open_container, read_packets, video_stream
from pipeline.sources.display import Decoded, Display

_FASTEST_RATE = 480  # above it, FFmpeg's guess is a clock's tick and not a frame rate
_FIRST_FRAME_TIMEOUTS = 3  # timeouts, since a camera may be far from its next keyframe


def read_decoded(config: SourceConfig, context: SourceContext, pipe: ByteReader | None) -> Pictures:
    with (
        explained(f"read {config.label}", av.FFmpegError),
        open_container(config, context.plan.is_live, pipe) as container,
    ):
        stream = video_stream(container, config.label)
        if pipe and "mp4" in container.format.name and not stream.codec_context.format:
            raise PipelineError(f"{config.label} is an MP4 with its index last, which needs a file")
        if container.streams.audio:
            context.log.info("%s has audio, which is not carried", config.label)
        rate = config.fps or _rate_of(stream)
        if not rate and not context.plan.is_live:
            context.log.info(NO_RATE, config.label)
        aspect = pyav.fraction(stream.sample_aspect_ratio) or SQUARE
        codec = stream.codec_context
        display = Display(
            config,
            context,
            rate,
            aspect,
            SourceInfo(stream.frames or None),
            lambda frame: pyav.siting_of(frame, codec.name),
            crop=pyav.container_crop(stream),
        )
        with closing(read_packets(container, stream, config, context)) as packets:
            frames = _frames(container, stream, packets, config, context)
            yield from display.show(_following_aspect(frames, codec, display))


def _rate_of(stream: av.VideoStream) -> Fraction | None:
    stated = (stream.guessed_rate, stream.average_rate, stream.codec_context.framerate)
    rates = [pyav.fraction(rate) for rate in stated]
    fastest = max(_FASTEST_RATE, rates[1] or 0) if stream.frames else _FASTEST_RATE
    return next((rate for rate in rates if rate and 0 < rate <= fastest), None)


def _following_aspect(
    frames: Iterator[Decoded], codec: av.VideoCodecContext, display: Display
) -> Iterator[Decoded]:
    """A container's pixel aspect overrules the codec's first one, but not a change of it."""
    known = pyav.fraction(codec.sample_aspect_ratio)
    for decoded in frames:
        aspect = pyav.fraction(codec.sample_aspect_ratio) if decoded.frame.key_frame else None
        if aspect and aspect != known:
            known = display.pixel_aspect = aspect
        yield decoded


def _frames(
    container: InputContainer,
    stream: av.VideoStream,
    packets: Iterator[Any],
    config: SourceConfig,
    context: SourceContext,
) -> Iterator[Decoded]:
    decoder, turn = Decoder(stream, config, context), Turn()
    # FFmpeg makes up timestamps for a stream that has none. A camera's real timing is its arrival.
    is_untimed = context.plan.is_live and av.format.Flags.no_timestamps in av.format.Flags(
        container.format.flags
    )
    is_live = context.plan.is_live
    is_avi = container.format.name == "avi"  # it has no pts, and FFmpeg's guesses are out of order
    is_retimed = config.fps and not context.plan.is_live
    tick = float(stream.time_base or 0)
    count, deadline = 0, time.monotonic() + _FIRST_FRAME_TIMEOUTS * config.silence_limit
    for packet in itertools.chain(packets, [None]):
        started = time.monotonic_ns()
        if packet is None or packet.stream is stream:
            with turn:
                frames = decoder.decode(packet)
            for frame in frames:
                stamp = frame.dts if is_avi else frame.pts
                pts = None if stamp is None or is_untimed else stamp * tick
                if is_retimed and config.fps:
                    pts = float(count / config.fps)
                yield Decoded(frame, pts, started if is_live or not count else 0)
                count, deadline = count + 1, time.monotonic() + config.silence_limit
        context.check()
        if is_live and time.monotonic() > deadline:
            raise PipelineError(f"{config.label} sends data, but no frame that can be decoded")
