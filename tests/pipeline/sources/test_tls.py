"""Certificates are treated alike on every FFmpeg, whose own default has changed."""

import functools
import http.server
import re
import select
import socket
import socketserver
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from pipeline import ConfigError, PipelineError
from tests.pipeline.daemon.support import Camera
from tests.pipeline.support import collect, ffmpeg
from tests.support import tool


def certify(name, host="IP:127.0.0.1"):
    """A self-signed certificate, and a server's context that shows it."""
    key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", "key")
    names = ("-subj", f"/CN={name}", "-addext", f"subjectAltName={host}")
    words = [tool("openssl"), "req", "-x509", *key, *names, "-out", f"{name}.pem"]
    subprocess.run(words, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(f"{name}.pem", "key")
    return context


class Files(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        data = Path(self.path[1:]).read_bytes()
        first, last = re.findall(r"(\d+)-(\d*)", self.headers.get("Range", "0-"))[0]
        part = data[int(first) : int(last or len(data)) + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{int(first) + len(part) - 1}/{len(data)}")
        self.send_header("Content-Length", len(part))
        self.end_headers()
        self.wfile.write(part)


@contextmanager
def serving(handler, context=None):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads, server.handle_error = True, lambda *_: None
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextmanager
def https(context, name, layout=()):
    video = ("-f", "lavfi", "-i", "testsrc2=64x48", "-frames", 50, "-c:v", "libx264", "-g", 10)
    segments = ("-hls_time", 0.4, "-hls_list_size", 0) * name.endswith("m3u8")
    ffmpeg(*video, *segments, *layout, name)
    with serving(Files, context) as port:
        yield f"https://127.0.0.1:{port}/{name}"


@contextmanager
def redirected(context):
    class Redirect(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(302)
            self.send_header("Location", url)
            self.end_headers()

    with https(context, "clip.mkv") as url, serving(Redirect) as port:
        yield f"http://127.0.0.1:{port}/clip.mkv"


@contextmanager
def rtsps(context):
    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", camera.port)) as plain, suppress(OSError):
                other = {plain: self.request, self.request: plain}
                while ready := select.select(other, [], [], 30)[0]:
                    if not (data := ready[0].recv(1 << 16)):
                        return
                    other[ready[0]].sendall(data)

    camera = Camera()
    try:
        camera.start()
        with serving(Relay, context) as port:
            yield f"rtsps://127.0.0.1:{port}/cam"
    finally:
        camera.kill()


SERVERS = {
    "https": functools.partial(https, name="clip.mkv"),
    "hls": functools.partial(https, name="list.m3u8"),
    "rtsps": rtsps,
}


def read(url, **keys):
    return len(collect({"path": url, "live": False, "frames": 25, **keys}))


@pytest.mark.parametrize("kind", SERVERS)
def test_a_certificate_is_checked_only_when_asked(kind, caplog, monkeypatch):
    certify("stranger")
    with SERVERS[kind](certify("camera")) as url:
        assert read(url, verify_tls=False) == read(url, verify_tls="camera.pem") == 25
        assert "certificate" not in caplog.text
        assert read(url) == 25
        assert caplog.text.count("is not checked; set source.verify_tls") == 1
        monkeypatch.setenv("SSL_CERT_FILE", "stranger.pem")
        for trust in (True, "stranger.pem"):
            with pytest.raises(PipelineError, match=r"certificate is refused: self.signed"):
                read(url, verify_tls=trust)
        monkeypatch.setenv("SSL_CERT_FILE", "camera.pem")
        assert read(url, verify_tls=True) == 25


@pytest.mark.parametrize("kind", SERVERS)
def test_a_trusted_certificate_for_another_name_is_refused(kind):
    with (
        SERVERS[kind](certify("camera", "DNS:camera.invalid")) as url,
        pytest.raises(PipelineError, match="certificate is refused: IP address mismatch"),
    ):
        read(url, verify_tls="camera.pem")


def test_the_choice_holds_after_a_redirect():
    certify("stranger")
    with redirected(certify("camera")) as url:
        assert read(url) == read(url, verify_tls="camera.pem") == 25
        with pytest.raises(PipelineError, match="certificate"):
            read(url, verify_tls="stranger.pem")


def test_the_choice_holds_for_segments_on_another_server():
    trusted = certify("camera")
    with https(certify("stranger"), "far.m3u8") as far, https(trusted, "near.m3u8") as near:
        segments = far.removesuffix(".m3u8")
        Path("near.m3u8").write_text(Path("far.m3u8").read_text().replace("far", segments))
        assert read(near, verify_tls=False) == 25
        with pytest.raises(PipelineError, match="certificate"):
            read(near, verify_tls="camera.pem")


@pytest.mark.parametrize("verify", [False, "camera.pem"])
@pytest.mark.parametrize(
    "layout",
    [("-hls_key_info_file", "info"), ("-hls_flags", "single_file"), ("-hls_segment_type", "fmp4")],
)
def test_playlists_of_every_layout(layout, verify):
    Path("aes").write_bytes(bytes(range(16)))
    Path("info").write_text("aes\naes\n")
    with https(certify("camera"), "list.m3u8", layout) as url:
        assert read(url, verify_tls=verify, frames=None) == 50


@pytest.mark.parametrize("verify", [False, "camera.pem"])
def test_playlists_that_move_set_cookies_have_no_name_or_lack_a_segment(verify, caplog):
    class Origin(Files):
        def do_GET(self):
            kind, name = self.path[1:].split("/")
            is_segment = name.endswith(".ts")
            self.path = f"/{name}" if is_segment else "/list.m3u8"
            if kind == "moved" and not is_segment:
                self.send_response(302)
                self.send_header("Location", "/cookie/list.m3u8")
                self.end_headers()
            elif is_segment and (kind == "moved" or (kind, name) == ("gap", "list2.ts")):
                self.send_error(404)
            elif is_segment and kind == "cookie" and "key=1" not in self.headers.get("Cookie", ""):
                self.send_error(403)
            else:
                super().do_GET()

        def end_headers(self):
            if self.path.endswith("m3u8"):
                self.send_header("Set-Cookie", "key=1; path=/")
            super().end_headers()

    with https(context := certify("camera"), "list.m3u8"), serving(Origin, context) as port:
        for path in ("moved/list.m3u8", "cookie/list.m3u8", "plain/play", "gap/list.m3u8"):
            count = read(f"https://127.0.0.1:{port}/{path}", verify_tls=verify, frames=None)
            assert count == (40 if "gap" in path else 50), path


def test_a_playlist_cannot_name_a_local_file():
    with https(certify("camera"), "list.m3u8") as url:
        playlist = Path("list.m3u8")
        playlist.write_text(playlist.read_text().replace("\nlist", f"\nfile://{Path.cwd()}/list"))
        with pytest.raises(PipelineError):
            read(url, verify_tls="camera.pem")


def test_ffmpegs_own_options_still_enforce_it(caplog):
    with https(certify("camera"), "clip.mkv") as url:
        assert read(url, options={"tls_verify": 1, "ca_file": "camera.pem"}) == 25
        with pytest.raises(PipelineError):
            read(url, options={"tls_verify": 1})
    assert "not checked" not in caplog.text


def test_a_missing_file_of_authorities_is_named():
    with pytest.raises(ConfigError, match=r"there is no file absent\.pem"):
        read("https://127.0.0.1:1/clip.mkv", verify_tls="absent.pem")
