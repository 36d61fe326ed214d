"""The encoder behind `encoding: h264`, which gives each frame's packet at once."""

import threading
from dataclasses import dataclass
from fractions import Fraction

from pipeline.config.output import OutputConfig
from pipeline.core.coded import TICKS, Coded, UnitLog, Video
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.info import DEFAULT_RATE, UNKNOWN, Shape
from pipeline.core.logs import Log
from pipeline.core.picture import SQUARE, Delivery
from pipeline.core.plan import OutputPlan
from pipeline.media.encode import EncodeOptions, VideoEncoder
from pipeline.media.encoders import choose_encoder, first_available
from pipeline.media.passing import MOST_KEPT_BYTES, SERIES, unit_of
from pipeline.sinks.base import SinkContext
from pipeline.sinks.formats import nearest_format
from scaler import Frame

_ENCODERS = ("libx264", "libopenh264")  # a hardware encoder holds frames back
_KEYFRAME_SECONDS = 2
_REMEMBERED = 32  # frames, by which one output may lag another


@dataclass(frozen=True)
class Choice:
    name: str
    formats: list[str]
    options: dict[str, str] | None

    def nearest(self, shape: Shape) -> Shape:
        is_even = not (shape.size[0] % 2 or shape.size[1] % 2)
        if not (is_even or "yuv444p" in self.formats):
            raise ConfigError(
                "encoding: h264 needs an even size here, not {}x{}".format(*shape.size)
            )
        return nearest_format(shape, ["yuv420p" if is_even else "yuv444p"])

    def encoder(self, shape: Shape, rate: Fraction) -> VideoEncoder:
        # MPEG-TS wants what a late subscriber does: the parameter sets before every keyframe.
        how = EncodeOptions(
            self.name, "mpegts", self.options, is_low_delay=True, keyframe_seconds=_KEYFRAME_SECONDS
        )
        return VideoEncoder(how, shape, rate, "the stream", UNKNOWN)

    def shared(self, plan: OutputPlan, context: SinkContext) -> "SharedEncoder":
        """Find the stream's encoder for the same frames, or make one."""
        key = self, plan.target, plan.rate, plan.delivery
        found = next((each for each in context.encoders if each.key == key), None)
        context.encoders.add(encoder := found or SharedEncoder(self, key))
        return encoder


def choose(config: OutputConfig, log: Log) -> Choice:
    if not (name := first_available(_ENCODERS)):
        raise ConfigError(f"{config.label}: this FFmpeg has neither {' nor '.join(_ENCODERS)}")
    encoder = choose_encoder(name, "h264", config.options, "h264", config.label, log)
    choice = Choice(name, encoder.formats, config.options)
    trial = Frame.empty((64, 64), "yuv420p")
    if config.options and not choice.encoder(
        Shape(trial.size, trial.format, trial.color, SQUARE), DEFAULT_RATE
    ).encode(trial, 0, 1):
        problem = f"with these options {name} holds frames back; leave tune and bf unset"
        raise ConfigError(f"{config.label}: {problem}")
    return choice


class SharedEncoder:
    """Encodes each frame once, on the thread of whichever output gets to it first."""

    def __init__(self, choice: Choice, key: object) -> None:
        self.key, self._choice, self._lock = key, choice, threading.Lock()
        self._open: tuple[VideoEncoder, UnitLog] | None = None
        self._done: dict[int, Coded] = {}  # by seq
        self._seq, self._pts, self._keyframe = -1, -(1 << 62), 0

    def encode(self, delivery: Delivery) -> Coded | None:
        """Returns None for a frame that the encoder has gone past."""
        with self._lock:
            if delivery.seq > self._seq:
                self._seq, self._done[delivery.seq] = delivery.seq, self._encode(delivery)
                if len(self._done) > _REMEMBERED:
                    del self._done[next(iter(self._done))]
            return self._done.get(delivery.seq)

    def _encode(self, delivery: Delivery) -> Coded:
        encoder, log = self._open = self._open or self._start(delivery)
        packets = encoder.encode(delivery.frame, delivery.time, delivery.source.span)
        if len(packets) != 1:
            raise PipelineError(f"{self._choice.name} holds frames back with these options")
        self._pts = max(round(delivery.time * TICKS), self._pts + 1)
        self._keyframe = log.end if packets[0].is_keyframe else self._keyframe
        log.append(unit_of(packets[0], self._pts))
        return log.coded(self._pts, self._keyframe)

    def _start(self, first: Delivery) -> tuple[VideoEncoder, UnitLog]:
        frame = first.frame
        shape = Shape(frame.size, frame.format, frame.color, first.pixel_aspect)
        encoder = self._choice.encoder(shape, first.rate or DEFAULT_RATE)
        aspect = first.pixel_aspect.as_integer_ratio()
        video = Video(codec="h264", size=frame.size, format=frame.format, pixel_aspect=aspect)
        return encoder, UnitLog(video, next(SERIES), MOST_KEPT_BYTES)
