"""PyAV's packets to its frames: by the decoder that was asked for if it works, past damage."""

import time
from typing import Any

import av

from pipeline.core.errors import reason
from pipeline.core.info import Track
from pipeline.core.system import core_quota, count_cores
from pipeline.media import compat, libav, tracks
from pipeline.media.options import DecodeOptions
from pipeline.media.report import Report
from scaler import MAX_SIDE

# A hardware decoder that gives nothing for this many packets after a keyframe is not working.
_TRIAL_PACKETS = 100
_SMALL_HEIGHT = 720  # up to here, waking threads for a frame's slices costs more than it saves
_MOST_THREADS = 16
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own leave the alpha out
_FRAME_THREADS = av.codec.Capabilities.frame_threads
# A camera's decoder that is busy for this share of so many seconds is not keeping up.
_MOST_BUSY, _WATCH_SECONDS = 0.8, 2.0


class Codec:
    """One of FFmpeg's video decoders. It may outlive the container that `stream` belongs to."""

    def __init__(
        self, stream: av.VideoStream, track: Track, options: DecodeOptions, report: Report
    ) -> None:
        self._track, self._options, self._report = track, options, report
        self._threads = options.threads
        self._own = tracks.new_decoder(track) if options.is_second else stream.codec_context
        self._alpha_decoder = self._find_alpha_decoder(stream)
        self._software = self.context = self._set_up(self._own)
        self._keyframe: Any = None  # one that decodes; a flush needs it
        self._sent, self._is_keyframe_good = 0, False
        self._missing = 0  # packets that have given neither a frame nor an error
        self._watched_since, self._busy, self._is_behind = time.monotonic(), 0.0, False
        # Until the chosen decoder gives a frame, its packets are kept for the fall-back.
        self._trial: list[Any] | None = None
        if options.decoder:
            try:
                self.context, self._trial = self._open_chosen(options.decoder, stream), []
            except (av.FFmpegError, ValueError) as error:
                self._fall_back(
                    getattr(error, "strerror", None) or "FFmpeg has none for this codec"
                )

    def decode(self, packet: Any) -> list[av.VideoFrame]:
        if self._trial is not None:
            return self._decode_on_trial(packet, self._trial)
        if self._is_behind and packet.is_keyframe:
            return self._switch_to_frame_threads() + self.decode(packet)
        if packet.is_keyframe and not self._is_keyframe_good:
            self._keyframe = packet
        self._sent, began = self._sent + 1, time.monotonic()
        frames = self._decode(packet)
        self._missing += (not packet.is_discard) - len(frames)
        self._is_keyframe_good |= bool(frames and self._keyframe)
        if self._threads == "adaptive":
            self._watch(began)
        return frames

    def flush(self) -> list[av.VideoFrame]:
        """Return the frames that are still held. After that, packets must start at a keyframe."""
        if self._trial is not None:
            return self._decode_on_trial(None, self._trial)
        codec = self.context
        is_threaded = codec.codec.capabilities & _FRAME_THREADS or codec.name == "libdav1d"
        if self._threads == "frames" and is_threaded and self._keyframe and self._sent > 1:
            frames = compat.drain_frame_threads(codec, self._keyframe, self._decode)
        else:
            frames = self._decode(None)
        codec.flush_buffers()
        # In AV1 each packet is a frame. PyAV hides an error that comes right behind one.
        if codec.name == "libdav1d" and self._missing > len(frames):
            self._count_damage("it gave no frame")
        self._sent = self._missing = 0
        return frames

    def another(self) -> av.VideoCodecContext:
        """Open a fresh context that is set up as this one is, and tells of all damage."""
        codec = self._set_up(tracks.new_decoder(self._track))
        if codec.name == "hevc":  # which marks no frame as concealed
            codec.options["err_detect"] = "explode"
        codec.open()  # before it is told to skip, which some would then do for good
        return codec

    def _decode(self, packet: Any) -> list[av.VideoFrame]:
        try:
            frames = self.context.decode(packet)
        except av.FFmpegError as error:
            self._missing -= 1
            self._count_damage(reason(error))
            return []
        if (packet is not None and packet.is_corrupt) or any(f.is_corrupt for f in frames):
            self._count_damage("part of it is missing")
        return frames

    def _set_up(self, codec: av.VideoCodecContext) -> av.VideoCodecContext:
        codec = self._create(self._alpha_decoder) if self._alpha_decoder else codec
        if self._threads == "frames":
            # Each often waits for the frame before its own, so one for each core leaves them idle.
            codec.thread_type, codec.thread_count = (
                "AUTO",
                min(2 * count_cores() + 2, _MOST_THREADS),
            )
        elif self._threads != "none" and codec.height > _SMALL_HEIGHT:
            codec.thread_type, codec.thread_count = "SLICE", core_quota() or 0
        else:
            codec.thread_count = 1
        self._set_options(codec)
        return codec

    def _watch(self, began: float) -> None:
        now = time.monotonic()
        self._busy += now - began
        if (watched := now - self._watched_since) > _WATCH_SECONDS:
            can_gain = self.context is self._software and count_cores() > 1
            self._is_behind |= can_gain and self._busy > _MOST_BUSY * watched
            self._watched_since, self._busy = now, 0.0

    def _switch_to_frame_threads(self) -> list[av.VideoFrame]:
        template = "%s is too much for one thread; decoding on several, a few frames later"
        self._report.log.info(template, self._report.label)
        frames, self._threads, self._is_behind = self.flush(), "frames", False
        self._software = self.context = self._set_up(tracks.new_decoder(self._track))
        return frames

    def _set_options(self, codec: av.VideoCodecContext) -> None:
        own = compat.known_options(codec, self._options.options or {})  # the rest are the demuxer's
        # With more frames in flight, dav1d loses good ones behind a bad packet.
        limits = {"max_frame_delay": "2"} if codec.name == "libdav1d" else {}
        codec.options = {"max_pixels": str(MAX_SIDE**2), **limits, **own}

    def _find_alpha_decoder(self, stream: av.VideoStream) -> str | None:
        tags = {key.lower(): value for key, value in stream.metadata.items()}
        name = _ALPHA_DECODERS.get(self._own.name) if tags.get("alpha_mode") == "1" else None
        if name and name not in av.codecs_available:
            template = "%s loses its alpha, since FFmpeg lacks libvpx"
            self._report.log.warning(template, self._report.label)
            return None
        return name

    def _create(self, name: str) -> av.VideoCodecContext:
        """Make another decoder, and tell it what the container says of the stream."""
        codec, own = av.CodecContext.create(name, "r"), self._own
        if not isinstance(codec, av.VideoCodecContext) or codec.codec.id != own.codec.id:
            raise ValueError(name)
        libav.load_parameters(codec, self._track.template.stream)
        return codec

    def _open_chosen(self, name: str, stream: av.VideoStream) -> av.VideoCodecContext:
        codec = self._create(name)
        self._set_options(codec)
        # A hardware decoder keeps timestamps in microseconds, so it has to know their unit.
        codec.options["pkt_timebase"] = str(compat.fraction(stream.time_base) or 0)
        codec.open()
        return codec

    def _decode_on_trial(self, packet: Any, kept: list[Any]) -> list[av.VideoFrame]:
        if kept or packet is None or packet.is_keyframe:
            kept.append(packet)
        try:
            if frames := self.context.decode(packet):
                self._report.log.info("decoding with %s", self._options.decoder)
                self._trial = None
                if packet is None:
                    self.context.flush_buffers()
                return frames
            if packet is not None and len(kept) < _TRIAL_PACKETS:
                return []
            self._fall_back("it gave no frame")
        except av.FFmpegError as error:
            if not kept:
                return []
            self._fall_back(reason(error))
        again = (self.flush() if earlier is None else self.decode(earlier) for earlier in kept)
        return [frame for frames in again for frame in frames]

    def _fall_back(self, why: str) -> None:
        self.context, self._trial = self._software, None
        template = "decoder %s does not work (%s); decoding in software with %s"
        self._report.log.warning(template, self._options.decoder, why, self._software.name)

    def _count_damage(self, why: str) -> None:
        self._report.damage("%s has a damaged packet: %s", why)
