"""A track of audio on its way into a file: copied if the container takes it, and else encoded."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from msgspec import structs

from pipeline.core.errors import ConfigError, DamagedPacketError
from pipeline.core.info import Track
from pipeline.core.packet import Packet
from pipeline.media import adts, compat, formats, tracks
from pipeline.media.audio_encode import AudioEncoder
from pipeline.media.audio_encoders import AudioOptions, choose_settings, settings_like
from pipeline.media.pcm import Aligner, counts_samples
from pipeline.media.wobble import Steadier

# What players expect to find. FFmpeg would put more into MP4 and MPEG-TS.
_USUAL = ("aac", "mp3", "ac3", "eac3")
_CODECS = {
    "mp4": (*_USUAL, "alac", "flac", "opus"),
    "mov": (*_USUAL, "alac", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be"),
    "mpegts": formats.TS_AUDIO_CODECS,
}
_PRIMING = 0.03  # seconds before a file's start, which a decoder needs to get going
_SLACK = 0.012  # seconds by which copied audio may overlap
_ROUNDING = 0.003


class FormatChangedError(Exception):
    """The audio has changed to a format that cannot be made into the file's."""


class AudioWriter:
    """Makes the packets of `track` from those of `source`, for a file that starts at `origin`.

    A file states a track's format once. So where a copied track changes its format, that stretch
    is encoded in the first one. Raises ConfigError if the options cannot be met.
    """

    def __init__(
        self, source: Track, container: str, how: AudioOptions, origin: float, may_wait: bool
    ) -> None:
        self.end, self._origin, self._is_empty = origin, origin, True
        self._container, self._steadier = container, Steadier() if may_wait else None
        self._encoder: AudioEncoder | None = None
        self._copied: Track | None = source
        # MPEG-TS has AAC's header in each packet, and the others have it once.
        self._unwraps = source.codec == "aac" and not source.header and container != "mpegts"
        self.track = (
            tracks.with_header(source, adts.header_for(source)) if self._unwraps else source
        )
        if not _is_copied(self.track, container, how):
            settings = choose_settings(source, container, how)
            self._encoder, self._copied = AudioEncoder(settings, origin), None
            self.track = tracks.labelled_as(self._encoder.track, source)
        is_counted = counts_samples(container, self.track)
        self._aligner = Aligner(self.track, origin) if is_counted else None
        self.damaged: list[Packet] = []  # for the caller to take
        self.mixes: set[str] = set()  # of the channels, as `AudioEncoder` describes them
        self._excess = 0.0  # seconds by which the packets so far have overlapped

    @property
    def is_copy(self) -> bool:
        return self._copied is not None

    @property
    def padded(self) -> float:
        """The seconds of silence that stand for gaps."""
        return self._aligner.padded if self._aligner else 0.0

    def push(self, packet: Packet) -> Iterator[Packet]:
        """Raises FormatChangedError."""
        for each in self._steadier.push(packet) if self._steadier else (packet,):
            yield from self._aligned(self._take(each))

    def flush(self) -> Iterator[Packet]:
        for each in self._steadier.flush() if self._steadier else ():
            with suppress(FormatChangedError):
                yield from self._aligned(self._take(each))
        yield from self._aligned(self._end_encoding())

    def _aligned(self, packets: Iterable[Packet]) -> Iterable[Packet]:
        return self._aligner.align(packets) if self._aligner else packets

    def _take(self, packet: Packet) -> Iterator[Packet]:
        try:
            if copy := self._as_it_is(packet):
                yield from filter(self._is_due, [*self._end_encoding(), copy])
            elif not self._copied and self._encoder:
                yield from self._encoder.push(packet)
                self.end = packet.time + packet.duration
            else:
                self._encoder = self._encoder or self._stand_in()
                yield from filter(self._is_due, self._encoder.push(packet))
        except DamagedPacketError:
            self.damaged.append(packet)
        if self._encoder:
            self.mixes |= self._encoder.mixes

    def _as_it_is(self, packet: Packet) -> Packet | None:
        """Return None if the packet has to be encoded."""
        track = packet.info.tracks[packet.track]
        if not self._copied or (track is not self._copied and not _is_alike(track, self._copied)):
            return None
        if packet.data.is_corrupt:
            raise DamagedPacketError
        if not self._unwraps:
            return packet
        payload = adts.payload(memoryview(packet.data), self.track.header)
        return (
            None if payload is None else structs.replace(packet, data=compat.padded_packet(payload))
        )

    def _stand_in(self) -> AudioEncoder:
        if not (settings := settings_like(self.track, self._container)):
            raise FormatChangedError
        return AudioEncoder(settings, self.end)

    def _end_encoding(self) -> list[Packet]:
        encoder, self._encoder = self._encoder, None
        return encoder.flush() if encoder else []

    def _is_due(self, packet: Packet) -> bool:
        if self._aligner:  # which cuts it to the sample
            is_due = True
        elif self._is_empty:
            is_due = packet.time + packet.duration > self._origin - _PRIMING
        elif abs(overlap := self.end - packet.time) > _ROUNDING:
            # At each splice the new audio may begin before the old has ended, and that adds up.
            if is_due := overlap < 0 or self._excess + overlap <= packet.duration / 2 + _SLACK:
                self._excess = max(self._excess + overlap, -packet.duration)
        else:
            is_due = True
        if is_due:
            self.end, self._is_empty = packet.time + packet.duration, False
        return is_due


def _is_alike(one: Track, other: Track) -> bool:
    """AAC without a header says in each packet what it is."""
    return one == other or (one.codec == other.codec == "aac" and one.header == other.header == b"")


def _is_copied(track: Track, container: str, how: AudioOptions) -> bool:
    if how.codec != "copy" and (how.codec or how.bit_rate):
        return False
    is_usual = track.codec in _CODECS.get(container, (track.codec,))
    is_whole = bool(track.header) or track.codec != "aac" or container == "mpegts"
    may_be_unusual = how.codec == "copy" and container != "mpegts"
    if (
        (is_usual or may_be_unusual)
        and is_whole
        and formats.holds(container, track, how.is_streaming)
    ):
        return True
    if how.codec == "copy":
        raise ConfigError(
            f"the source's {track.codec} sound cannot be copied into it; unset audio_codec"
        )
    return False
