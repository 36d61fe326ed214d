"""AAC as MPEG-TS has it, with a header in front of each frame."""

from pipeline.core.errors import DamagedPacketError
from pipeline.core.info import Track

_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_CHANNELS = (0, 1, 2, 3, 4, 5, 6, 8)
_LOW_COMPLEXITY = 2


def header_for(track: Track) -> bytes:
    """Return the AudioSpecificConfig that its frames should state, or no bytes if none can.

    HE-AAC passes for plain AAC at half the rate, and its second version for mono.
    """
    profile = track.template.codec.profile or ""
    rate = (track.sample_rate or 0) // (2 if profile.startswith("HE") else 1)
    channels = 1 if profile == "HE-AACv2" else track.channels or -1
    if rate not in _RATES or channels not in _CHANNELS:
        return b""
    return _config(_LOW_COMPLEXITY, _RATES.index(rate), _CHANNELS.index(channels))


def format_of(header: bytes) -> tuple[int, int] | None:
    """Return the rate and the number of channels that a config states."""
    bits = int.from_bytes(header[:2])
    rate, channels = bits >> 7 & 15, bits >> 3 & 15
    is_known = rate < len(_RATES) and 0 < channels < len(_CHANNELS)
    return (_RATES[rate], _CHANNELS[channels]) if is_known else None


def payload(frame: memoryview, header: bytes) -> memoryview | None:
    """Return the frame without its own header, or None if that says something else."""
    if len(frame) < 10 or frame[0] != 0xFF or frame[1] & 0xF6 != 0xF0:
        raise DamagedPacketError
    channels = (frame[2] & 1) << 2 | frame[3] >> 6
    has_one_block = not frame[6] & 3
    if not has_one_block or _config((frame[2] >> 6) + 1, frame[2] >> 2 & 15, channels) != header:
        return None
    return frame[7 if frame[1] & 1 else 9 :]


def _config(profile: int, rate: int, channels: int) -> bytes:
    return (profile << 11 | rate << 7 | channels << 3).to_bytes(2)
