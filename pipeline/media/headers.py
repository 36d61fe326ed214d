"""A track's header as parameter sets inside its packets, which is how a file follows a change."""

import re
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from itertools import islice

from pipeline.core.info import Track
from pipeline.core.packet import START_CODES, Packet
from pipeline.media.formats import has_global_header
from pipeline.media.tracks import parameter_sets

_START_CODES = 0  # in place of the size of each unit's length
_SLICE, _IDR, _SPS = 1, 5, 7  # H.264's types of unit
_SEQUENCE_HEADERS = {"h264": (31, _SPS), "hevc": (126, 66), "mpeg2video": (255, 0xB3)}  # mask, type
_MOST_BEFORE_SPS, _SPS_BYTES = 4, 16
_IDR_N_LP = 20  # HEVC's type of a keyframe that no later packet is shown before
_START = re.compile(START_CODES[0])


class Prefixes:
    """Puts parameter sets before a file's keyframes, so that a player can begin at any of them."""

    def __init__(self, first: Track, format: str) -> None:
        self._first, self._sets, self._is_new = first, b"", False
        self._is_global = has_global_header(format)
        # FFmpeg adds an MP4's header to the packets itself, but not one that has start codes.
        is_left_out = not self._is_global and first.header.startswith(START_CODES)
        self._missing = first.header * is_left_out
        # Nor does it for those of H.264's keyframes that begin an open group of pictures.
        self._length_size = _framing(first) if first.codec == "h264" else None

    def follow(self, track: Track) -> bool:
        """Go on with another header. Returns False if the two cannot share a stream."""
        if (sets := _in_band(track, self._first)) is None:
            return False
        self._sets, self._is_new = sets, True
        return True

    def before(self, packet: Packet) -> bytes:
        is_due, self._is_new = self._is_new or packet.is_keyframe, False
        if is_due and self._length_size and not (self._sets or self._is_global):
            units = _framed(memoryview(packet.data), self._length_size)
            is_served = any(unit[0] & 31 in (_IDR, _SPS) for unit in units)
            return b"" if is_served else _in_band(self._first, self._first) or b""
        if self._sets or not (is_due and self._missing):
            return self._sets * is_due
        own = parameter_sets(packet.data, self._first.codec)
        self._missing = own or self._missing
        return b"" if own else self._missing


def begins_refresh(keyframe: Packet) -> bool:
    """Tell whether it only begins to renew the picture: H.264 marks such P-frames as keyframes."""
    if keyframe.info.tracks[0].codec != "h264":
        return False
    units = _units_of(keyframe)
    first = next((unit for unit in units if len(unit) > 1 and unit[0] & 31 in (_SLICE, _IDR)), None)
    # Its first macroblock is 0, and then the type of an I-slice is 2 or 7, in Golomb's code.
    return first is not None and not (first[1] >> 4 == 0b1011 or first[1] == 0b10001000)


def sequence_header(keyframe: Packet) -> bytes:
    """Return the start of the SPS, or of MPEG-2's like, if the keyframe brings its own."""
    kinds = _SEQUENCE_HEADERS.get(keyframe.info.tracks[0].codec)
    for unit in islice(_units_of(keyframe), _MOST_BEFORE_SPS if kinds else 0):
        if kinds and unit and unit[0] & kinds[0] == kinds[1]:
            return bytes(unit[:_SPS_BYTES])
    return b""


def is_idr(keyframe: Packet) -> bool:
    """Tell whether it is H.264's or HEVC's kind, before which no later packet's frame is shown."""
    codec, firsts = keyframe.info.tracks[0].codec, (unit[0] for unit in _units_of(keyframe) if unit)
    if codec == "h264":
        return next((first & 31 for first in firsts if first & 31 <= _IDR), None) == _IDR
    return codec == "hevc" and next((first >> 1 for first in firsts if first < 64), 0) == _IDR_N_LP


def _units_of(packet: Packet) -> Iterator[memoryview]:
    data, size = memoryview(packet.data), _framing(packet.info.tracks[0])
    return _framed(data, size) if size else (data[m.end() :] for m in _START.finditer(data))


def _in_band(track: Track, first: Track) -> bytes | None:
    """Return what goes before a keyframe of `track`, in a stream that has begun as `first`.

    Returns None if the two cannot share a stream.
    """
    with suppress(IndexError):
        if track.codec == first.codec and (size := _framing(track)) == _framing(first):
            if size == _START_CODES:
                return track.header
            if size:
                return b"".join(len(unit).to_bytes(size) + unit for unit in _units(track))
    return None


def _framed(data: memoryview, size: int) -> Iterator[memoryview]:
    """Give each unit, with all that follows it."""
    while len(data) > size:
        yield data[size:]
        data = data[size + int.from_bytes(data[:size]) :]


def _framing(track: Track) -> int | None:
    if not track.header or track.header.startswith(START_CODES):
        return _START_CODES
    place = {"h264": 4, "hevc": 21}.get(track.codec)
    return None if place is None else (track.header[place] & 3) + 1


def _units(track: Track) -> Iterator[bytes]:
    """Read the lists of units in an avcC or an hvcC record."""
    is_avc = track.codec == "h264"
    record = BytesIO(track.header[5 if is_avc else 22 :])

    def number(size: int) -> int:
        return int.from_bytes(record.read(size))

    for index in range(2 if is_avc else number(1)):
        # HEVC's lists begin with their type, and the first of H.264's with three spare bits.
        count = number(1) & (255 if index else 31) if is_avc else number(3) & 0xFFFF
        for _ in range(count):
            yield record.read(number(2))
