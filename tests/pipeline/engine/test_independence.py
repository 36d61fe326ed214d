"""What one output gets depends on no other output, and on no shortcut that the plan takes."""

import os
import random
import zlib
from pathlib import Path

import av
import pytest

import pipeline
from scaler import Scaler
from tests.pipeline.support import ffmpeg

UNEVEN = "-vf setpts=(N+floor(N/7)*5)/25/TB -vsync vfr"
CLIPS = {
    "b-frames.mp4": "-c:v libx264 -g 20",
    "open-groups.mkv": "-c:v libx264 -g 20 -x264-params open-gop=1",
    "uneven.mp4": f"{UNEVEN} -c:v libx264 -g 20",
    "two-sizes.ts": f"{UNEVEN} -c:v libx264 -g 25 -bf 0",
    "no-pts.avi": "-c:v libx264 -g 20",
    "bare.h264": "-c:v libx264 -g 20 -bf 0",
    "plain.y4m": "",
}
WITH_AUDIO = {  # of noise, so that no two packets are alike
    name: f"-f lavfi -i anoisesrc=d={seconds}:seed=1 -vf noise=alls=30:allf=t -c:v libx264 -g 20"
    for name, seconds in {"audio.mp4": 4, "long-audio.mkv": 4.5, "short-audio.ts": 3.5}.items()
}


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    for name, options in (CLIPS | WITH_AUDIO).items():
        ffmpeg("-f", "lavfi", "-i", "testsrc2=64x48:d=4", *options.split(), folder / name)
    options = [*CLIPS["two-sizes.ts"].split(), "-output_ts_offset", 7, "-f", "mpegts", "-"]
    with (folder / "two-sizes.ts").open("ab") as file:
        file.write(ffmpeg("-f", "lavfi", "-i", "testsrc2=96x64:d=4", *options))
    return folder


def draw_output(dice, can_copy):
    rate = {dice.choice(["max_fps", "fps"]): round(dice.uniform(0.5, 40), 2)}
    return dice.choice([{}, rate, rate, rate, *[{"codec": "copy"}] * can_copy])


def results(source, outputs):
    """For each output, its counts and what it got."""
    kept, named = [[] for _ in outputs], []
    for number, keys in enumerate(outputs):
        copy, frames = {"file": f"{number}.ts"}, {"callback": kept[number].append}
        named.append(keys | {"name": str(number)} | (copy if "codec" in keys else frames))
    stream = pipeline.run({"source": source, "outputs": named, "overwrite": True}).streams["main"]
    found = []
    for keys, messages, counts in zip(named, kept, stream.outputs.values(), strict=True):
        got = [(m.seq, m.pts and round(m.pts, 9), zlib.crc32(m.frame.data)) for m in messages]
        if "codec" in keys:
            with av.open(keys["file"]) as container:
                got = [(p.pts, p.dts, zlib.crc32(bytes(p))) for p in container.demux()]
        else:
            assert stream.frames + counts.repeated == counts.frames + counts.skipped
        found.append((counts.frames, counts.skipped, counts.repeated, counts.dropped, got))
    return found


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 60))))
def test_each_output_gets_what_it_would_alone(seed, clips):
    dice = random.Random(seed)
    name, start = dice.choice(list(CLIPS)), round(dice.uniform(0, 2), 2)
    keys = {"start": start, "end": start + dice.uniform(1, 2), "frames": dice.randint(1, 150)}
    source = {"path": clips / name, **dict(dice.sample(list(keys.items()), dice.randint(0, 3)))}
    outputs = [
        draw_output(dice, name not in ("plain.y4m", "no-pts.avi"))
        for _ in range(dice.randint(2, 4))
    ]
    # A loop that copies is as long as the copy, which may start and end beyond the pictures.
    source["loop"] = "frames" in source and {"codec": "copy"} not in outputs and dice.random() < 0.5
    assert results(source, outputs) == [results(source, [output])[0] for output in outputs]


def draw_part(dice):
    start = round(dice.uniform(0, 2), 2)
    keys = {"start": start, "end": start + dice.uniform(1, 2), "frames": dice.randint(1, 80)}
    return dict(dice.sample(list(keys.items()), dice.randint(1, 3)))


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 20))))
def test_each_file_gets_the_audio_that_it_would_alone(seed, clips):
    def audio_of(*outputs):
        pipeline.run({"source": source, "outputs": list(outputs), "overwrite": True})
        for output in outputs:
            with av.open(output["file"]) as container:
                yield [(p.pts, zlib.crc32(bytes(p))) for p in container.demux(audio=0)]

    dice = random.Random(seed)
    source = {"path": clips / dice.choice(list(WITH_AUDIO)), **draw_part(dice)}
    copy, encoded = {"file": "copy.mkv", "codec": "copy"}, {"file": "new.mkv", "codec": "ffv1"}
    assert list(audio_of(copy, encoded)) == [*audio_of(copy), *audio_of(encoded)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 20))))
def test_a_loop_that_copies_fills_its_pauses_as_if_everything_were_decoded(seed, clips):
    dice = random.Random(seed)
    source = {"path": clips / dice.choice(list(CLIPS)[:4]), **draw_part(dice), "loop": True}
    source["frames"] = dice.randint(100, 200)
    outputs = [{"codec": "copy"}, {"fps": round(dice.uniform(1, 10), 2)}]
    assert results(source, outputs) == results(source, [*outputs, {}])[:2]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 20))))
def test_in_a_loop_that_copies_each_picture_keeps_its_audio(seed, clips):
    def packets_of(path, **kind):
        with av.open(path) as container:
            found = (p for p in container.demux(**kind) if p.size)
            return [(float(p.pts * p.time_base), zlib.crc32(bytes(p))) for p in found]

    dice, path, messages = random.Random(seed), clips / "audio.mp4", []
    source = {"path": path, **draw_part(dice), "loop": True, "frames": dice.randint(60, 200)}
    outputs = [{"file": "copy.mkv", "codec": "copy"}, {"file": "new.mkv", "codec": "ffv1"}]
    pipeline.run({"source": source, "outputs": [*outputs, {"callback": messages.append}]})
    frame_at = {zlib.crc32(m.frame.data): m.pts for m in pipeline.frames(path)}
    audio_at = {crc: time for time, crc in packets_of(path, audio=0)}
    heard = [(time, audio_at[crc]) for time, crc in packets_of("new.mkv", audio=0)]
    for (time, _), message in zip(packets_of("new.mkv", video=0), messages, strict=True):
        own = frame_at[zlib.crc32(message.frame.data)]
        near = [(at - time) - (was - own) for at, was in heard if abs(at - time - 0.02) < 0.05]
        assert any(abs(error) < 0.003 for error in near), (time, own, near)


def test_keyframes_of_a_retimed_file_keep_their_places_among_its_frames(clips):
    source = {"keyframes_only": True, "fps": 10}
    for path in ("bare.h264", "b-frames.mp4"):
        messages = pipeline.frames(source | {"path": clips / path})
        assert [message.pts for message in messages] == pytest.approx([0, 2, 4, 6, 8])


@pytest.mark.parametrize("key", ["max_fps", "fps"])
def test_only_the_frames_that_an_output_takes_are_scaled(key, monkeypatch):
    scaled, scale, kept = [], Scaler.scale, []
    monkeypatch.setattr(
        Scaler, "scale", lambda s, *a, **k: scaled.append(s.size) or scale(s, *a, **k)
    )
    source = {"pattern": "bars", "size": "32x24", "frames": 300}
    output = {"callback": kept.append, key: 1, "scale": {"size": "16x12"}}
    pipeline.run({"source": source, "outputs": output})
    assert scaled.count((16, 12)) == len(kept) == 10
    assert scaled.count((32, 24)) <= 11  # nor are the others drawn


def test_a_job_is_planned_once_and_each_sink_is_opened_with_its_target(clips, monkeypatch):
    from pipeline.engine import planner
    from pipeline.sinks.files.writer import WriterSink

    calls, opened = [], []
    for name in ("plan_opening", "plan_source", "plan_stream"):
        own = getattr(planner, name)
        monkeypatch.setattr(planner, name, lambda *a, n=name, f=own: calls.append(n) or f(*a))
    begin = WriterSink.open
    monkeypatch.setattr(WriterSink, "open", lambda s, plan: opened.append(plan) or begin(s, plan))
    source = {"path": clips / "b-frames.mp4", "loop": True, "frames": 250}
    pipeline.run({"source": source, "scale": {"width": 32}, "outputs": {"file": "out.y4m"}})
    assert calls == ["plan_opening", "plan_source", "plan_stream"]
    assert [plan.target.shape.size for plan in opened] == [(32, 24)]
    assert Path("out.y4m").read_bytes().count(b"FRAME\n") == 250
