"""Boards that connect to one pipeline's port."""

import queue
from contextlib import ExitStack
from pathlib import Path

import pytest

import pipeline
from pipeline import ConfigError, Pipeline, PipelineError
from pipeline.config import load_config
from tests.pipeline.support import checksums, collect, encode, until
from tests.pipeline.wire.support import CAMERA, config

CLIPS = {
    "reordered.mp4": ("-g", 12, "-x264-params", "open-gop=1:bframes=3:b-adapt=0"),
    "camera.ts": ("-c:v", "libx264", "-g", 10, "-bf", 0),
    "hevc.mkv": ("-c:v", "libx265", "-x265-params", "log-level=none"),
    "vp9.webm": ("-deadline", "realtime"),
    "webcam.avi": ("-c:v", "mjpeg"),
}


def collecting(endpoint, topic, outputs, **source):
    return {"source": {"zmq": endpoint, "bind": True, "topic": topic, **source}, "outputs": outputs}


def board(source, endpoint, topic, **output):
    return Pipeline(
        config(source, endpoint, connect=True, topic=topic, **{"encoding": "source"} | output)
    )


@pytest.mark.parametrize("container", ["mkv", "mp4"])
def test_it_copies_the_packets_of_each_board_and_gives_its_frames(container, tcp):
    clips = [str(encode(name, *options, frames=30)) for name, options in CLIPS.items()]
    got = {clip: [] for clip in clips}
    streams = {
        clip: collecting(
            tcp,
            clip,
            [{"file": f"{clip}.{container}", "codec": "copy"}, {"callback": got[clip].append}],
        )
        for clip in clips
    }
    with ExitStack() as stack:
        for clip in clips:
            stack.enter_context(board({"path": clip, "rotate": 90}, tcp, clip, scale={"width": 24}))
        pipeline.run({"streams": streams})
    for clip in clips:
        source = {"path": clip, "rotate": 90}
        frames, copied = collect(source, width=24), collect(f"{clip}.{container}")
        assert checksums(copied) == checksums(collect(source)), clip
        assert [m.pts for m in copied] == pytest.approx([n / 25 for n in range(30)], abs=0.002)
        assert checksums(got[clip]) == checksums(frames), clip
        assert [m.pts for m in got[clip]] == [m.pts for m in frames]


def test_a_copy_of_a_part_shows_that_part(tcp):
    source = {
        "path": str(encode("in.mp4", "-g", 25, "-bf", 0, frames=50)),
        "start": 0.5,
        "end": 1.5,
    }
    with board(source, tcp, "a"):
        pipeline.run(collecting(tcp, "a", {"file": "out.mp4", "codec": "copy"}))
    assert checksums(collect("out.mp4")) == checksums(collect(source))


@pytest.mark.parametrize("encoding", ["source", "h264"])
def test_a_recording_goes_on_when_its_board_restarts(encoding, tcp):
    camera = {"path": str(encode("in.mp4", "-g", 5, frames=25)), "live": True, "loop": True}
    output = {"file": "gate.mkv", "codec": "copy", "segment": "1h"}
    with Pipeline(collecting(tcp, "a", output, live=True)) as collector:
        for least in (15, 30):
            with board(
                camera,
                tcp,
                "a",
                encoding=encoding,
                **{"options": {"qp": "0"}} if encoding == "h264" else {},
            ):
                until(lambda least=least: collector.summary().frames >= least)
    recorded = [message for file in sorted(Path().glob("gate-*")) for message in collect(file)]
    assert len(recorded) >= 25
    assert set(checksums(recorded)) <= set(checksums(collect("in.mp4")))


def test_boards_come_and_go_at_a_reload_and_cost_the_others_no_frame(tcp):
    got = {topic: queue.Queue() for topic in "ab"}
    streams = {
        topic: collecting(tcp, topic, {"callback": got[topic].put}, live=True) for topic in got
    }
    only_a = {"streams": {"a": streams["a"]}}
    with Pipeline(only_a) as collector, board(CAMERA, tcp, "a"), board(CAMERA, tcp, "b"):
        got["a"].get(timeout=30)
        for _ in range(2):
            collector.reload({"streams": streams})
            assert got["b"].get(timeout=30).stream == "b"
            collector.reload(only_a)
            got["b"].queue.clear()
        figures = collector.summary().streams["a"]
    assert (figures.missed, figures.reconnects) == (0, 0)
    with Pipeline(config(CAMERA, tcp)):  # the port is free again
        pass


def test_a_stream_that_is_stuck_holds_up_no_other(tcp):
    job, gate, got = {"pattern": "bars", "size": "32x24", "frames": 200}, queue.Queue(), []
    streams = {
        "a": collecting(tcp, "a", {"callback": lambda message: message.seq or gate.get()}),
        "b": collecting(tcp, "b", {"callback": got.append}),
    }
    with board(job, tcp, "a"), board(job, tcp, "b"), Pipeline({"streams": streams}) as collector:
        until(lambda: len(got) == 200)
        gate.put(None)
        assert collector.wait(30)


def test_a_copy_needs_packets(tcp):
    with (
        board(CAMERA, tcp, "a", encoding="raw"),
        pytest.raises(PipelineError, match="sends no packets"),
    ):
        pipeline.run(collecting(tcp, "a", {"file": "out.mp4", "codec": "copy"}))


@pytest.mark.parametrize(
    ("second", "problem"),
    [
        ({"topic": "a"}, "topic"),
        ({"topic": None}, "topic"),
        ({"topic": "b", "live": True}, "agree"),
    ],
)
def test_sources_on_one_endpoint_must_fit_together(second, problem, tcp):
    streams = {
        "a": collecting(tcp, "a", {"file": "a.y4m"}),
        "b": collecting(tcp, outputs={"file": "b.y4m"}, **second),
    }
    with pytest.raises(ConfigError, match=problem):
        load_config({"streams": streams})
