"""Real RTSP and HTTP cameras, and a client for the status server."""

import functools
import http.client
import json
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path

from tests.pipeline.support import Process, free_port
from tests.support import need

QUICK = {"timeout": "1s", "max_backoff": "200ms"}
SYSTEM_PYTHON = "/usr/bin/python3"


@functools.cache
def has_rtsp_server():
    check = "import gi; gi.require_version('GstRtspServer', '1.0')"
    exists = Path(SYSTEM_PYTHON).exists()
    return (
        exists and not subprocess.run([SYSTEM_PYTHON, "-c", check], capture_output=True).returncode
    )


class Camera:
    def __init__(self):
        need(has_rtsp_server(), "GStreamer's RTSP server")
        self.port, self.process = free_port(), None
        self.url = f"rtsp://127.0.0.1:{self.port}/cam"

    def start(self, size=(160, 120), *password, **options):
        script = Path(__file__).with_name("rtsp_server.py")
        self.process = Process([SYSTEM_PYTHON, script, self.port, *size, *password], **options)
        self.process.says("listening")

    def kill(self):
        if self.process:
            self.process.dispose()
            self.process = None


class HttpCamera(Camera):
    def __init__(self):
        self.port, self.process = free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self, size=(160, 120)):
        script = Path(__file__).with_name("http_camera.py")
        self.process = Process([sys.executable, script, self.port, *size])
        self.process.says("listening")


@contextmanager
def http_camera(send):
    """Answers one request with whatever `send` does."""
    done = threading.Event()

    def serve():
        with listener.accept()[0] as client:
            client.recv(4096)
            client.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
            try:
                while not done.wait(0.01):
                    send(client)
            except OSError:
                return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/video"
        finally:
            done.set()
            thread.join()


def fetch(port, path, method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


def overview(port):
    streams = json.loads(fetch(port, "/status.json").body)["streams"]
    return {stream["name"]: stream for stream in streams}
