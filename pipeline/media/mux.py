"""Writes packets into a container. It does not know whether they were copied or encoded."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from io import BytesIO
from typing import Any

import av

from pipeline.core.errors import DamagedPacketError, explained
from pipeline.core.info import Chapter, Track
from pipeline.core.packet import Packet
from pipeline.core.segment_names import START_TAG
from pipeline.media import compat, libav, tracks
from pipeline.media.ticks import LONGEST_MP4_STEP, HybridTicker, Ticker

# MPEG-TS would take any other video too, as data that no player knows.
TS_CODECS = ("h264", "hevc", "mpeg2video", "mpeg4")

# With these a file can be played at any moment, and written without seeking.
_AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "500000"}
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "1000000"}
# This one ends as a plain _MP4, with no second pass.
_HYBRID = {"movflags": "empty_moov+default_base_moof+frag_custom+hybrid_fragmented"}
_BUFFER = 1 << 18  # bytes for each write
_STREAMING = {
    "mp4": _FRAGMENTED,
    "mov": _FRAGMENTED,
    "matroska": {"cluster_time_limit": "1000"},
    "webm": {"cluster_time_limit": "1000"},
}
_MP4 = ("mp4", "mov")
_BY_NAME = ("make", "model", START_TAG)
# New parameters, samples to leave out at the end, and VP9's alpha.
_SIDE_DATA = ("new_extradata", "skip_samples", "matroska_block_additional")


def holds(format: str, track: Track) -> bool:
    """Tell whether this kind of container can store the track's codec."""
    if format == "mpegts" and track.kind == "video":
        return track.codec in TS_CODECS
    try:
        with av.open(BytesIO(), "w", format) as trial:
            trial.add_stream_from_template(track.template.stream, opaque=True)
    except ValueError:
        return False
    return True


class Muxer:
    """One container, in an open file. It takes the packets of `tracks`, by their numbers.

    The file starts at the packets' time `origin`. A streaming file can be played at any moment;
    if it can seek, it gets an index at its end. `turn` tells players to turn the video by so many
    degrees clockwise.
    """

    def __init__(
        self,
        file: Any,
        format: str,
        tracks: Mapping[int, Track],
        label: str,
        *,
        origin: float = 0.0,
        tags: Mapping[str, str] | None = None,
        is_streaming: bool = False,
        turn: int | None = None,
    ) -> None:
        self._origin, self._explained = origin, explained(f"write {label}", av.FFmpegError)
        self._is_hybrid = is_streaming and format in _MP4 and file.seekable()
        own = _HYBRID if self._is_hybrid else _STREAMING.get(format, {})
        options = _AT_ONCE | own if is_streaming else {}
        # MP4 would lose these tags, unless it stores them by name, as phones do.
        if format in _MP4 and any("." in key or key in _BY_NAME for key in tags or ()):
            options["movflags"] = options.get("movflags", "") + "+use_metadata_tags"
        with self._explained:
            self._container = av.open(
                file, "w", format, container_options=options, buffer_size=_BUFFER
            )
            self._container.metadata.update(tags or {})
            self._streams = {number: self._add(track) for number, track in tracks.items()}
            if turn is not None:
                self._streams[0].set_display_rotation(-turn)
            self._container.start_encoding()  # which settles each stream's tick
        flags = av.format.Flags(self._container.format.flags)
        least_step = int(av.format.Flags.ts_nonstrict not in flags)
        longest_step = LONGEST_MP4_STEP if format in _MP4 else None
        ticks = {number: stream.time_base for number, stream in self._streams.items()}
        rates = {number: tick.denominator / tick.numerator for number, tick in ticks.items()}
        kind = HybridTicker if self._is_hybrid else Ticker
        self._ticker = kind(origin, rates, least_step, longest_step)

    def write(self, packet: Packet, prefix: bytes = b"") -> None:
        """Write one packet, after `prefix`. Raises DamagedPacketError for audio that is refused."""
        if self._ticker.needs_flush(packet):
            self._flush(is_asked_for=False)
        stream, ticks = self._streams[packet.track], self._ticker.ticks(packet)
        copy = compat.padded_packet(prefix + bytes(packet.data) if prefix else packet.data)
        copy.stream, copy.time_base, copy.is_keyframe = stream, stream.time_base, packet.is_keyframe
        copy.pts, copy.dts, copy.duration = ticks
        for name in _SIDE_DATA:
            if packet.data.has_sidedata(name):
                copy.set_sidedata(packet.data.get_sidedata(name))
        with self._explained:
            try:
                self._container.mux(copy)
            except (av.InvalidDataError, av.PatchWelcomeError):  # it reads AAC's headers
                if packet.is_video:
                    raise
                raise DamagedPacketError from None

    def flush(self) -> None:
        """Put every packet so far into a streaming file."""
        self._flush(is_asked_for=True)

    def finish(self, chapters: Iterable[Chapter], end: float) -> None:
        """Write the trailer, with the part of each chapter that lies before `end`."""
        spans = [(max(c.start, self._origin), min(c.end, end), c.title) for c in chapters]
        listed: list[Any] = [
            {
                "id": number,
                "start": first,
                "end": last,
                "time_base": Fraction(1, 1000),
                "metadata": {"title": title} if title else {},
            }
            for number, (start, stop, title) in enumerate(spans, 1)
            if (first := self._milliseconds(start)) < (last := self._milliseconds(stop))
        ]
        with self._explained:
            if listed:
                self._container.set_chapters(listed)
            self._container.close()

    def abandon(self) -> None:
        """Let go of the file quickly, whatever state it is in."""
        with suppress(OSError, av.FFmpegError):
            self._container.close()

    def _flush(self, is_asked_for: bool) -> None:
        self._ticker.note_flush(is_asked_for)
        with self._explained:
            libav.flush_muxer(self._container)
            if self._is_hybrid:  # or the next packets would get the times of the last ones' ends
                libav.set_option(self._container, "movflags", "+frag_discont")

    def _add(self, track: Track) -> Any:
        stream = self._container.add_stream_from_template(track.template.stream, opaque=True)
        tracks.copy_labels(track.template.stream, stream)
        # Apple's players take HEVC only as hvc1, which strips parameter sets from the packets.
        if track.codec == "hevc" and track.has_final_header and self._container.format.name in _MP4:
            stream.codec_context.codec_tag = "hvc1"
        return stream

    def _milliseconds(self, time: float) -> int:
        return round(1000 * (time - self._origin))
