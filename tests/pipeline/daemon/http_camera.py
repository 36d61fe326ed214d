"""http_camera.py PORT [WIDTH HEIGHT]: on loopback, at 10 fps, the kinds of camera that speak HTTP.

Any other path is a file of the working folder.
"""

import http.server
import io
import itertools
import sys
import time
from contextlib import suppress

from PIL import Image

port, *size = map(int, sys.argv[1:])
file = io.BytesIO()
Image.effect_noise(size or (160, 120), 50).convert("RGB").save(file, "JPEG", subsampling="4:2:2")
JPEG = file.getvalue()
PART = b"--edge\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%s\r\n" % (len(JPEG), JPEG)


class Camera(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        with suppress(OSError):
            if self.path == "/multipart":
                self.stream("multipart/x-mixed-replace;boundary=edge", PART)
            elif self.path in ("/bare.mjpeg", "/bare"):
                self.stream("application/octet-stream", JPEG)
            elif self.path in ("/snapshot.jpg", "/capture?unsized"):
                self.begin("image/jpeg", None if "unsized" in self.path else len(JPEG))
                self.wfile.write(JPEG)
            else:
                super().do_GET()

    def guess_type(self, path):
        return "application/vnd.apple.mpegurl" if path.endswith("nameless") else "video/mp2t"

    def begin(self, kind, length=None):
        self.send_response(200)
        self.send_header("Content-Type", kind)
        if length:
            self.send_header("Content-Length", length)
        self.end_headers()

    def stream(self, kind, frame):
        self.begin(kind)
        for due in itertools.count(time.monotonic(), 0.1):
            time.sleep(max(due - time.monotonic(), 0))
            self.wfile.write(frame)


with http.server.ThreadingHTTPServer(("127.0.0.1", port), Camera) as server:
    print("listening", file=sys.stderr, flush=True)
    server.serve_forever()
