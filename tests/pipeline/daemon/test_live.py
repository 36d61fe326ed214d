"""/snapshot.jpg and /live.mjpeg."""

import http.client
import os
import socket
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from pipeline import ConfigError, Pipeline
from pipeline.config import load_config
from pipeline.daemon import pictures
from pipeline.daemon.status import MOST_VIEWERS
from pipeline.engine.outputs import Outputs
from tests.pipeline.daemon.support import fetch
from tests.pipeline.support import PATIENCE, collect, encode, ffmpeg, free_port, until
from tests.pipeline.wire.support import CAMERA
from tests.support import tool

COPY = {"file": os.devnull, "container": "ts", "codec": "copy"}


@contextmanager
def serving(source=CAMERA, outputs=None, **status):
    config = {"source": source, "outputs": outputs or {"file": os.devnull}}
    with Pipeline(config | {"status": {"listen": (port := free_port()), **status}}) as running:
        until(lambda: running.summary().frames > 2)
        yield port, running


@contextmanager
def watching(port, query=""):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", f"/live.mjpeg?{query}")
        with connection.getresponse() as response:
            yield response


def next_part(response):
    while not (line := response.readline()).startswith(b"Content-Length"):
        assert line
    response.readline()
    return rgb(response.read(int(line.split()[1])))


def rgb(jpeg):
    return np.asarray(Image.open(BytesIO(jpeg)).convert("RGB"), int)


def counting_clip(*options):
    """Each frame is flat, and a level brighter than the last."""
    frames = "color=s=64x48,geq=lum=20+N:cb=128:cr=128"
    ffmpeg("-f", "lavfi", "-i", frames, "-frames", 210, "-qp", 1, *options, "in.mp4")
    return {"path": "in.mp4", "live": True}


def number_in(picture):
    return picture.mean() * 219 / 255 + 16 - 20


@pytest.mark.parametrize(
    "outputs",
    [COPY, {"file": os.devnull}, {"file": os.devnull, "max_fps": 0.1}],
    ids=["copied", "decoded", "thinned"],
)
def test_a_snapshot_is_the_newest_picture_though_the_keyframe_is_old(outputs):
    with serving(counting_clip("-g", 999, "-sc_threshold", 0), outputs) as (port, running):
        stream = running._streams["main"]
        until(lambda: stream.control.group.newest.time > 1.5)
        before, picture = (
            stream.control.group.newest.time * 25,
            rgb(fetch(port, "/snapshot.jpg").body),
        )
    assert picture.shape == (48, 64, 3)
    assert number_in(picture) > before - 15


def test_a_live_view_of_a_copy_follows_it_through_open_groups():
    source = counting_clip("-g", 8, "-x264-params", "open-gop=1:b-adapt=0")
    with serving(source, COPY) as (port, _), watching(port, "width=32&fps=25") as response:
        assert response.headers["Content-Type"].startswith("multipart/x-mixed-replace")
        shown = [next_part(response) for _ in range(25)]
    numbers = list(map(number_in, shown))
    assert {picture.shape for picture in shown} == {(24, 32, 3)}
    assert numbers == sorted(numbers)
    assert numbers[-1] > numbers[0] + 15
    assert max(picture.std() for picture in shown) < 1


@pytest.mark.parametrize("outputs", [COPY | {"container": "mkv"}, None], ids=["copied", "decoded"])
def test_a_picture_is_upright_square_and_tone_mapped(outputs):
    tags = ("-color_trc", "smpte2084", "-color_primaries", "bt2020", "-colorspace", "bt2020nc")
    encode("in.mp4", "-vf", "loop=-1:1,setsar=2", "-pix_fmt", "yuv420p10le", *tags, frames=200)
    source = {"path": "in.mp4", "rotate": 90}
    (message,) = collect(source | {"frames": 1}, size="24x64", format="rgb24")
    with serving(source | {"live": True}, outputs) as (port, _):
        picture = rgb(fetch(port, "/snapshot.jpg?width=999").body)
    assert picture.shape == (64, 24, 3)
    assert np.abs((picture - message.frame.planes[0]) @ (0.3, 0.59, 0.11)).mean() < 10


def test_nothing_is_kept_or_made_once_nobody_watches(monkeypatch):
    made, jpeg = [], pictures._jpeg
    monkeypatch.setattr(pictures, "_jpeg", lambda *a, **k: made.append(1) or jpeg(*a, **k))
    with serving(counting_clip(), COPY) as (port, _):
        assert made == []
        with watching(port) as response:
            next_part(response)
        until(lambda: not pictures._in_use)
    assert made


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/snapshot.jpg?stream=up", 200),
        ("/snapshot.jpg?stream=down", 503),
        ("/live.mjpeg?stream=down", 503),
        ("/snapshot.jpg?stream=other", 404),
        ("/snapshot.jpg", 400),
        *(
            (f"/live.mjpeg?stream=up&{bad}", 400)
            for bad in ("width=0", "width=x", "fps=nan", "fps=1e9")
        ),
    ],
)
def test_statuses(path, status):
    sources = {"up": CAMERA, "down": {"path": "absent.y4m", "live": True}}
    streams = {
        name: {"source": source, "outputs": {"file": os.devnull}}
        for name, source in sources.items()
    }
    with Pipeline({"streams": streams, "status": (port := free_port())}) as running:
        until(lambda: running.summary().frames)
        assert fetch(port, path).status == status


@pytest.mark.parametrize("outputs", [COPY, {"file": os.devnull}], ids=["copied", "decoded"])
def test_a_stream_has_a_picture_as_soon_as_it_has_a_frame(outputs, monkeypatch):
    is_counted, count = threading.Event(), Outputs._count_frame

    def count_and_stall(*arguments):
        count(*arguments)
        if not is_counted.is_set():
            is_counted.set()
            time.sleep(0.3)

    monkeypatch.setattr(Outputs, "_count_frame", count_and_stall)
    with Pipeline({"source": counting_clip(), "outputs": outputs, "status": (port := free_port())}):
        assert is_counted.wait(PATIENCE)
        assert fetch(port, "/snapshot.jpg").status == 200


def test_viewers_are_bounded_and_those_who_do_not_read_affect_nobody():
    threads = threading.active_count()
    with serving(CAMERA | {"size": "640x360"}) as (port, running), ExitStack() as stack:
        responses = [stack.enter_context(watching(port, "fps=30")) for _ in range(MOST_VIEWERS + 1)]
        assert [response.status for response in responses] == [200] * MOST_VIEWERS + [503]
        for _ in range(40):  # as many others as would push an idle client out
            stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        assert all(next_part(responses[0]).shape == (360, 640, 3) for _ in range(30))
        assert fetch(port, "/snapshot.jpg").status == 200
        assert not running.summary().streams["main"].outputs[os.devnull].dropped
    until(lambda: threading.active_count() <= threads)


def test_it_is_behind_the_pages_guards():
    with serving(token="sesame") as (port, running):
        assert (
            fetch(port, "/snapshot.jpg").status == fetch(port, "/live.mjpeg?token=x").status == 401
        )
        assert fetch(port, "/snapshot.jpg?token=sesame", Host="evil.example").status == 403
        assert fetch(port, "/status.json?token=sesame").status == 401
        with watching(port, "token=sesame") as response:
            next_part(response)
            running.reload(
                {
                    "source": CAMERA,
                    "outputs": {"file": os.devnull},
                    "status": {"listen": port, "token": "another"},
                }
            )
            assert response.read().endswith(b"--frame\r\n")


@pytest.mark.parametrize("origin", ["*", "dashboard", "http://a/b", "http://a\r\nX: y", "null"])
def test_an_origin_is_a_scheme_a_host_and_a_port(origin):
    with pytest.raises(ConfigError, match="origin"):
        load_config(
            {"source": CAMERA, "outputs": {"file": "a.yuv"}, "status": {"origins": [origin]}}
        )


def test_only_a_named_dashboard_shows_it_in_chromium():
    executable, ports = tool("chromium"), (free_port(), free_port())
    with ExitStack() as stack:
        status = {"token": "sesame", "origins": [f"http://127.0.0.1:{ports[0]}/"]}
        port, _ = stack.enter_context(serving(CAMERA | {"size": "320x240"}, **status))
        images = (
            f'<img src="http://127.0.0.1:{port}/{route}?token=sesame&width=160">'
            for route in ("live.mjpeg", "snapshot.jpg")
        )
        Path("index.html").write_text("".join(images))
        for each in ports:
            site = stack.enter_context(
                ThreadingHTTPServer(
                    ("127.0.0.1", each), partial(SimpleHTTPRequestHandler, directory=".")
                )
            )
            threading.Thread(target=site.serve_forever).start()
            stack.callback(site.shutdown)
        no_network = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = stack.enter_context(sync_playwright()).chromium.launch(
            executable_path=executable, args=no_network
        )
        stack.callback(browser.close)
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{ports[0]}/", wait_until="domcontentloaded")
        for image in page.locator("img").all():
            expect(image).to_have_js_property("naturalWidth", 160, timeout=30_000)
        first = page.locator("img").first.screenshot()
        until(lambda: page.locator("img").first.screenshot() != first, "the picture to move")
        page.goto(f"http://127.0.0.1:{ports[1]}/")
        assert (
            page.evaluate("[...document.images].map(i => [i.complete, i.naturalWidth])")
            == [[True, 0]] * 2
        )
