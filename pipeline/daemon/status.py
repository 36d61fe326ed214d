"""The HTTP server: the status page, the metrics, the live view and the trigger."""

import json
import re
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import parse_qsl

from pipeline.config.model import StatusConfig
from pipeline.core import system
from pipeline.core.errors import PipelineError, explained, reason
from pipeline.core.logs import Log
from pipeline.daemon import guards, health, metrics, views
from pipeline.daemon.guards import RefusedError
from pipeline.engine.stream import Stream

Reply = tuple[HTTPStatus, str, bytes]

MOST_VIEWERS = 8  # of /live.mjpeg

_MOST_CLIENTS = 32  # beside those
_VIEWER_BUFFER = 64 << 10  # bytes; with more, a slow viewer would see old pictures
_MOST_BODY = 1 << 20  # bytes
_PICTURES = ("/snapshot.jpg", "/live.mjpeg")
_TEXT, _JSON = "text/plain; charset=utf-8", "application/json"
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/status.css": ("status.css", "text/css; charset=utf-8"),
    "/status.js": ("status.js", "text/javascript; charset=utf-8"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class StatusServer(socketserver.ThreadingTCPServer):
    allow_reuse_address, daemon_threads = system.REUSES_ADDRESSES, True
    request_queue_size = 32

    def __init__(self, config: StatusConfig, streams: Callable[[], Mapping[str, Stream]]) -> None:
        self.config, self.streams, self._log = config, streams, Log()
        self._clients: list[socket.socket] = []  # the oldest first
        self._viewers: set[socket.socket] = set()
        self._clients_lock = threading.Lock()
        self._is_closing = False
        host, port = config.listen
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with explained(f"listen on {host}:{port}"):
            super().__init__((host, port), _Handler)
        shown = f"[{host}]" if ":" in host else host
        self._log.info("status page at http://%s:%d/", shown, self.server_address[1])
        self._thread = threading.Thread(target=self._accept, name="status", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._is_closing = True
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # wakes the thread, which never polls
        self._thread.join(0.2)
        with self._clients_lock:
            for viewer in self._viewers:
                with suppress(OSError):
                    viewer.shutdown(socket.SHUT_RDWR)
        self.server_close()

    def _accept(self) -> None:
        while not self._is_closing:
            self.handle_request()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """An answer takes a moment, so a client that has outstayed so many others is idle."""
        with self._clients_lock:
            self._clients.append(request)
            if len(self._clients) > _MOST_CLIENTS:
                with suppress(OSError):
                    self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        return True

    def seat(self, request: socket.socket) -> None:
        """Let a client stay for as long as it likes. Raises RefusedError if too many do."""
        with self._clients_lock, suppress(ValueError):
            if len(self._viewers) >= MOST_VIEWERS or self._is_closing:
                raise RefusedError(
                    HTTPStatus.SERVICE_UNAVAILABLE, f"there are {MOST_VIEWERS} viewers already"
                )
            self._viewers.add(request)
            self._clients.remove(request)

    def shutdown_request(self, request: Any) -> None:
        with self._clients_lock, suppress(ValueError):
            self._viewers.discard(request)
            self._clients.remove(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if (error := sys.exception()) and not isinstance(error, OSError):  # not a client that left
            self._log.warning("the status page failed: %s", reason(error))


class _Handler(BaseHTTPRequestHandler):
    server: StatusServer
    server_version, sys_version = "scaler-pipe", ""
    timeout = 5

    def do_GET(self) -> None:
        path, _, text = self.path.partition("?")
        query, config = dict(parse_qsl(text)), self.server.config
        is_picture = path in _PICTURES
        self._more = guards.sharing(self.headers, config) if is_picture else {}
        try:
            # An img element can send no header.
            guards.admit(self.headers, config, query.get("token") if is_picture else None)
            if is_picture:
                self._show(path, query)
            else:
                self._reply(*self._route(path, query))
        except RefusedError as refusal:
            self._reply(refusal.status, _TEXT, f"{refusal.why}\n".encode())

    do_HEAD = do_GET  # noqa: N815

    def do_POST(self) -> None:
        path, _, text = self.path.partition("?")
        self._more = {}
        try:
            self._discard_body()
            guards.admit(self.headers, self.server.config)
            if path != "/trigger":
                raise RefusedError(HTTPStatus.NOT_IMPLEMENTED, "only /trigger takes a POST")
            guards.refuse_other_pages(self.headers)
            stream = guards.stream_named(dict(parse_qsl(text)), self.server.streams())
            stream.trigger()
            self._reply(HTTPStatus.OK, _JSON, json.dumps({"stream": stream.job.name}).encode())
        except PipelineError as error:
            self._reply(HTTPStatus.CONFLICT, _TEXT, f"{error}\n".encode())
        except RefusedError as refusal:
            self._reply(refusal.status, _TEXT, f"{refusal.why}\n".encode())

    def _discard_body(self) -> None:
        """A doorbell may send one. If it were left unread, closing could cost the reply."""
        length = self.headers.get("Content-Length", "")
        self.rfile.read(min(int(length), _MOST_BODY) if re.fullmatch("[0-9]{1,18}", length) else 0)

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _reply(self, status: HTTPStatus, kind: str, body: bytes | None) -> None:
        """Without a body, it sends only the headers of one that has no end."""
        self.send_response(status)
        headers = _HEADERS | self._more | {"Content-Type": kind}
        if body is not None:
            headers["Content-Length"] = str(len(body))
        if status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="scaler-pipe", charset="UTF-8"'
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        if body and self.command != "HEAD":
            self.wfile.write(body)

    def _show(self, path: str, query: dict[str, str]) -> None:
        from pipeline.daemon.live import BOUNDARY, Request, Viewer

        server, link = self.server, self.connection
        viewer = Viewer(Request.parse(query, server.streams()), server.streams)
        if path == "/snapshot.jpg":
            self._reply(HTTPStatus.OK, "image/jpeg", viewer.snapshot())
            return
        server.seat(link)
        parts = viewer.parts(viewer.snapshot())
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _VIEWER_BUFFER)
        self._reply(HTTPStatus.OK, f"multipart/x-mixed-replace; boundary={BOUNDARY}", None)
        with suppress(RefusedError):
            for part in parts if self.command == "GET" else ():
                if _has_left(link):
                    return
                guards.admit(self.headers, server.config, query.get("token"))  # after a reload
                link.sendall(part)

    def _route(self, path: str, query: dict[str, str]) -> Reply:
        streams = self.server.streams()
        if path in _FILES:
            name, kind = _FILES[path]
            return (
                HTTPStatus.OK,
                kind,
                (resources.files("pipeline.daemon") / "page" / name).read_bytes(),
            )
        if path == "/trigger":
            self._more = {"Allow": "POST"}
            raise RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, "a trigger has to be a POST")
        if path == "/metrics":
            return HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.exposition(streams)
        if path == "/healthz":
            states = {name: health.state_of(stream) for name, stream in streams.items()}
            is_well = states and set(states.values()) <= {"running", "done"}
            status = HTTPStatus.OK if is_well else HTTPStatus.SERVICE_UNAVAILABLE
            return status, _JSON, json.dumps(states).encode()
        if path == "/status.json":
            return HTTPStatus.OK, _JSON, json.dumps(views.overview(streams)).encode()
        if path == "/thumbnail.jpg":
            from pipeline.daemon.pictures import thumbnail

            with suppress(RefusedError):  # whatever is amiss, this route answers 404
                if jpeg := thumbnail(guards.stream_named(query, streams)):
                    return HTTPStatus.OK, "image/jpeg", jpeg
        return HTTPStatus.NOT_FOUND, _TEXT, b"not found\n"


def _has_left(link: socket.socket) -> bool:
    timeout = link.gettimeout()
    link.setblocking(False)
    try:
        return not link.recv(4096)
    except BlockingIOError:
        return False
    finally:
        link.settimeout(timeout)
