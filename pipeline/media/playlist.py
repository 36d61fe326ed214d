"""Fetches the files of an HLS playlist, since FFmpeg would do so without our TLS options."""

import re
from contextlib import closing
from functools import partial
from io import BytesIO
from urllib.parse import urljoin

import av

from pipeline.core.errors import PipelineError, reason
from pipeline.media.download import Download
from pipeline.media.report import Report

# FFmpeg would take our file for a connection of its own, and try to reuse it.
HLS_OPTIONS = {"http_persistent": "0", "http_multiple": "0"}
MAGIC = b"#EXTM3U"

_CHUNK = 1 << 16
_MOST_BYTES = 1 << 30  # of one file
_LINKS = re.compile(rb'^(?!#)\S[^\r\n]*|(?<=URI=")[^"]+', re.MULTILINE)


class Fetcher:
    """PyAV's `io_open`. It does what FFmpeg's own would: it keeps cookies, and follows a move.

    Once one segment has come, a file that cannot be had is only a gap.
    """

    def __init__(self, options: dict[str, str], timeout: float, report: Report) -> None:
        self._options, self._timeout, self._report = dict(options), timeout, report
        self._has_segment = False

    def __call__(self, url: str, flags: int, own: dict[str, str]) -> BytesIO:
        try:
            with closing(Download(url, own | self._options, self._timeout)) as download:
                # A server may send more than the range that it is asked for.
                length = int(own.get("end_offset", 0)) - int(own.get("offset", 0))
                data = _read_all(download, length if length > 0 else _MOST_BYTES + 1)
                location, cookies = download.option("location"), download.option("cookies")
        except av.FFmpegError as error:
            if not self._has_segment or isinstance(error, av.ExitError):
                raise
            self._report.damage("%s lacks a segment: %s", reason(error))
            return BytesIO()
        if cookies:
            self._options["cookies"] = cookies
        is_playlist = data.lstrip(b"\xef\xbb\xbf").startswith(MAGIC)
        self._has_segment |= not is_playlist
        if is_playlist and location not in ("", url):  # FFmpeg would look beside the old address
            data = _LINKS.sub(partial(_absolute, location), data)
        return BytesIO(data)


def _read_all(download: Download, most: int) -> bytes:
    data = bytearray()
    while len(data) < most and (more := download.read(min(most - len(data), _CHUNK))):
        data += more
        if len(data) > _MOST_BYTES:
            raise PipelineError(f"a playlist's file has more than {_MOST_BYTES >> 20} MB")
    return bytes(data)


def _absolute(base: str, link: re.Match[bytes]) -> bytes:
    text = urljoin(base, link[0].decode(errors="surrogateescape"))
    return text.encode(errors="surrogateescape")
