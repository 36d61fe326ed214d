"""Packets to frames: through the decoder that was asked for if it works, past any damage."""

from typing import Any

import av

from pipeline.config.source import SourceConfig
from pipeline.core import pyav
from pipeline.core.errors import reason
from pipeline.sources.base import SourceContext
from scaler import MAX_SIDE

# A hardware decoder that gives nothing for this many packets after a keyframe is not working.
_TRIAL_PACKETS = 100
_SMALL_HEIGHT = 720  # up to here, waking threads for a frame's slices costs more than it saves


class Decoder:
    def __init__(
        self, stream: av.VideoStream, config: SourceConfig, context: SourceContext
    ) -> None:
        self._config, self._context = config, context
        self._software = self._codec = stream.codec_context
        # With frame threads, PyAV loses the good frames behind a bad packet near the end.
        self._software.thread_type = "SLICE"
        if context.plan.decoder_threads == "none" or self._software.height <= _SMALL_HEIGHT:
            self._software.thread_count = 1
        self._set_options(self._software)
        # Until the chosen decoder gives a frame, its packets are kept for the fall-back.
        self._trial: list[Any] | None = None
        if config.decoder:
            try:
                self._codec, self._trial = self._open_chosen(config.decoder), []
            except (av.FFmpegError, ValueError) as error:
                self._fall_back(
                    getattr(error, "strerror", None) or "FFmpeg has none for this codec"
                )

    def decode(self, packet: Any) -> list[av.VideoFrame]:
        """None flushes."""
        if self._trial is not None:
            return self._decode_on_trial(packet, self._trial)
        try:
            frames = self._codec.decode(packet)
        except av.FFmpegError as error:
            self._count_damage(reason(error))
            return []
        if (packet is not None and packet.is_corrupt) or any(f.is_corrupt for f in frames):
            self._count_damage("part of it is missing")
        return frames

    def _set_options(self, codec: av.VideoCodecContext) -> None:
        own = pyav.known_options(codec, self._config.options or {})  # the rest are the demuxer's
        codec.options = {"max_pixels": str(MAX_SIDE**2), **own}

    def _open_chosen(self, name: str) -> av.VideoCodecContext:
        codec = av.CodecContext.create(name, "r")
        if not isinstance(codec, av.VideoCodecContext) or codec.codec.id != self._software.codec.id:
            raise ValueError(name)
        codec.extradata = self._software.extradata
        codec.width, codec.height = self._software.width, self._software.height
        self._set_options(codec)
        codec.open()
        return codec

    def _decode_on_trial(self, packet: Any, kept: list[Any]) -> list[av.VideoFrame]:
        if kept or packet is None or packet.is_keyframe:
            kept.append(packet)
        try:
            if frames := self._codec.decode(packet):
                self._context.log.info("decoding with %s", self._config.decoder)
                self._trial = None
                return frames
            if packet is not None and len(kept) < _TRIAL_PACKETS:
                return []
            self._fall_back("it gave no frame")
        except av.FFmpegError as error:
            if not kept:
                return []
            self._fall_back(reason(error))
        return [frame for earlier in kept for frame in self.decode(earlier)]

    def _fall_back(self, why: str) -> None:
        self._codec, self._trial = self._software, None
        template = "decoder %s does not work (%s); decoding in software with %s"
        self._context.log.warning(template, self._config.decoder, why, self._software.name)

    def _count_damage(self, why: str) -> None:
        self._context.stats.damaged += 1
        self._context.log.warning("%s has a damaged packet: %s", self._config.label, why)
