"""Describes deliveries in the wire's terms."""

import os
from typing import Any

from msgspec import UNSET

from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.wire.header import BriefHeader, EndHeader, FrameHeader, describing, packed_planes
from scaler import pixel_format


class HeaderWriter:
    """Makes the headers of one run of one output."""

    def __init__(self, stream: str) -> None:
        self._stream, self.run = stream, os.urandom(8).hex()

    def frame(
        self, delivery: Delivery, plan: OutputPlan, encoding: str = "raw", **more: Any
    ) -> FrameHeader:
        own = describing(delivery.frame, delivery.geometry, delivery.pixel_aspect)
        return FrameHeader(encoding=encoding, **self._common(delivery, plan), **own | more)

    def unfinished(self, delivery: Delivery, plan: OutputPlan, **more: Any) -> FrameHeader:
        """Its subscriber works out the rest. One that cannot gets as far as the encoding."""
        assert plan.target
        size, format, *_ = plan.target.shape
        if "recipe" in more:
            more["planes"] = packed_planes(pixel_format(format), size)
        own: dict[str, Any] = {"width": size[0], "height": size[1], "format": format}
        own |= {"read_ms": round(delivery.source.read_ns / 1e6, 2)}
        return BriefHeader(encoding="source", **self._common(delivery, plan) | own | more)

    def end(self, frames: int, complete: bool, remaining: int) -> EndHeader:
        return EndHeader(
            v=1,
            stream=self._stream,
            run=self.run,
            frames=frames,
            complete=complete,
            remaining=remaining,
        )

    def _common(self, delivery: Delivery, plan: OutputPlan) -> dict[str, Any]:
        source, rate = delivery.source, delivery.rate
        return {
            "v": 1,
            "stream": self._stream,
            "run": self.run,
            "seq": delivery.seq,
            "pts": source.pts,
            "captured_ns": source.captured_ns,
            "fps": rate.as_integer_ratio() if rate else None,
            "delivery": plan.delivery,
            "read_ms": source.read_ns / 1e6,
            "scale_ms": delivery.scale_ns / 1e6,
            "motion": UNSET if source.motion is None else source.motion,
            "endless": (plan.allows_gaps and plan.delivery == "lossless") or UNSET,
        }
