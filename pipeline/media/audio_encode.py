"""Decodes a track of audio and encodes it again, in step with its packets' times."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import av
import av.filter

from pipeline.core.errors import DamagedPacketError
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.media import tracks
from pipeline.media.audio_encoders import Settings, is_bare, speakers_of

_MOST_PLACES = 8
_LONGEST_SILENCE = 1.0  # seconds; a longer gap is left as a gap
# Beyond 16 ms, sound is padded or cut. A mix of channels is scaled so that it cannot clip.
_IN_STEP = "first_pts=0:min_comp=0.008:min_hard_comp=0.016:rematrix_maxval=1"
# A slow drift is stretched away, which makes no click, but which a lossless codec must not do.
_STRETCHING = "async=240:flags=res"


class AudioEncoder:
    """Gives packets of `track` from the time `origin` on. The source may change its format."""

    def __init__(self, settings: Settings, origin: float) -> None:
        self._settings, self._origin, encoder = settings, origin, settings.open()
        self._encoder, self.track = encoder.codec, tracks.encoded_track(encoder)
        self._source: Track | None = None
        self._decoder: av.AudioCodecContext | None = None
        self._resampler: _Resampler | None = None
        self._last: Packet | None = None
        self.mixes: set[str] = set()  # the source's layouts that have become another
        self._position = 0  # samples from `origin` to the next one that the encoder gets
        self._count = 0  # of the samples that it has had
        self._due = 0.0  # seconds from `origin` to the end of the last frame that was decoded

    def push(self, packet: Packet) -> list[Packet]:
        """Raises DamagedPacketError."""
        encoded, self._last = [], packet
        if (source := packet.info.tracks[packet.track]) is not self._source:
            if source != self._source:
                encoded, self._decoder = self._drain_decoder(), tracks.new_decoder(source)
            self._source = source
        assert self._decoder
        try:
            frames = self._decoder.decode(packet.data)
        except av.FFmpegError:
            raise DamagedPacketError from None
        for frame in frames:
            # A decoder may leave out a packet's first samples, or give an earlier packet's.
            is_timed = frame.pts is not None and packet.data.pts is not None
            offset = float((frame.pts - packet.data.pts) * packet.data.time_base) if is_timed else 0
            if frame is frames[0]:
                self._due = packet.time + offset - self._origin
            encoded += self._add(frame)
        return encoded

    def flush(self) -> list[Packet]:
        if not self._last:
            return []
        return [*self._drain_decoder(), *self._drain_resampler(), *self._encode(None)]

    def _drain_decoder(self) -> list[Packet]:
        encoded = []
        with suppress(av.InvalidDataError):
            for frame in self._decoder.decode(None) if self._decoder else ():
                encoded += self._add(frame)
        return encoded

    def _add(self, frame: av.AudioFrame) -> list[Packet]:
        encoded, rate, time = [], self._settings.rate, self._due
        self._due += frame.samples / frame.sample_rate
        if time - self._position / rate > _LONGEST_SILENCE:
            encoded = [*self._drain_resampler(), *self._end_frame()]
            self._position = max(round(time * rate), self._position)
        elif self._resampler and not self._resampler.takes(frame):
            encoded = self._drain_resampler()
        if not self._resampler:
            own, is_lossy = self._encoder.layout, self._encoder.codec.lossy
            is_kept = frame.layout.nb_channels == own.nb_channels
            if not (is_kept and speakers_of(frame.layout) == speakers_of(own)):
                self.mixes.add(f"from {frame.layout.name} to {own.name}")
            self._resampler = _Resampler(frame, self._settings, self._position / rate, is_lossy)
        return encoded + [
            p for each in self._resampler.push(frame, time) for p in self._encode(each)
        ]

    def _drain_resampler(self) -> list[Packet]:
        resampler, self._resampler = self._resampler, None
        return [p for each in resampler.flush() for p in self._encode(each)] if resampler else []

    def _end_frame(self) -> list[Packet]:
        """Fill the encoder's frame with silence, so that none spans a gap."""
        settings, size = self._settings, self._encoder.frame_size
        if not (size and (rest := -self._count % size)):
            return []
        silence = av.AudioFrame(settings.format, settings.layout, rest)
        silence.sample_rate = settings.rate
        for plane in silence.planes:
            plane.update(bytes(plane.buffer_size))
        return self._encode(silence)

    def _encode(self, frame: av.AudioFrame | None) -> list[Packet]:
        rate, last = self._settings.rate, self._last
        assert last
        if frame:
            frame.pts, frame.time_base = self._position, Fraction(1, rate)
            self._position, self._count = (
                self._position + frame.samples,
                self._count + frame.samples,
            )
        return [
            Packet(
                data, last.track, last.info, data.duration / rate, self._origin + data.pts / rate
            )
            for data in self._encoder.encode(frame)
            if data.size  # FLAC ends with a packet that only revises its header
        ]


def _folding(layout: av.AudioLayout) -> list[tuple[str, str]]:
    """FFmpeg cannot mix many channels that have no places, so those beyond 7.1 go round again."""
    if layout.nb_channels <= _MOST_PLACES or not is_bare(layout):
        return []
    sums = (
        "+".join(f"c{n}" for n in range(place, layout.nb_channels, _MOST_PLACES))
        for place in range(_MOST_PLACES)
    )
    return [("pan", "|".join(["7.1", *(f"c{place}<{each}" for place, each in enumerate(sums))]))]


class _Resampler:
    """FFmpeg's `aresample`, for frames of one format. What it gives is unbroken from `start` on."""

    def __init__(self, first: av.AudioFrame, to: Settings, start: float, stretches: bool) -> None:
        self._kind, self._start = self._kind_of(first), start
        source = "sample_fmt={}:channel_layout={}:sample_rate={}".format(*self._kind)
        graph = self._graph = av.filter.Graph()
        graph.threads = 1
        nodes = (
            ("abuffer", f"{source}:time_base=1/{first.sample_rate}"),
            *_folding(first.layout),
            ("aresample", f"{_IN_STEP}:{_STRETCHING if stretches else 'async=1'}"),
            (
                "aformat",
                f"sample_fmts={to.format}:channel_layouts={to.layout}:sample_rates={to.rate}",
            ),
            ("abuffersink", None),
        )
        graph.link_nodes(*(graph.add(*node) for node in nodes)).configure()

    def takes(self, frame: av.AudioFrame) -> bool:
        return self._kind_of(frame) == self._kind

    def push(self, frame: av.AudioFrame, time: float) -> Iterator[av.AudioFrame]:
        frame.time_base = Fraction(1, frame.sample_rate)
        frame.pts = round((time - self._start) * frame.sample_rate)
        self._graph.push(frame)
        return self._ready()

    def flush(self) -> Iterator[av.AudioFrame]:
        self._graph.push(None)
        return self._ready()

    def _ready(self) -> Iterator[av.AudioFrame]:
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                frame = self._graph.pull()
                assert isinstance(frame, av.AudioFrame)
                yield frame

    @staticmethod
    def _kind_of(frame: av.AudioFrame) -> tuple[str, str, int]:
        return frame.format.name, frame.layout.name, frame.sample_rate
