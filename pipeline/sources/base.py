"""What every source is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass

from pipeline.config.source import SourceConfig
from pipeline.core.context import Context
from pipeline.core.errors import PipelineError
from pipeline.core.info import SourceInfo
from pipeline.core.packet import Decoder, Packet
from pipeline.core.picture import Chooser, Picture
from pipeline.core.plan import DecoderThreads, SourcePlan
from pipeline.media.options import DecodeOptions
from pipeline.media.report import Report
from pipeline.report.counters import StreamStats

Packets = Generator[Packet, None, None]


@dataclass
class SourceContext(Context):
    stats: StreamStats

    def report(self, label: str) -> Report:
        return Report(label, self.log, self.stats.count_damaged, self.check)


class Source(ABC):
    """One reading of an input. Making it opens the input, and fills in `info`.

    One thread makes it, calls `seek`, `make_decoder` and `read` once each, and closes it. It raises
    PipelineError with the cause when it cannot go on, and Stopped if a wait sees a stop.
    """

    info: SourceInfo
    can_reopen = False  # and then gives the same
    can_seek = False  # to any one frame, and `info.length` is exact

    def seek(self, seconds: float) -> None:  # noqa: B027
        """Move to this time or somewhat before it, if the input allows."""

    def make_decoder(self, plan: SourcePlan, chooser: Chooser | None) -> Decoder:
        """Make the decoder for its video's packets. With a chooser, that may leave frames out."""
        return RawDecoder(chooser)

    def make_passer(self, plan: SourcePlan) -> Decoder:
        """Make a second decoder, which leaves its pictures in their packets where it can."""
        raise PipelineError("a part that is not compressed cannot follow one that is sent as it is")

    @abstractmethod
    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        """Give the packets that the plan demands, and call `on_read` for any data that comes."""

    def follow(self, plan: SourcePlan) -> None:  # noqa: B027
        """Between two packets: go on with a plan that may demand more kinds of them."""

    def close(self) -> None:  # noqa: B027
        """Free the input. Its packets and its decoder stay valid."""


class RawDecoder:
    """Decodes an uncompressed source, whose packets' `data` is a function that fills a picture.

    The function returns the pictures that are now complete. A picture that nobody wants is never
    read or drawn.
    """

    def __init__(
        self, chooser: Chooser | None, flush: Callable[[], Iterable[Picture]] = tuple
    ) -> None:
        self._chooser, self._flush = chooser, flush

    def push(self, packet: Packet) -> Iterable[Picture]:
        picture = packet.to_picture()
        if self._chooser and not self._chooser.wants(picture, packet.time + packet.duration):
            return (picture,)
        pictures: Iterable[Picture] = packet.data(picture)
        return pictures

    def flush(self) -> Iterable[Picture]:
        return self._flush()


def decode_options(config: SourceConfig, threads: DecoderThreads = "none") -> DecodeOptions:
    return DecodeOptions(
        threads=threads,
        decoder=config.decoder,
        options=config.options,
        autorotate=config.autorotate,
        deinterlace=config.deinterlace,
        ignores_matrix=bool(config.matrix),
    )
