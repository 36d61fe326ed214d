"""A source's packets, as they are, in a stream of another container."""

from io import BytesIO
from typing import Any

import av
from av.container import OutputContainer

from pipeline.core.packet import Packet
from pipeline.media import compat

_KEPT_TAGS = ("language", "title")  # the others describe the source's file, and what made it
# New parameters, samples to leave out at the end, and VP9's alpha.
_SIDE_DATA = ("new_extradata", "skip_samples", "matroska_block_additional")


def holds(muxer: str, template: Any) -> bool:
    """Whether FFmpeg knows a way to store this stream's codec."""
    try:
        with av.open(BytesIO(), "w", muxer) as trial:
            trial.add_stream_from_template(template, opaque=True)
    except ValueError:
        return False
    return True


def copy_labels(template: Any, stream: Any) -> None:
    stream.disposition = template.disposition
    stream.metadata.update(
        {tag: template.metadata[tag] for tag in _KEPT_TAGS if tag in template.metadata}
    )


class CopiedStream:
    def __init__(self, stream: Any, origin: float) -> None:
        self.stream, self._container, self._origin = stream, stream.container, origin
        self._dts: int | None = None

    @classmethod
    def like(cls, template: Any, container: OutputContainer, origin: float) -> "CopiedStream":
        stream = container.add_stream_from_template(template, opaque=True)
        copy_labels(template, stream)
        return cls(stream, origin)

    def write(self, packet: Packet, prefix: bytes = b"") -> None:
        """Timestamps that repeat or step back, which no muxer takes, are moved on a little."""
        self._container.start_encoding()  # which settles the stream's clock
        tick = self.stream.time_base
        rate, shown = 1 / float(tick), packet.time - self._origin
        dts = round((shown - packet.delay) * rate)
        dts = self._dts = dts if self._dts is None else max(dts, self._dts + 1)
        copy = compat.padded_packet(prefix + bytes(packet.data) if prefix else packet.data)
        copy.stream, copy.time_base, copy.is_keyframe = self.stream, tick, packet.is_keyframe
        copy.pts, copy.dts = max(round(shown * rate), dts), dts
        copy.duration = round(packet.duration * rate)
        for name in _SIDE_DATA:
            if packet.data.has_sidedata(name):
                copy.set_sidedata(packet.data.get_sidedata(name))
        self._container.mux(copy)
