"""Puts an ICC profile into a finished PNG or JPEG, since PyAV cannot hand one to an encoder."""

import struct
import zlib

_PNG_HEADER = 33  # bytes: the signature and IHDR
_JPEG_PART = 65_519  # what a segment holds


def holds_profile(codec: str, format: str, profile: bytes) -> bool:
    """A profile is for either gray or colour."""
    space = b"GRAY" if format.startswith("gray") else b"RGB "
    return codec != "bmp" and profile[16:20] == space and len(profile) < 255 * _JPEG_PART


def with_profile(image: bytes, profile: bytes) -> bytes:
    if image.startswith(b"\x89PNG"):
        chunk = b"iCCP" + b"icc\0\0" + zlib.compress(profile)
        added = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        return image[:_PNG_HEADER] + added + image[_PNG_HEADER:]
    parts = [profile[at : at + _JPEG_PART] for at in range(0, len(profile), _JPEG_PART)]
    added = b"".join(
        struct.pack(">HH12sBB", 0xFFE2, len(part) + 16, b"ICC_PROFILE", number, len(parts)) + part
        for number, part in enumerate(parts, 1)
    )
    place = 4 + int.from_bytes(image[4:6]) if image[2:4] == b"\xff\xe0" else 2  # JFIF comes first
    return image[:place] + added + image[place:]
