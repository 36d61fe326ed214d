import asyncio
import gc
import itertools
import os
import threading
import time
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import psutil
import pytest

import pipeline
from pipeline import ConfigError, PipelineError
from pipeline.engine.slots import CpuSlot
from tests.pipeline.support import collect, encode, pixels, until, write_clip

CAMERA = {"pattern": "bars", "size": "8x8", "fps": 100, "live": True}


def resources():
    return threading.active_count(), len(psutil.Process().open_files())


def test_a_file_gives_every_frame_to_keep():
    clip, scale = encode("clip.mp4"), {"size": "32x24", "format": "bgr24"}
    kept = list(pipeline.frames(clip, scale=scale))
    assert pixels(kept) == pixels(collect(clip, **scale))
    assert [(m.seq, m.missed, m.pts) for m in kept] == [
        (n, 0, pytest.approx(n / 25)) for n in range(20)
    ]
    assert kept[0].frame.planes[0].flags.writeable
    assert kept[0].geometry.to_source(16, 12) == (32, 24)


def test_a_mapping_and_a_rate():
    source = {"path": encode("clip.mp4", frames=50), "start": 1}
    assert [m.pts for m in pipeline.frames(source, max_fps=5)] == pytest.approx(
        [1, 1.2, 1.4, 1.6, 1.8]
    )


@pytest.mark.parametrize("source", ["clip.mp4", CAMERA])
def test_leaving_the_loop_frees_everything(source):
    encode("clip.mp4", frames=100)
    before = resources()
    gc.disable()
    try:
        for _ in pipeline.frames(source):
            assert resources() > before
            break
    finally:
        gc.enable()
    assert resources() == before
    with pipeline.frames(source) as frames:
        next(frames)
    assert (resources(), list(frames)) == (before, [])


def test_a_live_source_gives_its_newest_and_says_what_was_missed():
    with pipeline.frames(CAMERA) as frames:
        first = next(frames)
        time.sleep(0.3)
        second = next(frames)
    assert second.missed == second.seq - first.seq - 1 > 0


def test_a_live_source_is_waited_for_and_can_be_closed_from_another_thread(caplog):
    frames, found = pipeline.frames({"path": "cam.y4m", "live": True, "max_backoff": "50ms"}), []
    reader = threading.Thread(target=lambda: found.extend(frames))
    reader.start()
    until(lambda: "trying again" in caplog.text)
    write_clip(Path("next.y4m"))
    Path("next.y4m").rename("cam.y4m")
    until(lambda: len(found) > 4)
    frames.close()
    reader.join()


def test_errors_are_raised_after_the_good_frames():
    with pytest.raises(ConfigError, match="'big' is not WIDTHxHEIGHT"):
        pipeline.frames("clip.mp4", {"size": "big"})
    with pytest.raises(PipelineError, match=r"cannot read absent\.mp4: No such file"):
        next(pipeline.frames("absent.mp4"))
    write_clip(Path("in.y4m"), 5)
    with Path("in.y4m").open("ab") as file:
        file.write(bytes(5000))
    found = []
    with pytest.raises(PipelineError, match="lost its framing"):
        found.extend(pipeline.frames("in.y4m"))
    assert len(found) == 5


def decoder_threads():
    names = (task / "comm" for task in Path("/proc/self/task").iterdir())
    return [name for name in names if name.exists() and name.read_text().startswith("av:")]


@pytest.mark.parametrize("ending", ["early", "whole", "failed"])
def test_no_decoder_thread_waits_for_the_collector(ending):
    """A child that is forked meanwhile would hang when it frees that decoder."""
    clip, scale = (
        encode("clip.mp4", frames=100),
        {"crop": [0, 0, 99, 99]} if ending == "failed" else {},
    )
    gc.collect()
    gc.disable()
    try:
        failures = []
        for count in range(1, 21):
            try:
                with pipeline.frames(clip, scale) as frames:
                    list(itertools.islice(frames, count if ending == "early" else None))
            except ConfigError as error:
                failures.append(error)
        assert len(failures) == 20 * (ending == "failed")
        assert until(lambda: not decoder_threads(), "the decoders' threads to end", 5)
    finally:
        gc.enable()


def test_a_file_never_waits_for_the_cpu_slots_of_other_streams(monkeypatch):
    """A child that is forked while those are held would never get one back."""
    taken, clip = [], encode("clip.mp4")
    monkeypatch.setattr(CpuSlot, "__enter__", lambda slot: taken.append(slot))
    assert len(list(pipeline.frames(clip))) == len(collect(clip)) == 20
    assert not taken
    for _ in range(2):
        collect({"path": clip, "live": True, "frames": 1})
    assert len({id(slot._free) for slot in taken}) == 2  # each pipeline has its own


BARS = {"pattern": "bars", "size": "16x12", "frames": 20}


def test_several_sources_and_a_dead_one_stalls_none():
    streams = {"a": BARS, "b": BARS, "dead": {"path": "absent.y4m", "live": True}}
    with pipeline.frames(streams=streams) as frames:
        found = [frames.receive(timeout=30) for _ in range(40)]
        with pytest.raises(TimeoutError, match="cannot read absent"):
            frames.receive(timeout=0.2)
    assert sorted((m.stream, m.seq) for m in found) == [
        (name, n) for name in "ab" for n in range(20)
    ]
    assert frames.receive() is None


def test_a_source_that_fails_is_named_and_the_others_go_on():
    found, errors = [], []
    with pipeline.frames(streams={"a": BARS, "b": "absent.mp4"}) as frames:
        for _ in range(2):
            try:
                found.extend(frames)
            except pipeline.PipelineError as error:
                errors.append(str(error))
    assert (len(found), errors) == (20, ["b: cannot read absent.mp4: No such file or directory"])


def test_under_asyncio():
    async def read():
        async with pipeline.frames(BARS) as frames:
            return [message.seq async for message in frames]

    assert asyncio.run(read()) == list(range(20))


@pytest.mark.parametrize(
    "start", [5e-5, 0.1 + 0.2 - 0.3, np.float32(0.1), Fraction(1, 10), Decimal("1e-1")]
)
def test_any_kind_of_number(start):
    source, scale = BARS | {"start": start, "frames": np.int64(3)}, {"size": np.array([8, 6])}
    found = list(pipeline.frames(source, scale, max_fps=np.int64(100)))
    assert [m.frame.size for m in found] == [(8, 6)] * 3
    assert found[0].pts == pytest.approx(float(start), abs=0.034)


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_forked_child_gets_an_error_and_harms_nothing():
    with pipeline.frames(BARS) as frames:
        if not (child := os.fork()):
            try:
                next(frames)
            except pipeline.PipelineError:
                frames.close()
                os._exit(0)
            os._exit(1)
        assert (os.waitpid(child, 0)[1], len(list(frames))) == (0, 20)
