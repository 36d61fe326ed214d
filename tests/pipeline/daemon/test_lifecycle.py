"""Signals, reloads, systemd, and living inside another program."""

import json
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
import zmq

from pipeline import ConfigError, Pipeline, PipelineError, Subscriber, run
from pipeline.resize.resizer import Resizer
from tests.pipeline.daemon.support import fetch
from tests.pipeline.support import encode, free_port, probe, until, write_clip, write_config
from tests.pipeline.wire.support import CAMERA, STOPPED_READER, config, take
from tests.support import ROOT, tool


def test_sigterm_closes_all_despite_a_stalled_camera_and_stuck_readers(
    camera, start, python, tcp, ipc
):
    camera.start()
    os.mkfifo("unread.yuv")
    big = {"scale": {"size": "720p"}}
    stalled = [{"file": "cam.mp4"}, {"zmq": ipc, "encoding": "shm"}]
    stuck = [
        {"zmq": tcp, "delivery": "lossless", **big},
        {"file": "unread.yuv"},
        {"file": "-", **big},
    ]
    streams = {
        "stalled": {"source": {"path": camera.url, "timeout": "60s"}, "outputs": stalled},
        "stuck": {"source": CAMERA, "outputs": stuck},
    }
    daemon = start(write_config(Path("c.yaml"), {"streams": streams}), stdout=subprocess.PIPE)
    reader = python(STOPPED_READER, tcp)
    reader.says("got one")
    reader.send_signal(signal.SIGSTOP)
    with Subscriber(ipc, timeout=30) as subscriber:
        run_id = take(subscriber, 15)[0].header.run
    camera.process.send_signal(signal.SIGSTOP)
    daemon.terminate()
    daemon.ends(seconds=2)
    assert len(probe("cam.mp4")["times"]) >= 15
    assert not list(Path("/dev/shm").glob(f"*{run_id}*"))


def test_sighup_changes_only_what_changed_and_a_bad_config_is_refused(start, tcp):
    streams = {name: config(CAMERA, tcp) for name in ("same", "changed", "removed")}
    daemon = start(write_config(Path("c.yaml"), {"streams": streams}))

    def reload(settings):
        write_config(Path("c.yaml"), settings)
        daemon.send_signal(signal.SIGHUP)

    def read_until(condition):
        while not condition():
            seen.append(next(subscriber))

    def last(name):
        return next((message for message in reversed(seen) if message.stream == name), None)

    with Subscriber(tcp, timeout=30) as subscriber, socket.create_server(("127.0.0.1", 0)) as taken:
        seen = []
        read_until(lambda: all(map(last, streams)))
        reload({"streams": streams, "scale": {"sise": 1}})
        read_until(lambda: "refused, and the old one runs on: c.yaml:" in daemon.log)
        busy = config(CAMERA, f"tcp://127.0.0.1:{taken.getsockname()[1]}")
        reload({"streams": {"busy": busy}})
        read_until(lambda: "Address already in use" in daemon.log)
        assert len({message.header.run for message in seen}) == 3

        changed = config(CAMERA, tcp, scale={"size": "8x8"})
        reload({"streams": {"same": streams["same"], "changed": changed, "added": streams["same"]}})
        read_until(lambda: last("added") and last("changed").frame.size == (8, 8))
        final = last("removed")
        seen += take(subscriber, 30)
        assert last("removed") is final
    seqs = [message.seq for message in seen if message.stream == "same"]
    assert seqs == list(range(seqs[0], seqs[0] + len(seqs)))
    daemon.terminate()
    daemon.ends()


def test_a_reload_moves_the_status_page_and_the_timing_log(tcp):
    old, new = free_port(), free_port()
    with Pipeline(config(CAMERA, tcp) | {"status": old, "timing": "a.csv"}) as running:
        with pytest.raises(ConfigError, match="takes a restart"):
            running.reload(config(CAMERA, tcp, connect=True))
        running.reload(config(CAMERA, tcp) | {"status": new, "timing": "b.jsonl"})
        assert fetch(new, "/").status == 200
        with pytest.raises(ConnectionRefusedError):
            fetch(old, "/")
        assert until(Path("b.jsonl").read_text)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"file": "b.ts", "scale": {"crop": [0, 0, 640, 480]}}, "reaches outside"),
        ({"file": "b.ts", "options": {"preset": "fastt"}}, "refuses these options"),
        ({"file": "a.y4m", "overwrite": True, "max_fps": 5}, "holds a recording"),
    ],
)
def test_a_reload_that_would_fail_later_or_lose_video_is_refused(change, cause):
    with Pipeline({"source": CAMERA, "outputs": {"file": "a.y4m"}}) as running:
        until(lambda: running.summary().streams["main"].outputs["a.y4m"].frames)
        with pytest.raises(ConfigError, match=cause):
            running.reload({"source": CAMERA, "outputs": change})
        assert running.summary().streams["main"].state == "running"


def test_a_topic_that_a_reload_removes_is_ended(tcp):
    with (
        Pipeline(config(CAMERA, tcp, topic="old")) as running,
        Subscriber(tcp, "old", timeout=30) as old,
    ):
        next(old)
        running.reload(config(CAMERA, tcp, topic="new"))
        assert {message.topic for message in old} <= {"old"}


def test_an_output_that_is_stuck_at_the_stop_has_its_frames_counted():
    gate = threading.Event()
    with Pipeline({"source": CAMERA, "outputs": {"callback": lambda _: gate.wait(30)}}) as running:
        until(lambda: running.summary().frames > 12)
    stream = running.summary().streams["main"]
    gate.set()
    assert stream.frames == sum(stream.outputs["callback"].dropped.values())


@pytest.mark.parametrize("is_abstract", [False, True])
def test_systemd_hears_of_readiness_reloads_life_and_the_stop(start, ipc, is_abstract):
    address = "@" * is_abstract + ipc.removeprefix("ipc://")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address.replace("@", "\0"))
        manager.settimeout(30)

        def next_but_watchdog():
            return next(
                note for note in iter(lambda: manager.recv(999), None) if note != b"WATCHDOG=1"
            )

        settings = {"source": CAMERA, "outputs": {"file": os.devnull}, "log": "json"}
        environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"}
        daemon = start(write_config(Path("c.yaml"), settings), env=environment)
        assert manager.recv(999).startswith(b"READY=1\n")
        assert [manager.recv(999) for _ in range(2)] == [b"WATCHDOG=1"] * 2
        daemon.send_signal(signal.SIGHUP)
        assert next_but_watchdog().startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert next_but_watchdog() == b"READY=1\nSTATUS=reloaded the config"
        daemon.terminate()
        assert next_but_watchdog() == b"STOPPING=1"
    daemon.ends()
    assert {json.loads(line)["level"] for line in daemon.log.splitlines()} == {"info"}


def test_the_unit_passes_systemds_own_checks():
    unit = (ROOT / "configs/scaler-pipe.service").read_text()
    program = "/opt/scaler-pipe/bin/scaler-pipe"
    assert program in unit
    Path("scaler-pipe.service").write_text(unit.replace(program, "/bin/true"))
    analyze = [tool("systemd-analyze"), "verify", "./scaler-pipe.service"]
    verified = subprocess.run(analyze, capture_output=True, text=True)
    assert (verified.returncode, "scaler-pipe.service" in verified.stderr) == (0, False), (
        verified.stderr
    )
    analyze[1:2] = ["security", "--offline=true", "--threshold=20"]
    assert subprocess.run(analyze, capture_output=True).returncode == 0


def test_an_application_keeps_its_signals_logging_and_zeromq_context(tcp, monkeypatch):
    def state():
        handlers = [signal.getsignal(number) for number in signal.valid_signals()]
        loggers = [logging.getLogger(name) for name in (None, "pipeline")]
        return handlers, [(logger.level, logger.handlers[:]) for logger in loggers]

    monkeypatch.setattr(zmq.Context, "instance", None)
    before, frames = state(), []
    outputs = [{"callback": frames.append}, {"zmq": tcp}]
    with Pipeline({"source": CAMERA, "outputs": outputs, "status": free_port()}) as running:
        until(lambda: len(frames) > 3)
        assert state() == before
        assert running.summary().streams["main"].state == "running"
    summary = running.summary()
    assert summary.streams["main"].outputs["callback"].frames == len(frames)
    assert not summary.interrupted


def test_starting_and_stopping_leaks_no_thread_or_descriptor(tcp):
    def cycle():
        outputs = [{"zmq": tcp, "encoding": "shm"}, {"file": "cam.ts", "segment": 1}]
        settings = {"source": CAMERA, "outputs": outputs, "status": free_port(), "timing": "t.csv"}
        with Pipeline(settings), Subscriber(tcp, timeout=30) as subscriber:
            next(subscriber)

    def census():
        return threading.active_count(), psutil.Process().num_fds()

    cycle()
    before = census()
    for _ in range(5):
        cycle()
    assert until(lambda: all(now <= then for now, then in zip(census(), before, strict=True)))


def test_a_live_streams_failed_output_stops_alone_and_is_reported():
    frames = []
    running = Pipeline(
        {"source": CAMERA, "outputs": [{"file": "/dev/full"}, {"callback": frames.append}]}
    )
    running.start()
    until(lambda: len(frames) > 10)
    assert running.stop().streams["main"].outputs["/dev/full"].dropped["failed"] > 5
    with pytest.raises(PipelineError, match="No space left"):
        running.raise_if_failed()


def test_a_reload_restarts_a_failed_output_alone():
    def fail(message):
        calls.append(message.seq)
        raise ValueError

    def settings(size):
        recording = {"file": "a.y4m", "overwrite": True}
        broken = {"source": CAMERA, "outputs": [recording, {"callback": fail}]}
        other = {"source": CAMERA, "scale": {"size": size}, "outputs": {"file": os.devnull}}
        return {"streams": {"broken": broken, "other": other}}

    def outputs(stream):
        return list(running.summary().streams[stream].outputs.values())

    calls = []
    running = Pipeline(settings("8x8")).start()
    try:
        until(lambda: outputs("broken")[0].frames and outputs("broken")[1].error)
        recorded = outputs("broken")[0].frames
        running.reload(settings("16x16"))
        until(lambda: outputs("other")[0].size == (16, 16))
        until(lambda: outputs("broken")[0].frames > recorded and len(calls) == 2)
    finally:
        running.stop()
    assert len(probe("a.y4m")["times"]) == running.summary().streams["broken"].frames


def test_a_change_of_scale_leaves_a_copy_beside_it_alone():
    def settings(size):
        outputs = [{"file": "a.mkv", "codec": "copy"}, {"file": "now.bmp"}]
        return {"source": source, "scale": {"size": size}, "outputs": outputs}

    source = {"path": encode("in.mp4", frames=250), "live": True}
    with Pipeline(settings("8x8")) as running:
        until(Path("a.mkv").exists)
        running.reload(settings("64x64"))
        until(lambda: running.summary().streams["main"].outputs["now.bmp"].frames)
    stream = running.summary().streams["main"]
    assert (stream.outputs["a.mkv"].dropped, stream.outputs["now.bmp"].skipped) == ({}, 0)
    assert stream.outputs["a.mkv"].frames == len(probe("a.mkv")["times"])


def test_a_burst_of_reloads_is_merged_and_a_stop_goes_first(start, ipc):
    streams = {f"s{number}": config(CAMERA, ipc) for number in range(8)}
    daemon = start(write_config(Path("c.yaml"), {"streams": streams}))
    until(Path(ipc.removeprefix("ipc://")).exists)
    for _ in range(500):
        daemon.send_signal(signal.SIGHUP)
        time.sleep(0.0005)
    daemon.terminate()
    daemon.ends(seconds=5)
    assert 0 < daemon.log.count("reloaded the config") < 250


def test_a_stop_is_a_normal_end_even_while_scaling_is_stuck(monkeypatch):
    gate, is_stuck = threading.Event(), threading.Event()
    monkeypatch.setattr(Resizer, "scale", lambda *_: is_stuck.set() or gate.wait(30))
    with Pipeline({"source": {"pattern": "bars"}, "outputs": {"file": os.devnull}}) as running:
        assert is_stuck.wait(30)
    gate.set()
    assert not running.summary().interrupted


def test_a_reload_goes_on_renewing_a_snapshot():
    def settings(size):
        return {"source": CAMERA, "scale": {"size": size}, "outputs": {"file": "now.bmp"}}

    with Pipeline(settings("8x8")) as running:
        until(Path("now.bmp").exists)
        running.reload(settings("64x64"))
        until(lambda: Path("now.bmp").stat().st_size > 64 * 64 * 3)


def test_a_callback_that_exits_fails_its_output():
    source = {"pattern": "bars", "size": "8x8", "frames": 20}
    with pytest.raises(PipelineError, match="the callback raised SystemExit"):
        run({"source": source, "outputs": {"callback": lambda _: sys.exit(1)}})


def test_a_read_that_outlasts_the_stop_leaves_the_last_state_alone():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(30)
        source = f"http://127.0.0.1:{silent.getsockname()[1]}/live"
        with Pipeline({"source": source, "outputs": {"file": os.devnull}}) as running:
            connection, _ = silent.accept()
        connection.close()
        until(lambda: all(thread.name != "read main" for thread in threading.enumerate()))
    assert running.summary().streams["main"].state == "done"


def test_a_file_that_stands_in_for_a_camera_keeps_its_pace():
    write_clip(Path("in.y4m"))
    times, source = [], {"path": "in.y4m", "live": True, "loop": True, "frames": 7}
    run({"source": source, "outputs": {"callback": lambda m: times.append(m.header.captured_ns)}})
    assert times[-1] - times[0] > 0.1e9  # unpaced, it takes a hundredth of that


def test_a_reload_tells_a_named_size_from_its_numbers_where_they_differ():
    def settings(size):
        source, scale = CAMERA | {"size": "24x32"}, {"size": size, "fit": "inside"}
        return {"source": source, "scale": scale, "outputs": {"file": os.devnull}}

    def size():
        return running.summary().streams["main"].outputs[os.devnull].size

    with Pipeline(settings("qvga")) as running:
        assert until(size) == (240, 320)
        running.reload(settings("320x240"))
        assert until(size) == (180, 240)
