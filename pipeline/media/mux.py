"""Writes packets into a container. It does not know whether they were copied or encoded."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple

import av

from pipeline.core.errors import DamagedPacketError, explained
from pipeline.core.info import Chapter, Track
from pipeline.core.packet import Packet
from pipeline.core.segment_names import START_TAG
from pipeline.media import compat, libav, short_ts
from pipeline.media.formats import MP4, add_track, states_color
from pipeline.media.ticks import (
    LONGEST_MP4_STEP,
    SHORTEST_GIF_STEP,
    Grid,
    HybridTicker,
    Ticker,
)

# With these a file can be played at any moment, and written without seeking.
_AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "500000"}
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "1000000"}
# This one ends as a plain MP4, with no second pass.
_HYBRID = {"movflags": "empty_moov+default_base_moof+frag_custom+hybrid_fragmented"}
# Its header waits, and so can say when each track starts.
_PIPED = {"movflags": "delay_moov+default_base_moof+frag_custom"}
_FIRST_FRAGMENT, _FRAGMENT = 2.0, 1.0  # seconds
_INTERLEAVING = 10.0  # seconds for which FFmpeg holds packets, while a track has none
_BUFFER = 1 << 18  # bytes for each write
_STREAMING = {
    "matroska": {"cluster_time_limit": "1000"},
    "webm": {"cluster_time_limit": "1000"},
}
_LONGEST_STEPS = {"gif": 65_535, **dict.fromkeys(MP4, LONGEST_MP4_STEP)}  # in ticks
_BY_NAME = ("make", "model", START_TAG)
_SIDE_DATA = (
    "new_extradata",
    "skip_samples",
    "palette",
    "matroska_block_additional",  # VP9's alpha
    "dynamic_hdr10_plus",
    "webvtt_identifier",
    "webvtt_settings",
)


class MuxOptions(NamedTuple):
    origin: float = 0.0  # the packets' time at which the file starts
    tags: Mapping[str, str] | None = None
    # It can be played at any moment. If it can seek, it gets an index at its end.
    is_streaming: bool = False
    rate: Fraction | None = None  # of the video, which is only a hint unless `is_rounded`
    is_rounded: bool = False  # the video's times are rounded to milliseconds
    # A streaming file may hold packets back: for subtitles, and until each track has started.
    may_wait: bool = False
    reopen: Callable[[], BinaryIO] | None = None  # to read the file, for an MP4's index to go first


class Muxer:
    """One container, in an open file. It takes the packets of `tracks`, by their numbers."""

    def __init__(
        self,
        file: Any,
        format: str,
        tracks: Mapping[int, Track],
        label: str,
        how: MuxOptions = MuxOptions(),  # noqa: B008
    ) -> None:
        self._origin, self._explained = how.origin, explained(f"write {label}", av.FFmpegError)
        self._file, self._bytes_lacking = file, short_ts.ENOUGH if format == "mpegts" else 0
        self._is_hybrid = how.is_streaming and format in MP4 and file.seekable()
        # The time after which a job's pipe gets its next fragment.
        is_piped = how.is_streaming and how.may_wait and format in MP4 and not self._is_hybrid
        wait = _FIRST_FRAGMENT + _INTERLEAVING * _has_subtitles(tracks)
        self._fragment_due, self._has_header = how.origin + wait if is_piped else math.inf, False
        self._grid = Grid(how.rate, how.origin) if how.rate and how.is_rounded else None
        options, reopen = _options(format, tracks, how, file.seekable()), how.reopen
        with self._explained:
            self._container = av.open(
                file,
                "w",
                format,
                container_options=options,
                buffer_size=_BUFFER,
                io_open=reopen and (lambda *_: reopen()),
            )
            self._container.metadata.update(how.tags or {})
            self._streams = {n: add_track(self._container, track) for n, track in tracks.items()}
            aspect = compat.fraction(tracks[0].template.codec.sample_aspect_ratio)
            libav.describe_video(self._streams[0], aspect, how.rate)
            if self._grid:
                self._streams[0].time_base = self._grid.tick
            self._container.start_encoding()  # which settles each stream's tick
        flags = av.format.Flags(self._container.format.flags)
        least_step = (
            SHORTEST_GIF_STEP if format == "gif" else av.format.Flags.ts_nonstrict not in flags
        )
        ticks = {number: stream.time_base for number, stream in self._streams.items()}
        rates = {number: tick.denominator / tick.numerator for number, tick in ticks.items()}
        kind = HybridTicker if self._is_hybrid else Ticker
        self._ticker = kind(how.origin, rates, least_step, _LONGEST_STEPS.get(format))

    def end_of(self, number: int) -> float:
        """Return until when a track's packets so far play, by the file's own timestamps."""
        return self._ticker.end_of(number)

    def write(self, packet: Packet, prefix: bytes = b"") -> None:
        """Write one packet, after `prefix`. Raises DamagedPacketError for audio that is refused."""
        if self._grid and packet.is_video:
            packet = self._grid.snap(packet)
        if packet.is_video and packet.time - packet.delay > self._fragment_due:
            self._cut_fragment(packet.time - packet.delay)
        if self._ticker.needs_flush(packet):
            self._flush(is_asked_for=False)
        stream, ticks = self._streams[packet.track], self._ticker.ticks(packet)
        copy = compat.padded_packet(prefix + bytes(packet.data) if prefix else packet.data)
        copy.stream, copy.time_base, copy.is_keyframe = stream, stream.time_base, packet.is_keyframe
        copy.pts, copy.dts, copy.duration = ticks
        for side_data in packet.data.iter_sidedata():
            with suppress(IndexError):  # its kind is newer than PyAV
                if side_data.data_type in _SIDE_DATA:
                    copy.set_sidedata(side_data)
        with self._explained:
            try:
                self._container.mux(copy)
            except (av.InvalidDataError, av.PatchWelcomeError):  # it reads AAC's headers
                if packet.is_video:
                    raise
                raise DamagedPacketError from None
        self._bytes_lacking -= packet.size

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
            if self._bytes_lacking > 0:
                self._file.write(short_ts.PADDING)

    def abandon(self) -> None:
        """Let go of the file quickly, whatever state it is in."""
        with suppress(OSError, av.FFmpegError):
            self._container.close()

    def _cut_fragment(self, time: float) -> None:
        """Where FFmpeg cuts by itself, it may take a frame's time from the one before or after."""
        with self._explained:
            for _ in range(1 if self._has_header else 2):
                libav.flush_muxer(self._container, interleaved=False)
            libav.set_option(self._container, "movflags", "+frag_discont")
        self._fragment_due, self._has_header = time + _FRAGMENT, True

    def _flush(self, is_asked_for: bool) -> None:
        self._ticker.note_flush(is_asked_for)
        with self._explained:
            libav.flush_muxer(self._container)
            if self._is_hybrid:  # or the next packets would get the times of the last ones' ends
                libav.set_option(self._container, "movflags", "+frag_discont")

    def _milliseconds(self, time: float) -> int:
        return round(1000 * (time - self._origin))


def _has_subtitles(tracks: Mapping[int, Track]) -> bool:
    return any(track.kind == "subtitle" for track in tracks.values())


def _options(
    format: str, tracks: Mapping[int, Track], how: MuxOptions, can_seek: bool
) -> dict[str, str]:
    options: dict[str, str] = {}
    if how.is_streaming and format in MP4:
        options = _AT_ONCE | (_HYBRID if can_seek else _PIPED if how.may_wait else _FRAGMENTED)
    elif how.is_streaming:
        options = _AT_ONCE | _STREAMING.get(format, {})
    if how.may_wait and _has_subtitles(tracks):
        options.pop("max_interleave_delta", None)  # a cue comes once the picture has passed it
    if format in MP4:
        flags = {
            options.get("movflags", ""): True,
            # MP4 would lose these tags, unless it stores them by name, as phones do.
            "+use_metadata_tags": any("." in key or key in _BY_NAME for key in how.tags or ()),
            "+write_colr": states_color(tracks[0]),  # also where only some are known
            "+faststart": how.reopen and not how.is_streaming,
        }
        options["movflags"] = "".join(flag for flag, is_set in flags.items() if is_set) or "0"
        options["strict"] = "unofficial"  # for Dolby Vision, and for 360° and stereo video
    return options
