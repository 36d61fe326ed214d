"""A payload of compressed packets, each behind a record of its size, flags and times."""

import struct
from collections.abc import Iterable

from pipeline.core.coded import MOST_UNITS, Unit

_RECORD = struct.Struct("<IIqqq")
_KEYFRAME, _HIDDEN = 1, 2


def pack_units(units: Iterable[Unit]) -> bytes:
    parts = []
    for unit in units:
        flags = unit.is_keyframe * _KEYFRAME | unit.is_hidden * _HIDDEN
        parts += [_RECORD.pack(unit.size, flags, unit.pts, unit.dts, unit.duration), unit.data]
    return b"".join(parts)


def unpack_units(payload: memoryview) -> list[Unit]:
    """Raises ValueError unless the records fill it exactly."""
    units, at = list[Unit](), 0
    while at + _RECORD.size <= len(payload) and len(units) < MOST_UNITS:
        size, flags, pts, dts, duration = _RECORD.unpack_from(payload, at)
        at += _RECORD.size + size
        # A view would keep all of the message, however few of its packets are still needed.
        data = bytes(payload[at - size : at])
        units.append(
            Unit(data, size, pts, dts, duration, bool(flags & _KEYFRAME), bool(flags & _HIDDEN))
        )
    if at != len(payload):
        raise ValueError("its packets do not fill its payload")
    return units
