"""Describes deliveries in the wire's terms."""

import os

from msgspec import UNSET

from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.wire.header import EndHeader, FrameHeader, packed_planes
from scaler import pixel_format


class HeaderWriter:
    """Makes the headers of one run of one output."""

    def __init__(self, stream: str, encoding: str) -> None:
        self._stream, self._encoding = stream, encoding
        self.run = os.urandom(8).hex()

    def frame(
        self, delivery: Delivery, plan: OutputPlan, segment: int | None = None
    ) -> FrameHeader:
        frame, geometry = delivery.frame, delivery.geometry
        source, rate, is_jpeg = delivery.source, delivery.rate, self._encoding == "jpeg"
        matrix, range, siting, transfer, primaries = frame.color
        return FrameHeader(
            v=1,
            stream=self._stream,
            run=self.run,
            seq=delivery.seq,
            pts=source.pts,
            captured_ns=source.captured_ns,
            width=frame.width,
            height=frame.height,
            format=frame.format,
            encoding="raw" if self._encoding == "shm" and segment is None else self._encoding,
            planes=() if is_jpeg else packed_planes(pixel_format(frame.format), frame.size),
            matrix=matrix,
            range=range,
            siting=siting,
            transfer=transfer,
            primaries=primaries,
            source_size=geometry.source_size,
            crop=geometry.crop,
            content=geometry.content,
            align=geometry.align,
            pixel_aspect=delivery.pixel_aspect.as_integer_ratio(),
            fps=rate.as_integer_ratio() if rate else None,
            delivery=plan.delivery,
            read_ms=source.read_ns / 1e6,
            scale_ms=delivery.scale_ns / 1e6,
            segment=segment,
            peak_nits=frame.peak_nits or UNSET,
            transparent=frame.is_transparent or UNSET,
            endless=(plan.allows_gaps and plan.delivery == "lossless") or UNSET,
        )

    def end(self, frames: int, complete: bool, remaining: int) -> EndHeader:
        return EndHeader(
            v=1,
            stream=self._stream,
            run=self.run,
            frames=frames,
            complete=complete,
            remaining=remaining,
        )
