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
    rb"(?P<mpegts>(G[\0-\x7f].{186}){3}G)"
    rb"|(?P<mjpeg>\xff\xd8\xff[\xc0-\xc4\xdb\xdd\xe0-\xef\xfe])"
    rb"|(?P<png_pipe>\x89PNG\r\n)"
    rb"|(?P<hevc>\0?\0\0\x01[\0\x02\x04\x10\x12\x26\x28\x2a\x40\x42\x44\x46\x4e]\x01)"
    rb"|(?P<h264>\0?\0\0\x01[\x01\x21\x41\x61\x25\x45\x65\x06\x27\x47\x67\x28\x48\x68\x09].)",
    re.DOTALL,
)
_TS_HEAD = 3 * 188 + 1


class Found(NamedTuple):
    format: str | None  # the name of a demuxer. None leaves the choice to FFmpeg
    start: int = 0  # the bytes before this are the end of a frame


def sniff(head: bytes) -> Found | None:
    """Return None if it takes more bytes to tell."""
    if _CONTAINERS.match(head) or BY_NAME.match(head):
        return Found(None)
    if _PARTS.match(head):
        return Found("mpjpeg")
    if not (mark := _MARKS.search(head)):
        return Found(None) if len(head) >= LONGEST_HEAD else None
    # MPEG-TS has start codes inside, so its own mark must have had its chance.
    may_be_ts = mark.lastgroup in BARE and mark.start() and (b"G" in head[:188] or len(head) < 188)
    if may_be_ts and len(head) < 188 + _TS_HEAD:
        return None
    if may_be_ts and (ts := re.search(rb"(G.{187}){3}G", head[: 188 + _TS_HEAD], re.DOTALL)):
        return Found("mpegts", ts.start())
    return Found(mark.lastgroup, mark.start())
