"""Tells what a camera sends from its first bytes.

FFmpeg's probe reads on until it is sure. For a stream with no container that can take a megabyte,
which is minutes of a small camera.
"""

import re
from typing import NamedTuple

LONGEST_HEAD = 1 << 17
BARE = ("mjpeg", "h264", "hevc")

# Playlists, and files that may have their index last or that FFmpeg knows by their extension.
BY_NAME = re.compile(
    rb"(\xef\xbb\xbf)?\s*(#EXT|<[?!a-zA-Z]{3}|\{\s*\")"
    rb"|....(ftyp|styp|moov)|RIFF|GIF8|BM....\0\0\0\0|II\*\0|MM\0\*|P[1-7]\s",
    re.DOTALL,
)
# FFmpeg knows these at once. The last are MPEG's own streams, by their first header.
_CONTAINERS = re.compile(
    rb"FLV|\x1a\x45\xdf\xa3|OggS|DKIF|nut/|YUV4MPEG|\x30\x26\xb2\x75|\x06\x0e\x2b\x34"
    rb"|\0\0\0?\x01[\xb0\xb3\xba]"
)
_PARTS = re.compile(rb"\s*--[^\n]*\n([^\n]+:[^\n]*\n)*?content-type: *image/jpeg", re.IGNORECASE)
# A stream that is joined at any byte is known by the first of these.
_MARKS = re.compile(
    rb"(?P<mjpeg>\xff\xd8\xff[\xc0-\xc4\xdb\xdd\xe0-\xef\xfe])"
    rb"|(?P<png_pipe>\x89PNG\r\n)"
    rb"|(?P<hevc>\0?\0\0\x01[\0\x02\x04\x10\x12\x26\x28\x2a\x40\x42\x44\x46\x4e]\x01)"
    rb"|(?P<h264>\0?\0\0\x01[\x01\x21\x41\x61\x25\x45\x65\x06\x27\x47\x67\x28\x48\x68\x09].)",
    re.DOTALL,
)
# MPEG-TS has packets of 188 bytes, or with a timestamp or error correction of 192 or 204.
_TS = re.compile(rb"(G.{187}){3}G|.{4}(G.{191}){3}G|(G.{203}){3}G", re.DOTALL)
_TS_HEAD = 4 * 204 + 1
_MPEG_CODES = re.compile(rb"\0\0\x01[\x03\x80-\xff]")  # which neither H.264 nor HEVC has


class Found(NamedTuple):
    format: str | None  # the name of a demuxer. None leaves the choice to FFmpeg
    start: int = 0  # the bytes before this are the end of a frame


def signature(codec: str, packet: memoryview) -> object:
    """Return what all of a track's packets have in common, for the codecs that state it in each.

    A sender of MPEG-TS may start again with other settings, and FFmpeg then keeps the old ones.
    """
    head = bytes(packet[:6])
    if codec == "aac" and len(head) > 3 and head[0] == 0xFF:
        return head[2] & 0xFD, head[3] >> 6  # ADTS: the profile, the rate and the channels
    if codec in ("h264", "hevc", "mpeg2video", "mpeg4"):
        mark = _MARKS.match(head)
        return "mpeg" if _MPEG_CODES.match(head) else mark and mark.lastgroup
    return None


def sniff(head: bytes) -> Found | None:
    """Return None if it takes more bytes to tell."""
    if _CONTAINERS.match(head) or BY_NAME.match(head):
        return Found(None)
    if _PARTS.match(head):
        return Found("mpjpeg")
    if ts := _TS.search(head[: _TS_HEAD + 4]):
        return Found("mpegts", ts.start())
    if not (mark := _MARKS.search(head)):
        return Found(None) if len(head) >= LONGEST_HEAD else None
    if mark.start():  # this may be the payload of a container, which must have had its chance
        if len(head) < (_TS_HEAD + 4 if b"G" in head[:204] else 204):
            return None
        if mark.lastgroup != "mjpeg" and _MPEG_CODES.search(head):
            return Found(None)
    return Found(mark.lastgroup, mark.start())
