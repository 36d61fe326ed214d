"""The read-only HTTP server: /, /status.json, /thumbnail.jpg, /metrics and /healthz."""

import base64
import binascii
import hmac
import ipaddress
import json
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
from urllib.parse import parse_qs, urlsplit

from pipeline.config.model import StatusConfig
from pipeline.core.errors import explained, reason
from pipeline.core.logs import Log
from pipeline.daemon import health, metrics, views
from pipeline.engine.stream import Stream

Reply = tuple[HTTPStatus, str, bytes]

_MOST_CLIENTS = 32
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
    allow_reuse_address = daemon_threads = True
    request_queue_size = 32

    def __init__(self, config: StatusConfig, streams: Callable[[], Mapping[str, Stream]]) -> None:
        self.config, self.streams, self._log = config, streams, Log()
        self._clients: list[socket.socket] = []  # the oldest first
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

    def shutdown_request(self, request: Any) -> None:
        with self._clients_lock, suppress(ValueError):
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
        status, kind, body = self._refusal() or self._route()
        self.send_response(status)
        headers = _HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}
        if status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="scaler-pipe", charset="UTF-8"'
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET  # noqa: N815

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _refusal(self) -> Reply | None:
        config = self.server.config
        # A browser always names the host. A load balancer's check may not.
        if "Host" in self.headers and not _is_our_name(self.headers["Host"], config):
            return HTTPStatus.FORBIDDEN, _TEXT, b"unknown Host; add it to status.hosts\n"
        offered = _token_in(self.headers.get("Authorization", ""))
        if config.token and not hmac.compare_digest(offered, config.token.encode()):
            return HTTPStatus.UNAUTHORIZED, _TEXT, b"give the token, as the password or a bearer\n"
        return None

    def _route(self) -> Reply:
        path, _, query = self.path.partition("?")
        streams = self.server.streams()
        if path in _FILES:
            name, kind = _FILES[path]
            return (
                HTTPStatus.OK,
                kind,
                (resources.files("pipeline.daemon") / "page" / name).read_bytes(),
            )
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
            stream = streams.get(parse_qs(query).get("stream", [""])[0])
            if stream and (jpeg := views.thumbnail(stream)):
                return HTTPStatus.OK, "image/jpeg", jpeg
        return HTTPStatus.NOT_FOUND, _TEXT, b"not found\n"


def _is_our_name(header: str, config: StatusConfig) -> bool:
    """A web page can point a name of its own at this machine. It cannot do that with an address."""
    try:
        host = urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return False
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback or bool(config.token)
    machine = socket.gethostname().lower()
    own = (machine, f"{machine}.local") if config.token else ()
    return host in ("localhost", config.listen[0], *config.hosts, *own)


def _token_in(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(binascii.Error, ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.strip().encode("latin-1", "replace") if scheme.lower() == "bearer" else b""
