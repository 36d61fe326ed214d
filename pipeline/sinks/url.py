"""A video, with its sound, that is pushed to a server."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pipeline.config.output import OutputConfig
from pipeline.core.backoff import Backoff
from pipeline.core.errors import ConfigError
from pipeline.core.info import SourceInfo, Track
from pipeline.core.packet import Packet
from pipeline.core.plan import OutputPlan
from pipeline.media import formats, tls
from pipeline.media.headers import Prefixes
from pipeline.media.push import Pusher, Server, ServerError
from pipeline.sinks.base import Dropped, Ending, Sink, SinkContext
from pipeline.sinks.files.companions import Companions
from pipeline.sinks.files.lengths import Lengths

_LONGEST_PAUSE = 10.0  # seconds between two attempts


class _Session(NamedTuple):
    pusher: Pusher
    tracks: tuple[Track, ...]  # as the server has been told of them
    prefixes: Prefixes
    origin: float  # the time of its first frame
    began: float  # monotonic


class UrlSink(Sink[Packet]):
    """Connects at a keyframe, and does so again after a failure or a change of the tracks."""

    def __init__(self, config: OutputConfig, context: SinkContext) -> None:
        super().__init__(config, context)
        assert config.url
        verify = tls.is_encrypted(config.writer or "") and (
            config.verify_tls is None or config.verify_tls
        )
        tls.tls_options(verify)  # which checks that there are authorities
        self._server = Server(config.url, config.muxer, config.label, verify, context.stop.is_set)
        self._companions = Companions(config, context, Lengths())
        self._backoff = Backoff(_LONGEST_PAUSE)
        self._session: _Session | None = None

    def check_source(self, info: SourceInfo) -> None:
        config, video = self.config, info.tracks[0]
        self._companions.check(info)
        if config.copies and not formats.holds(config.muxer, video):
            problem = f"{config.writer} cannot carry the source's {video.codec} as it is"
            raise ConfigError(f"{config.label}: {problem}; try no codec: copy")
        if config.copies and video.template.codec.has_b_frames and not info.tells_order:
            problem = "the source has no timestamps to say in which order its frames are shown"
            raise ConfigError(f"{config.label}: {problem}; try no codec: copy")

    def open(self, plan: OutputPlan) -> None:
        self.plan = self._companions.plan = plan

    def write(self, packet: Packet) -> None:
        try:
            if packet.is_video:
                self._write_video(packet)
            else:
                self._send(self._companions.add(packet))
        except ServerError as error:
            lasted = time.monotonic() - self._session.began if self._session else 0.0
            self._hang_up()
            self.context.check()
            if self.plan.on_failure == "fail":
                raise
            pause = self._backoff.after(lasted)
            self.context.log.warning("%s; trying again in %.1f s", str(error), pause)
            raise Dropped("no_server", str(error), pause) from None

    def cut(self, end: float, then: Callable[[Sequence[Path]], None]) -> None:
        then(())
        self.close(Ending(is_complete=True, time=end, is_trimmed=True))

    def close(self, ending: Ending) -> None:
        try:
            if (session := self._session) and ending.is_complete:
                with suppress(*[ServerError] * (self.plan.on_failure == "retry")):
                    self._send(self._companions.finish(ending.time, not ending.is_trimmed))
                    self._session = None
                    session.pusher.finish()
        finally:
            self._hang_up()

    def _write_video(self, packet: Packet) -> None:
        if packet.is_keyframe and self._session and self._session.tracks != self._tracks(packet):
            self._hang_up()
        session = self._session = self._session or self._connect(packet)
        self._send(self._companions.before(packet.time))
        if packet.time >= session.origin:  # or it needs frames from before the connection
            session.pusher.write(packet, session.prefixes.before(packet))

    def _connect(self, first: Packet) -> _Session:
        info, config, log = first.info, self.config, self.context.log
        if self.plan.copies:  # a camera may have come back with another codec
            self.check_source(info)
        for name in formats.losses(config.muxer, info.tracks[0], first.data):
            log.warning(f"%s cannot carry the source's {name}", config.label)
        tracks = {0: info.tracks[0]} | self._companions.begin(info, first.time, is_streaming=True)
        pusher = Pusher(self._server, tracks, first.time, self.plan.rate.fps or info.rate)
        log.info("pushing to %s", config.label)
        prefixes = Prefixes(info.tracks[0], config.muxer)
        return _Session(pusher, self._tracks(first), prefixes, first.time, time.monotonic())

    def _tracks(self, packet: Packet) -> tuple[Track, ...]:
        return packet.info.tracks[: None if self._companions.takes("audio", packet.info) else 1]

    def _send(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            assert self._session
            self._session.pusher.write(packet)

    def _hang_up(self) -> None:
        session, self._session = self._session, None
        self._companions.abandon()
        if session:
            session.pusher.abandon()
