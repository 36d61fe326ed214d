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
from pipeline.media import compat, tracks

# MPEG-TS would take any other video too, as data that no player knows.
TS_CODECS = ("h264", "hevc", "mpeg2video", "mpeg4")

# With these a file can be played at any moment, and written without seeking.
_AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "500000"}
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "1000000"}
_STREAMING = {
    "mp4": _FRAGMENTED,
    "mov": _FRAGMENTED,
    "matroska": {"cluster_time_limit": "1000"},
    "webm": {"cluster_time_limit": "1000"},
}
_MP4 = ("mp4", "mov")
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

    The file starts at the packets' time `origin`. A streaming file can be played at any moment.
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
    ) -> None:
        self._origin, self._explained = origin, explained(f"write {label}", av.FFmpegError)
        self._last_dts: dict[int, int] = {}
        options = _AT_ONCE | _STREAMING.get(format, {}) if is_streaming else {}
        # MP4 would lose these tags, unless it stores them by name, as phones do.
        if format in _MP4 and any("." in key or key in ("make", "model") for key in tags or ()):
            options["movflags"] = options.get("movflags", "") + "+use_metadata_tags"
        with self._explained:
            self._container = av.open(file, "w", format, container_options=options)
            self._container.metadata.update(tags or {})
            self._streams = {number: self._add(track) for number, track in tracks.items()}
            self._container.start_encoding()  # which settles each stream's tick
        flags = av.format.Flags(self._container.format.flags)
        self._least_step = int(av.format.Flags.ts_nonstrict not in flags)

    def write(self, packet: Packet, prefix: bytes = b"") -> None:
        """Write one packet, after `prefix`. Raises DamagedPacketError for audio that is refused.

        A time that steps back, which no container takes, is moved on as little as can be.
        """
        stream = self._streams[packet.track]
        tick = stream.time_base
        rate, shown = tick.denominator / tick.numerator, packet.time - self._origin
        dts = round((shown - packet.delay) * rate)
        if packet.track in self._last_dts:
            dts = max(dts, self._last_dts[packet.track] + self._least_step)
        self._last_dts[packet.track] = dts
        copy = compat.padded_packet(prefix + bytes(packet.data) if prefix else packet.data)
        copy.stream, copy.time_base, copy.is_keyframe = stream, tick, packet.is_keyframe
        copy.pts, copy.dts = max(round(shown * rate), dts), dts
        copy.duration = round(packet.duration * rate)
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

    def _add(self, track: Track) -> Any:
        stream = self._container.add_stream_from_template(track.template.stream, opaque=True)
        tracks.copy_labels(track.template.stream, stream)
        # Apple's players take HEVC only as hvc1, which strips parameter sets from the packets.
        if track.codec == "hevc" and track.has_final_header and self._container.format.name in _MP4:
            stream.codec_context.codec_tag = "hvc1"
        return stream

    def _milliseconds(self, time: float) -> int:
        return round(1000 * (time - self._origin))
