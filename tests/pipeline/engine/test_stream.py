"""Several outputs from one source, with their rates, pacing and failures."""

import threading
import time
from fractions import Fraction
from pathlib import Path

import pytest

import pipeline
from pipeline.resize.resizer import Resizer
from scaler import Scaler, resize
from tests.pipeline.support import collect, pixels, until, write_clip


def test_each_output_has_its_own_scale_and_rate():
    frames, small, slow = write_clip(Path("in.y4m"), 30), [], []
    outputs = [
        {"file": "big.yuv"},
        {"callback": small.append, "scale": {"width": 16, "format": "bgr24"}},
        {"callback": slow.append, "max_fps": 10, "name": "slow"},
    ]
    summary = pipeline.run({"source": "in.y4m", "scale": {"factor": 2}, "outputs": outputs})
    big = [resize(frame, (64, 48)) for frame in frames]
    assert Path("big.yuv").read_bytes() == b"".join(pixels(big))
    assert pixels(small) == pixels(resize(f, (16, 12), out_format="bgr24") for f in frames)
    assert pixels(slow) == pixels(big[::3])
    assert [message.seq for message in slow] == list(range(10))
    assert slow[0].header.fps == (10, 1)
    assert summary.streams["main"].outputs["slow"].skipped == 20


def test_equal_outputs_share_one_scaling(monkeypatch):
    write_clip(Path("in.y4m"), 4)
    calls, scale = [], Scaler.scale
    monkeypatch.setattr(Scaler, "scale", lambda *given: calls.append(1) or scale(*given))
    outputs = [{"file": "a.yuv"}, {"file": "b.y4m", "scale": {"size": "64x48"}}, {"file": "c.mkv"}]
    pipeline.run({"source": "in.y4m", "scale": {"factor": 2}, "outputs": outputs})
    assert len(calls) == 4


def test_every_scaler_option_is_a_config_key():
    (frame,) = write_clip(Path("in_33x25.rgba"), 1, (33, 25), "rgba")
    options = {"filter": "bicubic", "antialias": False, "align": "corners", "rounding": "floor"}
    options |= {"crop": [1, 2, 30, 20], "fit": "contain", "background": "#102030", "threads": 2}
    options |= {"premultiply": True, "backend": "c", "size": (40, 40)}
    wanted = {"format": "nv12", "matrix": "bt709", "range": "full", "siting": "center"}
    (message,) = collect("in_33x25.rgba", **options, **wanted)
    expected = resize(frame, **options, **{f"out_{key}": value for key, value in wanted.items()})
    assert message.frame.tobytes() == expected.tobytes()
    assert message.frame.color == expected.color
    assert message.geometry.content == (0, 6, 40, 26)


@pytest.mark.parametrize(("rate", "limit"), [("30000/1001", 30), (30, 20), (25, 25), (10, 60)])
def test_max_fps_keeps_as_many_frames_as_it_may(rate, limit):
    kept = []
    source = {"pattern": "bars", "size": "8x8", "fps": rate, "frames": 300}
    pipeline.run({"source": source, "outputs": {"callback": kept.append, "max_fps": limit}})
    assert len(kept) == min(300, round(300 * limit / Fraction(rate)))


def test_a_loop_goes_on_in_time():
    frames = write_clip(Path("in.y4m"), 3)
    messages = collect({"path": "in.y4m", "loop": True, "frames": 8})
    assert pixels(messages) == pixels(frames * 3)[:8]
    assert [message.pts for message in messages] == pytest.approx([i / 30 for i in range(8)])


def test_realtime_never_runs_ahead():
    messages = collect(
        {"pattern": "bars", "size": "8x8", "fps": 100, "frames": 30, "realtime": True}
    )
    assert messages[-1].header.captured_ns - messages[0].header.captured_ns > 0.25e9


def test_a_slow_output_of_a_live_source_loses_its_oldest_frames_and_counts_them():
    gate, slow, quick = threading.Event(), [], []
    outputs = [
        {"name": "slow", "callback": lambda message: gate.wait(30) and slow.append(message)},
        {"name": "quick", "callback": quick.append},
    ]
    source = {"pattern": "bars", "size": "8x8", "fps": 100, "live": True}
    with pipeline.Pipeline({"source": source, "outputs": outputs}) as running:
        until(lambda: len(quick) > 40)
        gate.set()
        until(lambda: len(slow) > 12)
    stream = running.summary().streams["main"]
    assert slow[1].missed == slow[1].seq - 1 > 25
    assert stream.outputs["slow"].dropped["slow_output"] >= slow[1].missed
    for output in stream.outputs.values():
        assert stream.frames == output.frames + sum(output.dropped.values())


def test_a_failing_callback_fails_the_job_and_withdraws_its_files():
    source = {"pattern": "bars", "frames": 100}
    with pytest.raises(
        pipeline.PipelineError, match="the callback raised ZeroDivisionError"
    ) as info:
        pipeline.run(
            {"source": source, "outputs": [{"file": "a.yuv"}, {"callback": lambda m: 1 / 0}]}
        )
    assert isinstance(info.value.__cause__, ZeroDivisionError)
    assert list(Path().iterdir()) == []


def test_one_streams_failure_lets_the_others_finish():
    write_clip(Path("in.y4m"))
    streams = {
        name: {"source": f"{name}.y4m", "outputs": {"file": f"{name}.yuv"}}
        for name in ("in", "out")
    }
    with pytest.raises(pipeline.PipelineError, match=r"^out: cannot read out\.y4m"):
        pipeline.run({"streams": streams})
    assert Path("in.yuv").exists()


def test_a_camera_is_drained_and_its_frames_stay_in_order_when_scaling_turns_slow(monkeypatch):
    scale, threads, seqs = Resizer.scale, [], []

    def slow_for_a_while(self, *given):
        threads.append(threading.current_thread().name)
        time.sleep(0.1 * (5 < len(threads) < 15))
        return scale(self, *given)

    monkeypatch.setattr(Resizer, "scale", slow_for_a_while)
    source = {"pattern": "bars", "size": "8x8", "fps": 50, "live": True}
    with pipeline.Pipeline(
        {"source": source, "outputs": {"callback": lambda m: seqs.append(m.seq)}}
    ) as run:
        until(lambda: "scale main" in threads and threads[-1] == "read main")
    stream = run.summary().streams["main"]
    output = stream.outputs["callback"]
    assert threads[0] == "read main"
    assert output.dropped["slow_stream"] > 0
    assert seqs == sorted(set(seqs))
    assert stream.frames == output.frames + sum(output.dropped.values())
