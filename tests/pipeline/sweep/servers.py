"""A scenario's camera on loopback: RTSP over TCP, HTTP, or a bare socket."""

import base64
import re
import socket
import struct
import threading
import time
from contextlib import suppress

from tests.pipeline.sweep import film

_PAYLOAD = 1200
_FIRST_STAMP = 2**32 - 10**6  # so that the video's wrap around


class Server:
    """`now` gives the camera's time."""

    def __init__(self, camera, now):
        self._camera, self._now, self._scenario = camera, now, camera.scenario
        self._listener = socket.create_server(("127.0.0.1", 0))
        scheme = {"tcp": "tcp", "http": "http", "multipart": "http"}.get(camera.scenario.transport)
        self._talk = {"tcp": self._send_bare, "http": self._talk_http}.get(scheme, self._talk_rtsp)
        address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.url = f"{scheme or 'rtsp'}://{address}" + "/cam" * (scheme != "tcp")
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while link := self._listener.accept()[0]:
                threading.Thread(target=self._serve, args=(link,), daemon=True).start()

    def _serve(self, link):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with link, suppress(OSError):
            if not self._camera.is_cut(self._now()):
                self._talk(link)
                link.shutdown(socket.SHUT_WR)
                while link.recv(4096):  # closing on unread bytes would lose the last frames
                    pass

    def _messages(self):
        for message in self._camera.connect(self._now()):
            time.sleep(max(message.due - self._now(), 0))
            yield message

    def _send_bare(self, link):
        for message in self._messages():
            link.sendall(message.data)

    def _talk_http(self, link):
        link.recv(4096)
        if self._scenario.transport == "http":
            link.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
            self._send_bare(link)
            return
        link.sendall(
            b"HTTP/1.0 200 OK\r\nContent-Type: multipart/x-mixed-replace;boundary=b\r\n\r\n"
        )
        for message in self._messages():
            head = b"--b\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n"
            link.sendall(head % len(message.data) + message.data + b"\r\n")

    def _talk_rtsp(self, link):
        while request := link.recv(4096).decode():
            body = self._description() if request.startswith("DESCRIBE") else ""
            echoed = "".join(re.findall(r"(?im)^(?:CSeq|Transport):.*\n", request))
            headers = f"{echoed}Session: 1\r\nContent-Length: {len(body)}\r\n"
            headers += "Content-Type: application/sdp\r\n" * bool(body)
            link.sendall(f"RTSP/1.0 200 OK\r\n{headers}\r\n{body}".encode())
            if request.startswith("PLAY"):
                self._send_rtp(link)
                return

    def _description(self):
        sets = [base64.b64encode(unit).decode() for unit in _units(self._camera.frames[0].data)]
        if self._scenario.codec == "h264":
            codec, more = "H264", "packetization-mode=1;sprop-parameter-sets={},{}".format(*sets)
        else:
            codec, more = "H265", "sprop-vps={};sprop-sps={};sprop-pps={}".format(*sets)
        lines = ["v=0", "o=- 0 0 IN IP4 127.0.0.1", "s=camera", "t=0 0", "m=video 0 RTP/AVP 96"]
        lines += [f"a=rtpmap:96 {codec}/90000", f"a=fmtp:96 {more}", "a=control:0"]
        lines += ["m=audio 0 RTP/AVP 8", "a=control:1"] * self._scenario.has_sound
        return "\r\n".join([*lines, ""])

    def _send_rtp(self, link):
        counts = [0, 0]
        for message in self._messages():
            track, packets = message.track, b""
            parts = [message.data] if track else list(self._fragments(message.data))
            stamp = (_FIRST_STAMP + round(message.stamp * (film.RATE if track else 90_000))) % 2**32
            for number, part in enumerate(parts, 1):
                counts[track] += 1
                kind = 8 if track else 96 | 128 * (number == len(parts))
                packet = struct.pack("!BBHII", 128, kind, counts[track], stamp, track + 1) + part
                packets += struct.pack("!cBH", b"$", 2 * track, len(packet)) + packet
            link.sendall(packets)

    def _fragments(self, data):
        for unit in _units(data):
            if self._scenario.codec == "h264":
                head, kind, body = bytes([unit[0] & 0xE0 | 28]), unit[0] & 31, unit[1:]
            else:
                head, kind, body = bytes([49 << 1, unit[1]]), unit[0] >> 1, unit[2:]
            starts = range(0, len(body), _PAYLOAD)
            for start in starts:
                marks = 128 * (start == 0) | 64 * (start == starts[-1])
                fragment = head + bytes([kind | marks]) + body[start : start + _PAYLOAD]
                yield fragment if len(starts) > 1 else unit


def _units(data):
    return re.split(b"\0?\0\0\1", data)[1:]
