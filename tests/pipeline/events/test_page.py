"""POST /trigger, and events and shapes on the status page."""

import os
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from pipeline import Pipeline
from tests.pipeline.daemon.support import fetch, overview
from tests.pipeline.support import free_port, until
from tests.support import tool

TOKEN = {"Authorization": "Bearer sesame"}


@pytest.fixture
def serve():
    def start(**status):
        source = {"pattern": "bars", "size": "160x120", "live": True}
        output = {"file": "<b>e.mp4", "when": "trigger", "before": 0, "after": 0.2}
        gate = {"source": source | {"mask": [[40, 30, 40, 30]]}, "outputs": output}
        plain = {"source": source, "outputs": {"file": os.devnull}}
        plain["motion"] = {"ignore": [[[0, 0], [160, 0], [0, 120]]]}
        config = {"streams": {"gate": gate, "plain": plain}}
        started.append(
            Pipeline(config | {"status": {"listen": (port := free_port()), **status}}).start()
        )
        until(lambda: all(each.frames for each in started[0].summary().streams.values()))
        return port, started[0]._streams["gate"]

    started = []
    yield start
    for each in started:
        each.stop()


def test_a_trigger_reaches_the_log_the_metrics_and_the_status(serve, caplog):
    port, _ = serve()
    assert fetch(port, "/trigger?stream=gate", "POST").status == 200
    assert b'scaler_pipe_event_in_progress{stream="gate"} 1.0' in fetch(port, "/metrics").body
    assert overview(port)["gate"]["event"]["kind"] == "trigger"
    until(lambda: overview(port)["gate"]["events"])
    (file,) = overview(port)["gate"]["recent_events"][0]["files"]
    assert Path(file).stat().st_size
    assert f"is in {file}" in caplog.text
    assert (
        b'scaler_pipe_events_total{kind="trigger",stream="gate"} 1.0'
        in fetch(port, "/metrics").body
    )


@pytest.mark.parametrize(
    ("path", "method", "headers", "status"),
    [
        ("/trigger?stream=gate", "POST", {}, 401),
        ("/trigger?stream=gate&token=sesame", "POST", {}, 401),
        ("/trigger?stream=gate", "GET", TOKEN, 405),
        ("/trigger?stream=gate", "POST", TOKEN | {"Host": "elsewhere.example"}, 403),
        ("/trigger?stream=gate", "POST", TOKEN | {"Origin": "http://127.0.0.1:1"}, 403),
        ("/trigger?stream=gate", "POST", TOKEN | {"Origin": "null"}, 403),
        ("/trigger?stream=gate", "POST", TOKEN | {"Sec-Fetch-Site": "same-site"}, 403),
        ("/trigger", "POST", TOKEN, 400),
        ("/trigger?stream=none", "POST", TOKEN, 404),
        ("/trigger?stream=plain", "POST", TOKEN, 409),
        ("/metrics?stream=gate", "POST", TOKEN, 501),
    ],
)
def test_what_starts_no_event(path, method, headers, status, serve):
    port, stream = serve(token="sesame", origins="http://127.0.0.1:1")
    assert (fetch(port, path, method, **headers).status, stream.events.current) == (status, None)


def test_a_doorbell_may_send_a_body(serve):
    port, _ = serve()
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as reply:
        link.sendall(
            b"POST /trigger?stream=gate HTTP/1.0\r\nContent-Length: 99999\r\n\r\n" + bytes(99999)
        )
        assert reply.read().startswith(b"HTTP/1.0 200")


def test_the_page_in_chromium(serve):
    executable, (port, stream) = tool("chromium"), serve()
    Path("index.html").write_text("<p>Another origin")
    other = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory="."))
    threading.Thread(target=other.serve_forever, daemon=True).start()
    route = f"http://127.0.0.1:{port}/trigger?stream=gate"
    fire = f"fetch('{route}', {{method: 'POST', mode: 'no-cors'}}).then(r => r.status, () => 0)"
    with other, sync_playwright() as playwright:
        no_network = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=executable, args=no_network)
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        page.evaluate(fire)
        other.shutdown()
        assert (stream.events.current, stream.stats.events.total()) == (None, 0)

        page.goto(f"http://127.0.0.1:{port}/")
        assert page.evaluate(fire) == 200
        gate, plain = page.locator("article").nth(0), page.locator("article").nth(1)
        expect(gate.locator(".events li")).to_contain_text("<b>e-", timeout=30_000)
        expect(plain.locator(".ignore polygon")).to_have_count(1)
        screen, mask = (gate.locator(name).bounding_box() for name in (".screen", ".mask polygon"))
        assert mask["y"] - screen["y"] == pytest.approx(screen["height"] / 4, abs=4)
        assert mask["width"] == pytest.approx(screen["height"] / 3, abs=8)  # with its line
        page.mouse.move(screen["x"] + screen["width"] / 2, screen["y"] + screen["height"] / 4)
        expect(gate.locator(".pointer")).to_have_text("80, 30 of 160x120")
        assert page.locator("b").count() == 0
        browser.close()
