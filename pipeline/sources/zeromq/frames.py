"""Another pipeline's frames."""

import itertools
from collections.abc import Callable
from fractions import Fraction
from functools import partial

from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.color_metadata import ColorMetadata
from pipeline.core.errors import PipelineError
from pipeline.core.info import SourceInfo
from pipeline.core.packet import Decoder, Packet
from pipeline.core.picture import Chooser, Picture
from pipeline.core.plan import Opening, SourcePlan
from pipeline.sources.base import Packets, RawDecoder, Source, SourceContext
from pipeline.sources.zeromq.messages import messages_of
from pipeline.wire.header import FrameHeader
from pipeline.wire.subscribe.intake import Received


class ZmqSource(Source):
    """Opening it waits for the first message, which says whether the publisher waits for us."""

    def __init__(self, config: SourceConfig, opening: Opening, context: SourceContext) -> None:
        self._config, self._context = config, context
        self._messages = messages_of(config, opening, context)
        if (first := next(self._messages, None)) is None:
            raise PipelineError(f"{config.label} has no frames")
        self._all = itertools.chain(iter([first]), self._messages)
        try:
            self.info = self._describe(first)
        except BaseException:
            self.close()
            raise

    def make_decoder(self, plan: SourcePlan, chooser: Chooser | None) -> Decoder:
        return RawDecoder(None)  # the pixels have come anyway

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        info, fps = self.info, None
        for message in self._all:
            on_read()
            if (header := message.header).fps != fps:
                info, fps = structs.replace(info, rate=self._rate_of(header)), header.fps
            yield Packet(
                partial(fill, message), 0, info, 0.0, pts=header.pts, started_ns=message.received_ns
            )

    def close(self) -> None:
        self._messages.close()

    def _describe(self, first: Received) -> SourceInfo:
        header = first.header
        return SourceInfo(
            rate=self._rate_of(header),
            is_paced=header.delivery == "latest",
            has_timestamps=header.pts is not None,
            origin=header.pts or 0,
        )

    def _rate_of(self, header: FrameHeader) -> Fraction | None:
        return self._config.fps or (Fraction(*header.fps) if header.fps else None)


def fill(message: Received, picture: Picture) -> list[Picture]:
    """Raises ValueError if the message's packets do not give its frame."""
    if not (message.payload.unpack and (unpacked := message.payload.unpack())):
        raise ValueError("its keyframe is too far back")
    header, frame = unpacked
    picture.frame, picture.captured_ns = frame, header.captured_ns
    picture.pixel_aspect = Fraction(*header.pixel_aspect)
    picture.color_metadata = ColorMetadata(peak=frame.peak_nits)
    return [picture]
