import base64
import json
import os
import shutil
import socket
import threading
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from pipeline import Pipeline
from scaler import Scaler
from tests.pipeline.daemon.support import fetch
from tests.pipeline.support import free_port, until
from tests.pipeline.wire.support import CAMERA
from tests.support import tool

HOSTILE = '<img src=x onerror="document.title=1">\\"{}'


@pytest.fixture
def serve():
    started = []

    def launch(**status):
        outputs = {"file": os.devnull, "name": HOSTILE, "max_fps": 15}
        streams = {
            HOSTILE: {"source": CAMERA, "outputs": outputs},
            "gone": {"source": {"path": "<b>absent.y4m", "live": True}, "outputs": outputs},
        }
        running = Pipeline(
            {"streams": streams, "status": {"listen": (port := free_port()), **status}}
        )
        started.append(running.start())
        until(lambda: running.summary().frames > 5)
        return port

    yield launch
    for running in started:
        running.stop()


def test_a_slow_output_makes_its_stream_degraded_with_the_cause_and_a_disk_is_shown():
    def view():
        return json.loads(fetch(port, "/status.json").body)["streams"][0]

    gate, port = threading.Event(), free_port()
    outputs = [{"file": "rec/cam.y4m", "segment": 9}, {"callback": lambda _: gate.wait(30)}]
    with Pipeline({"source": CAMERA, "outputs": outputs, "status": port}):
        until(lambda: view()["outputs"][1]["dropped"])
        gate.set()
        until(lambda: view()["outputs"][1]["frames"] > 10)
        found, metrics = view(), fetch(port, "/metrics").body.decode()
        assert fetch(port, "/healthz").status == 503
    assert found["state"] == "degraded"
    assert found["cause"].startswith("callback: frames are lost (slow_output)")
    disks = [output["disk"] for output in found["outputs"]]
    assert (disks[0]["size_bytes"], disks[1]) == (shutil.disk_usage(".").total, None)
    assert 'scaler_pipe_disk_free_bytes{output="rec/cam.y4m",stream="main"}' in metrics


def test_metrics(serve):
    port = serve()

    def samples():
        families = text_string_to_metric_families(fetch(port, "/metrics").body.decode())
        return [sample for family in families for sample in family.samples]

    def values(name, **labels):
        return [
            s.value
            for s in found
            if s.name == f"scaler_pipe_{name}" and labels.items() <= s.labels.items()
        ]

    found = until(
        lambda: (now := samples()) and any("reconnects" in s.name and s.value for s in now) and now
    )
    assert values("frames_read_total", stream=HOSTILE)[0] > 5
    assert values("frames_written_total", output=HOSTILE)[0] > 1
    assert values("frames_skipped_total", stream=HOSTILE)[0] > 1
    assert values("frames_dropped_total", reason="slow_stream") == [0, 0]
    assert values("stream_state", stream="gone", state="reconnecting") == [1]
    buckets = values("stage_seconds_bucket", stream=HOSTILE, stage="scale")
    assert buckets == sorted(buckets)
    assert [buckets[-1]] == values("stage_seconds_count", stream=HOSTILE, stage="scale") != [0]


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("[::1]", 200),
        ("board.lan", 200),
        ("evil.example", 403),
        ("10.0.0.1", 403),
        ("[", 403),
        ("", 403),
    ],
)
def test_the_host_header_is_checked(serve, host, status):
    assert fetch(serve(hosts="board.lan"), "/status.json", Host=host).status == status


def test_a_token_guards_every_route(serve):
    port = serve(token="open sesame")
    basic = "Basic " + base64.b64encode(b"anyone:open sesame").decode()
    for path in ("/", "/metrics", "/healthz", "/status.json", "/thumbnail.jpg", "/absent"):
        for wrong in ("", "Bearer open", "Basic ???", "Bearer é"):
            assert fetch(port, path, Authorization=wrong).status == 401
    for right in ("Bearer open sesame", basic):
        assert fetch(port, "/metrics", Authorization=right).status == 200
    assert fetch(port, "/", Authorization=basic, Host="evil.example").status == 403


def test_it_is_read_only_and_serves_no_other_file(serve):
    port = serve()
    assert fetch(port, "/", "POST").status == 501
    assert fetch(port, "/../status.py").status == 404
    assert fetch(port, "/thumbnail.jpg?stream=gone").status == 404


def test_a_silent_client_holds_up_nobody(serve):
    with socket.create_connection(("127.0.0.1", port := serve())):
        assert fetch(port, "/healthz").body.endswith(b'"gone": "reconnecting"}')


def test_many_idle_clients_and_a_check_without_a_host(serve):
    address = "127.0.0.1", serve()
    with ExitStack() as idle:
        for _ in range(100):
            idle.enter_context(socket.create_connection(address))
        with socket.create_connection(address, 30) as check:
            check.sendall(b"GET /status.json HTTP/1.0\r\n\r\n")
            assert check.recv(15) == b"HTTP/1.0 200 OK"


def test_no_thumbnail_is_made_while_nobody_looks(serve, monkeypatch):
    sizes, scale = set(), Scaler.scale
    monkeypatch.setattr(Scaler, "scale", lambda *a, **k: sizes.add(a[0].size) or scale(*a, **k))
    fetch(serve(), "/metrics")
    assert sizes == {(32, 24)}


def test_the_page_in_chromium(serve):
    executable, port = tool("chromium"), serve(token="sesame")
    with sync_playwright() as playwright:
        no_network = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=executable, args=no_network)
        page = browser.new_page(http_credentials={"username": "", "password": "sesame"})
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda entry: errors.append(entry.text))
        page.goto(f"http://127.0.0.1:{port}/")

        good, gone = page.locator("article").nth(0), page.locator("article").nth(1)
        expect(good.locator("h2")).to_have_text(HOSTILE, timeout=30_000)
        expect(good.locator("h3")).to_have_text(HOSTILE)
        expect(good.locator(".state")).to_have_text("running")
        expect(good.locator(".rate")).to_contain_text("fps")
        expect(good.locator("img")).to_have_js_property("naturalWidth", 384, timeout=30_000)
        expect(gone.locator("> .error")).to_contain_text("cannot read <b>absent.y4m: No such file")
        shown = good.locator("img").get_attribute("src")
        expect(good.locator("img")).not_to_have_attribute("src", shown, timeout=30_000)
        assert good.locator("path.scale").evaluate("path => path.getBBox().height") > 0
        assert (page.title(), page.locator("b").count(), errors) == ("scaler-pipe", 0, [])
        assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requests)
        browser.close()


def test_the_metrics_agree_with_the_health_check():
    outputs, port = [{"file": "/dev/full"}, {"file": os.devnull}], free_port()
    running = Pipeline({"source": CAMERA, "outputs": outputs, "status": port}).start()
    try:
        until(lambda: b"degraded" in fetch(port, "/healthz").body)
        metrics = fetch(port, "/metrics").body.decode()
    finally:
        running.stop()
    assert 'stream_state{state="degraded",stream="main"} 1.0' in metrics
    assert 'stream_state{state="running",stream="main"} 0.0' in metrics
