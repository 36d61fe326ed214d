"""Whatever FFmpeg can open: containers, bare streams, images, URLs and V4L2 devices."""

import itertools
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from pipeline import filetypes
from pipeline.config.source import SourceConfig
from pipeline.context import Context
from pipeline.cores import Turn
from pipeline.errors import PipelineError, explained, reason
from pipeline.picture import NO_RATE, SQUARE, Pictures
from pipeline.sources.decoder import Decoder
from pipeline.sources.display import Display, Timed
from pipeline.sources.reader import ByteReader
from scaler.color import Siting

# PyAV does not tell a frame's chroma siting. These codecs define it as central.
_CENTERED = {"mjpeg", "mpeg1video", "h261", "h263", "theora", "webp"}
_FASTEST_RATE = 480  # above it, FFmpeg's guess is a clock's tick and not a frame rate
_SLACK_SECONDS = 0.25  # between a file's stated length and its last packet
_RETRY_SECONDS = 0.005
_FIRST_FRAME_PATIENCE = 3  # timeouts, since a camera may be far from its next keyframe


def read_decoded(config: SourceConfig, context: Context, pipe: ByteReader | None) -> Pictures:
    with explained(f"read {config.label}", av.FFmpegError), _open(config, pipe) as container:
        stream = _video_stream(container, config.label)
        if pipe and "mp4" in container.format.name and not stream.codec_context.format:
            raise PipelineError(f"{config.label} is an MP4 with its index last, which needs a file")
        if container.streams.audio:
            context.log.info("%s has audio, which is not carried", config.label)
        rate = config.fps or _rate_of(stream)
        if not rate and not config.is_live:
            context.log.info(NO_RATE, config.label)
        context.stats.expected = config.frames_given(stream.frames)
        siting: Siting | None = "center" if stream.codec_context.name in _CENTERED else None
        aspect = Fraction(stream.sample_aspect_ratio or SQUARE)
        display = Display(config, context, rate, aspect, siting)
        frames = _frames(container, stream, config, context)
        yield from display.show(_following_aspect(frames, stream.codec_context, display))


def _open(config: SourceConfig, pipe: ByteReader | None) -> InputContainer:
    assert config.path
    name: Any = pipe or (config.path if config.is_url else str(Path(config.path).absolute()))
    format, options = None, dict[str, str]()
    if config.is_live:  # probing for the rate would hold back the first second of frames
        options |= {"fpsprobesize": "0", "analyzeduration": "1000000"}
        options["merge_pmt_versions"] = "1"  # PyAV would never return if an MPEG-TS moved its video
    if config.path.startswith("rtsp"):
        options["rtsp_transport"] = "tcp"
    elif config.is_device:
        format = "v4l2"
        size = config.size and "{}x{}".format(*config.size)
        wanted = {"video_size": size, "input_format": config.format, "framerate": config.fps}
        options |= {key: str(value) for key, value in wanted.items() if value}
    elif not config.is_url and Path(config.path).exists():
        options["pattern_type"] = "none"
    elif not config.is_url and filetypes.is_numbered(config.path):
        if not (numbers := filetypes.existing_numbers(config.path)):
            raise PipelineError(f"no file matches {config.label}")
        if missing := next((n for n, found in enumerate(numbers, numbers[0]) if n != found), None):
            raise PipelineError(f"{filetypes.numbered(config.path, missing)} is missing")
        options["start_number"] = str(numbers[0])
    try:
        container: InputContainer = av.open(
            name,
            "r",
            format,
            options | (config.options or {}),
            metadata_errors="replace",
            timeout=config.patience if config.is_url or config.is_device else None,
        )
    except av.ExitError:
        raise PipelineError(f"{config.label} did not answer in {config.patience:g} s") from None
    except (av.InvalidDataError, av.EOFError) as error:
        hint = "" if config.is_encoded else "; if it is raw, give source.size (--in-size)"
        raise PipelineError(f"cannot read {config.label}: {reason(error)}{hint}") from None
    return container


def _video_stream(container: InputContainer, label: str) -> av.VideoStream:
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams:
        raise PipelineError(f"{label} has no video{', only audio' * bool(container.streams.audio)}")
    best = container.streams.best("video")
    stream = next((stream for stream in streams if stream is best), streams[0])
    if not stream.codec_context:
        raise PipelineError(f"{label} is cut short, or its codec is one that FFmpeg lacks")
    return stream


def _rate_of(stream: av.VideoStream) -> Fraction | None:
    rates = (stream.guessed_rate, stream.average_rate, stream.codec_context.framerate)
    fastest = max(_FASTEST_RATE, stream.average_rate or 0) if stream.frames else _FASTEST_RATE
    return next((Fraction(rate) for rate in rates if rate and 0 < rate <= fastest), None)


def _following_aspect(
    frames: Iterator[Timed], codec: av.VideoCodecContext, display: Display
) -> Iterator[Timed]:
    """A container's pixel aspect overrules the codec's first one, but not a change of it."""
    known = codec.sample_aspect_ratio
    for timed in frames:
        if timed[0].key_frame and (aspect := codec.sample_aspect_ratio) and aspect != known:
            known = display.pixel_aspect = Fraction(aspect)
        yield timed


def _frames(
    container: InputContainer, stream: av.VideoStream, config: SourceConfig, context: Context
) -> Iterator[Timed]:
    decoder, turn = Decoder(stream, config, context), Turn()
    # FFmpeg makes up timestamps for a stream that has none. A camera's real timing is its arrival.
    is_untimed = config.is_live and av.format.Flags.no_timestamps in av.format.Flags(
        container.format.flags
    )
    is_live = config.is_live
    is_avi = container.format.name == "avi"  # it has no pts, and FFmpeg's guesses are out of order
    is_retimed = config.fps and not config.is_live
    tick = float(stream.time_base or 0)
    count, deadline = 0, time.monotonic() + _FIRST_FRAME_PATIENCE * config.patience
    for packet in itertools.chain(_packets(container, stream, config, context), [None]):
        started = time.monotonic_ns()
        if packet is None or packet.stream is stream:
            with turn:
                frames = decoder.decode(packet)
            for frame in frames:
                stamp = frame.dts if is_avi else frame.pts
                pts = None if stamp is None or is_untimed else stamp * tick
                if is_retimed and config.fps:
                    pts = float(count / config.fps)
                yield frame, pts, started if is_live or not count else 0
                count, deadline = count + 1, time.monotonic() + config.patience
        context.check()
        if is_live and time.monotonic() > deadline:
            raise PipelineError(f"{config.label} sends data, but no frame that can be decoded")


def _packets(
    container: InputContainer, stream: av.VideoStream, config: SourceConfig, context: Context
) -> Iterator[Any]:
    """Those of every stream, so that a camera which sends only audio cannot evade the watchdog."""
    count, errors, reached, heard = 0, 0, 0.0, time.monotonic()
    while True:
        try:
            for packet in container.demux():
                if packet.size:
                    count, errors = count + (packet.stream is stream), 0
                    reached = max(reached, (packet.pts or 0) + (packet.duration or 0))
                    yield packet
                    heard = time.monotonic()
            break
        except IndexError:  # PyAV's flush at the end, if a stream has appeared since the start
            break
        except av.BlockingIOError:
            context.sleep(_RETRY_SECONDS)
        except av.ExitError:
            heard = -config.patience
        except av.InvalidDataError as error:
            context.stats.damaged += 1
            context.log.warning("%s is damaged: %s", config.label, reason(error))
            if (errors := errors + 1) > 100:  # the demuxer is not getting past it
                return
            continue
        if time.monotonic() - heard >= config.patience:
            break
    if (config.is_url or config.is_device) and time.monotonic() - heard >= config.patience:
        raise PipelineError(f"{config.label} sent nothing for {config.patience:g} s")
    kind, length = container.format.name, (container.duration or 0) / av.time_base
    if "mp4" in kind and count < (listed := len(stream.index_entries)):
        context.log.warning("%s is cut short, at frame %d of %d", config.label, count, listed)
    reached *= float(stream.time_base or 0)  # all of a Matroska file's streams share one
    if "matroska" in kind and reached < length - _SLACK_SECONDS:
        context.log.warning("%s is cut short, at %.1f s of %.1f", config.label, reached, length)
