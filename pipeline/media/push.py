"""Sends packets to an RTSP or RTMP server."""

import errno
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import NamedTuple

import av

from pipeline.core.errors import PipelineError, reason
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.media import compat, libav, tls
from pipeline.media.formats import add_track
from pipeline.media.ticks import Ticker

TIMEOUT = 10.0  # seconds for which a server may keep any one call waiting

_AFTER_A_STOP = 0.7  # seconds
_OPTIONS = {
    "rtsp": {"rtsp_transport": "tcp"},
    "flv": {"flvflags": "no_duration_filesize", "flush_packets": "1", "tcp_nodelay": "1"},
}


class ServerError(PipelineError):
    """The server cannot be reached, has refused the stream, or has stopped taking it."""


class Server(NamedTuple):
    url: str
    format: str  # FFmpeg's muxer
    label: str
    verify_tls: bool | str
    is_stopped: Callable[[], bool]


class Pusher:
    """One connection, which takes the packets of `tracks` by their numbers, from `origin` on."""

    def __init__(
        self, server: Server, tracks: Mapping[int, Track], origin: float, rate: Fraction | None
    ) -> None:
        self._server, self._deadline, self._last_chance = server, math.inf, math.inf
        self._container = av.open(server.url, "w", server.format)
        self._streams = {n: add_track(self._container, track) for n, track in tracks.items()}
        libav.describe_video(
            self._streams[0], compat.fraction(tracks[0].template.codec.sample_aspect_ratio), rate
        )
        self._connection = libav.Connection(self._container, self._gives_up)
        try:
            with self._waiting():
                self._connection.write_header(
                    _OPTIONS[server.format] | tls.tls_options(server.verify_tls)
                )
        except BaseException:
            self.abandon()
            raise
        ticks = {number: stream.time_base for number, stream in self._streams.items()}
        rates = {number: tick.denominator / tick.numerator for number, tick in ticks.items()}
        self._ticker = Ticker(origin, rates, 1, None)

    def write(self, packet: Packet, prefix: bytes = b"") -> None:
        copy = compat.padded_packet(prefix + bytes(packet.data) if prefix else packet.data)
        copy.stream, copy.is_keyframe = self._streams[packet.track], packet.is_keyframe
        copy.pts, copy.dts, copy.duration = self._ticker.ticks(packet)
        with self._waiting():
            self._connection.write(copy)

    def finish(self) -> None:
        try:
            with self._waiting():
                self._connection.close()
        finally:
            self.abandon()

    def abandon(self) -> None:
        """Hang up without waiting."""
        self._deadline = -math.inf
        with suppress(av.FFmpegError):
            self._connection.close()
        self._container.close()
        del self._connection  # which refers back to this

    def _gives_up(self) -> bool:
        now = time.monotonic()
        if self._server.is_stopped():
            self._last_chance = min(self._last_chance, now + _AFTER_A_STOP)
        return now > min(self._deadline, self._last_chance)

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        server, self._deadline = self._server, time.monotonic() + TIMEOUT
        try:
            yield
        except av.FFmpegError as error:
            cause = f"no answer in {TIMEOUT:g} s" if self._gives_up() else reason(error)
            if (
                error.errno == errno.EIO
                and not self._gives_up()
                and tls.is_encrypted(server.url.partition(":")[0])
            ):
                cause = tls.why_refused(server.url, server.verify_tls, TIMEOUT) or cause
            raise ServerError(f"cannot push to {server.label}: {cause}") from None
