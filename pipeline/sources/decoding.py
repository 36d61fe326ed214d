"""From the video's packets to pictures: all of them, or only the keyframes."""

import time
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Protocol

import av

from pipeline.config.source import SourceConfig
from pipeline.core.cores import Turn
from pipeline.core.packet import Packet
from pipeline.core.picture import SQUARE, Picture
from pipeline.media import compat
from pipeline.media.tracks import is_whole
from pipeline.sources import stills
from pipeline.sources.base import SourceContext
from pipeline.sources.decoder import Decoder
from pipeline.sources.demuxer import Demuxer
from pipeline.sources.display import Decoded, Display

_MOST_PENDING = 256  # packets whose frames have not come


class Decoding(Protocol):
    def push(self, packet: Packet) -> Iterator[Picture]: ...

    def flush(self) -> Iterator[Picture]: ...


class FullDecoding:
    def __init__(self, demuxer: Demuxer, config: SourceConfig, context: SourceContext) -> None:
        self._demuxer, self._is_live = demuxer, context.plan.is_live
        stream, self._turn = demuxer.video, Turn()
        self.decoder, are_stills = (
            Decoder(stream, config, context),
            stills.are_stills(demuxer.container),
        )
        self._has_aspect = not are_stills or stills.states_aspect(config)
        aspect = compat.fraction(stream.sample_aspect_ratio) if self._has_aspect else None
        self.display = Display(
            config,
            context,
            aspect or SQUARE,
            demuxer.info,
            compat.layout_of(stream),
            are_stills=are_stills,
        )
        self._is_aspect_stated = bool(stream.sample_aspect_ratio)
        self._codec_aspect: Fraction | None = None
        self._tick, self._count = float(stream.time_base or 0), 0
        # AVI has no pts, and FFmpeg's guesses are out of order.
        self._is_avi = demuxer.container.format.name == "avi"
        self._clocks: dict[int, float] = {}  # by pts, where they may jump

    def push(self, packet: Packet) -> Iterator[Picture]:
        return self.pictures(self.decode(packet), packet.started_ns)

    def flush(self) -> Iterator[Picture]:
        yield from self.pictures(self.decoder.flush(), time.monotonic_ns())
        yield from self.display.flush()

    def show(self, frame: av.VideoFrame, packet: Packet) -> Iterator[Picture]:
        """For a frame that was decoded elsewhere, from this packet."""
        self._note_clock(packet)
        return self.pictures([frame], packet.started_ns)

    def decode(self, packet: Packet) -> list[av.VideoFrame]:
        self._note_clock(packet)
        with self._turn:
            return self.decoder.decode(packet.data)

    def _note_clock(self, packet: Packet) -> None:
        if self._demuxer.may_jump and packet.pts is not None:
            self._clocks[packet.data.pts] = packet.clock
            if len(self._clocks) > _MOST_PENDING:
                del self._clocks[next(iter(self._clocks))]

    def pictures(self, frames: list[av.VideoFrame], started_ns: int) -> Iterator[Picture]:
        for frame in frames:
            if self._has_aspect and (frame.key_frame or not self._count):
                self._follow_aspect()
            decoded = self._timed(frame, started_ns if self._is_live or not self._count else 0)
            self._count += 1
            yield from self.display.show(decoded)

    def _timed(self, frame: av.VideoFrame, started_ns: int) -> Decoded:
        demuxer, stamp = self._demuxer, frame.dts if self._is_avi else frame.pts
        if demuxer.is_retimed and demuxer.info.rate:
            return Decoded(frame, float(self._count / demuxer.info.rate), started_ns)
        if stamp is None or demuxer.is_untimed:
            return Decoded(frame, None, started_ns)
        pts = stamp * self._tick
        clock = self._clocks.pop(stamp, None) if demuxer.may_jump else pts - demuxer.origin
        if self._is_avi and clock is not None:
            clock -= demuxer.reordering
        return Decoded(frame, pts, started_ns, clock, frame.duration * self._tick or None)

    def _follow_aspect(self) -> None:
        """A container's pixel aspect overrules the codec's first one, but not a change of it."""
        aspect = compat.fraction(self.decoder.codec.sample_aspect_ratio)
        if aspect and aspect != self._codec_aspect:
            if self._count or not self._is_aspect_stated:
                self.display.pixel_aspect = aspect
            self._codec_aspect = aspect


class KeyframeDecoding:
    """Each keyframe is decoded alone and at once, unless it needs its neighbours."""

    def __init__(self, full: FullDecoding) -> None:
        self._full = full
        self._needs_all = False
        self._are_keys: deque[bool] = deque()  # of the frames that the display holds

    def push(self, packet: Packet) -> Iterator[Picture]:
        full = self._full
        if not self._needs_all and packet.is_keyframe:
            frames = full.decode(packet) + full.decoder.flush()
            self._needs_all = any(full.display.deinterlaces(f) or not is_whole(f) for f in frames)
            if not self._needs_all:
                yield from (_timed_as(p, packet) for p in full.pictures(frames, packet.started_ns))
        if self._needs_all:
            yield from self._keys_among(full.decode(packet), packet.started_ns)

    def flush(self) -> Iterator[Picture]:
        if self._needs_all:
            yield from self._keys_among(self._full.decoder.flush(), time.monotonic_ns())
        yield from (p for p in self._full.display.flush() if self._are_keys.popleft())

    def _keys_among(self, frames: list[av.VideoFrame], started_ns: int) -> Iterator[Picture]:
        self._are_keys.extend(bool(frame.key_frame) for frame in frames)
        return (p for p in self._full.pictures(frames, started_ns) if self._are_keys.popleft())


def _timed_as(picture: Picture, packet: Packet) -> Picture:
    """Without timestamps, only the packets in between tell how much time has passed."""
    if picture.clock is None:
        picture.pts, picture.clock = packet.pts, packet.clock
    return picture
