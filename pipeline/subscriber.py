"""`Subscriber`, which receives a publisher's frames and may scale them for itself."""

import os
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import partial
from numbers import Real
from typing import Any

from pipeline.wire.endpoints import parse_endpoint
from pipeline.wire.message import Message
from pipeline.wire.subscribe.inbox import Arrival
from pipeline.wire.subscribe.payloads import DecodeOptions, Rescale
from pipeline.wire.subscribe.subscriber import DEFAULT_MAX_BYTES, BaseSubscriber
from pipeline.wire.subscribe.subscription import Interest
from pipeline.wire.transport.curve import Curve
from scaler import pixel_format


class Subscriber(BaseSubscriber[Message]):
    """Receives the frames that pipelines publish on one or more ZeroMQ endpoints.

    Loop over a subscriber with `for` or `async for` to get a `Message` for each frame. Either side
    may start first. A subscriber cannot be used after a fork. docs/subscribing.md has the details.

    Args:
        endpoints: An endpoint such as "tcp://127.0.0.1:5555", or several.
        stream: The topic to receive, or several. The default is all of them.
        latest: Whether to hand out only the newest frame of each stream.
        timeout: The seconds of silence after which receiving raises TimeoutError. By default there
            is no limit.
        follow: Whether to go on after a stream ends, and wait for its next run.
        bind: Whether to bind the endpoints, as a collector for publishers with `connect: true`.
        curve: The keys for an encrypted connection.
        zero_copy: Whether frames in shared memory are handed out as read-only views.
        max_bytes: The size of the largest frame to accept.
        format: A pixel format to convert each frame to, such as "bgr24".
        scale: A config's `scale` as a mapping, to apply to each frame.
        max_fps: The most frames a second to take from each stream, by their timestamps.

    Raises:
        ValueError: An endpoint, `format` or `max_fps` is invalid.
        ConfigError: `scale` is invalid, or `curve` lacks the key that this side needs.
        PipelineError: An endpoint cannot be bound.

    Example:
        with Subscriber("tcp://127.0.0.1:5555", format="bgr24", timeout=5) as subscriber:
            for message in subscriber:
                image = message.frame.planes[0]
    """

    def __init__(
        self,
        endpoints: str | Iterable[str],
        stream: str | Iterable[str] | None = None,
        latest: bool = False,
        timeout: float | None = None,
        *,
        follow: bool = False,
        bind: bool = False,
        curve: Curve | None = None,
        zero_copy: bool = False,
        max_bytes: int = DEFAULT_MAX_BYTES,
        format: str | None = None,
        scale: Mapping[str, Any] | None = None,
        max_fps: float | Fraction | None = None,
    ) -> None:
        places = list(dict.fromkeys(map(parse_endpoint, _listed(endpoints))))
        topics = None if stream is None else _listed(stream)
        if not places or topics == []:
            raise ValueError("a subscriber needs an endpoint, and a stream or None for all")
        if max_fps is not None and not (isinstance(max_fps, Real) and 1e-6 <= max_fps <= 1e6):
            raise ValueError(f"max_fps must be a number above 0, not {max_fps!r}")
        if not isinstance(curve, Curve | None):
            raise TypeError(f"curve must be a pipeline.Curve, not a {type(curve).__name__}")
        format = format and pixel_format(format).name
        decoding = DecodeOptions(max_bytes, zero_copy, format, _rescaling(scale, format))
        interest = Interest(os.urandom(8).hex().encode(), topics, follow, bind)
        rate = float(max_fps) if max_fps else None
        super().__init__(
            places, interest, decoding, curve, latest=latest, timeout=timeout, max_fps=rate
        )

    def _message_of(self, arrival: Arrival) -> Message | None:
        run, unpack = arrival.run, arrival.payload.unpack
        if not (unpack and (unpacked := unpack())):
            return None
        return Message(
            *unpacked,
            endpoint=run.endpoint,
            topic=run.topic,
            missed=0,
            received_ns=arrival.received_ns,
        )


def _rescaling(scale: Mapping[str, Any] | None, format: str | None) -> Callable[[], Rescale] | None:
    if not scale:
        return None
    from pipeline.steps.rescale import Rescaler, output_with

    if format and "format" in scale:
        raise ValueError("give format or scale's format, not both")
    return partial(Rescaler, output_with({"format": format, **scale} if format else scale))


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))
