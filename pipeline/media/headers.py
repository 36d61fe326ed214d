"""A track's header as parameter sets inside its packets, which is how a file follows a change."""

from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO

from pipeline.core.info import Track
from pipeline.core.packet import START_CODES

_START_CODES = 0  # in place of the size of each unit's length


def in_band(track: Track, first: Track) -> bytes | None:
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
