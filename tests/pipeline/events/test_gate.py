"""`when`, `before` and `after`."""

import math
import random
import time
from datetime import datetime
from pathlib import Path

import av
import numpy as np
import pytest

import pipeline
from pipeline import ConfigError, Pipeline, PipelineError, VideoReader, VideoWriter
from pipeline.config import load_config
from pipeline.steps import gate
from tests.pipeline.support import command, ffmpeg, until
from tests.pipeline.sweep import film
from tests.pipeline.sweep.scenario import Scenario, Spell
from tests.pipeline.sweep.virtual_time import VirtualTime

WATCH = {"motion": {"ignore": [film.NUMBER]}}


def clip(moves, name="in.mkv", seconds=30, fps=10, group=10, options=()):
    """Each frame shows its number, and the sound tells the time."""
    spells = [Spell("move", *move) for move in moves]
    frames = film.encode_video(Scenario(seconds, fps, group=1, moves=spells))
    Path("in.h264").write_bytes(b"".join(frame.data for frame in frames))
    Path("in.al").write_bytes(b"".join(film.encode_sound(seconds)))
    inputs = (
        "-r",
        fps,
        "-i",
        "in.h264",
        "-f",
        "alaw",
        "-ar",
        film.RATE,
        "-i",
        "in.al",
        "-t",
        seconds,
    )
    video = "-g", group, "-sc_threshold", 0, "-preset", "superfast", "-bf", 0, *options
    ffmpeg(*inputs, *video, "-c:a", "aac", name)
    return name


def numbers_in(path):
    return [number for number, _ in film.read_video(path)[0]]


@pytest.mark.parametrize("seed", range(24))
def test_the_files_have_their_events_and_little_else(seed):
    dice = random.Random(seed)
    fps, before, after = dice.choice([5, 10]), dice.choice([0, 1, 2.5]), dice.choice([0, 0.5, 3])
    group, moves, moment = dice.choice([1, fps, 3 * fps]), [], 2
    while (moment := moment + dice.uniform(2, 14)) < 28:
        moves.append((moment, moment := min(moment + dice.uniform(1, 3), 30)))
    reordering = dice.choice([[], ["-bf", 3], ["-bf", 3, "-x264-params", "open-gop=1:b-adapt=0"]])
    source = clip(moves, fps=fps, group=group, options=reordering)
    output = {"file": f"out/e.{dice.choice(['mp4', 'mkv', 'ts', 'y4m'])}", "when": "motion"}
    is_raw, events = output["file"].endswith("y4m"), []
    output |= {"before": (before := before * (not is_raw)), "after": after}
    output |= {"codec": "copy"} if dice.random() < 0.7 and not is_raw else {}
    output |= {"segment": 3} if dice.random() < 0.3 and len(reordering) < 4 else {}
    summary = pipeline.run({"source": source, "outputs": output, **WATCH}, on_event=events.append)

    files = sorted(Path("out").glob("[!.]*"))
    assert [file for event in events for file in event.files] == list(map(str, files))
    filed = [numbers_in(file) for file in files]
    assert all(own == list(range(own[0], own[-1] + 1)) for own in filed)
    found = [number for own in filed for number in own]
    assert found == sorted(set(found))
    for start, end in moves:
        first, last = (start - before + 0.5 * is_raw) * fps, min(end + after, 30) * fps
        assert set(range(max(math.ceil(first), 0), math.floor(last))) <= set(found)
    early, late = before + max(group / fps, 2) + 0.5, after + 1.2 + 5 / fps
    assert all(any(a - early < n / fps < b + late for a, b in moves) for n in found)
    counts = summary.streams["main"].outputs[output["file"]]
    assert (counts.frames, counts.skipped, counts.dropped) == (
        len(found),
        30 * fps - len(found),
        {},
    )
    assert summary.streams["main"].events == len(events)
    for file in files if not is_raw else ():
        frames = film.read_video(file)[0][3:-3]  # a packet of this sound lasts 0.13 s
        beats = film.beats_heard(file, [at for _, at in frames]) if frames else []
        for (number, _), beat in zip(frames, beats, strict=True):
            assert (beat - number / fps / film.BEAT + 1.5) % film.PITCHES < 3, (file, number)


def test_an_event_says_when_it_was():
    events, output = [], {"file": "e.mp4", "codec": "copy", "when": "motion"}
    config = {"source": clip([(7, 9), (15, 16), (38, 39)], seconds=45), "outputs": output}
    pipeline.run(config | WATCH, on_event=events.append)
    assert [(e.stream, e.kind, e.kinds, len(e.files)) for e in events] == [
        ("main", "motion", ("motion",), 1)
    ] * 2
    assert [e.start for e in events] == pytest.approx([7, 38], abs=0.3)
    assert [e.end for e in events] == pytest.approx([16.4, 39.4], abs=0.6)
    assert [numbers_in(e.files[0])[0] for e in events] == [10, 320]


def test_one_command_cuts_the_events_out_of_a_recording_and_dates_them():
    Path("rec").mkdir()
    Path(clip([(12, 14)])).rename("rec/gate-20260314T090000Z.mkv")
    Path(clip([(20, 22)])).rename("rec/gate-20260314T100000Z.mkv")
    flags = "--codec", "copy", "--when", "motion", "--set", f"motion.ignore={film.NUMBER}"
    log = command("--recording", "rec/gate.mkv", *flags, "-o", "events/gate.mp4").log
    names = sorted(path.name for path in Path("events").glob("[!.]*"))
    assert names == ["gate-20260314T090006Z.mp4", "gate-20260314T100014Z.mp4"]
    assert f"{datetime.fromisoformat('2026-03-14T10:00:19Z').astimezone():%H:%M:%S}" in log
    assert "2 events" in log


@pytest.mark.parametrize(
    ("keys", "times"),
    [({"max_fps": 0.1}, 2), ({"fps": 20}, None), ({"keyframes_only": True}, None)],
)
def test_frames_come_from_the_first_moment_of_each_event(keys, times):
    messages = []
    output = {"callback": messages.append, "when": "motion", "after": 1, **keys}
    pipeline.run({"source": clip([(3, 5), (17, 19)]), "outputs": output, **WATCH})
    assert [message.seq for message in messages] == list(range(times or len(messages)))
    assert {message.pts < 10 for message in messages} == {True, False}
    assert all(3 <= m.pts < 7.2 or 17 <= m.pts < 21.2 for m in messages)
    assert messages[0].pts < 3.6 + 0.6 * ("keyframes_only" in keys)


def test_a_ring_is_bounded_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(gate, "MOST_BYTES", 150_000)
    output = {"file": "e.mkv", "codec": "copy", "when": "motion", "before": "1h"}
    pipeline.run({"source": clip([(25, 27)]), "outputs": output, **WATCH})
    assert "cannot hold all of before" in caplog.text
    assert 100 < numbers_in(*Path().glob("e-*"))[0] <= 250


def test_keep_deletes_old_events():
    output = {"file": "e.mkv", "codec": "copy", "when": "motion", "keep": "1kB", "after": 1}
    source = clip([(5, 6), (15, 16), (25, 26)])
    pipeline.run({"source": source, "outputs": output | {"before": 1}, **WATCH})
    assert [numbers_in(path)[0] for path in Path().glob("e-*")] == [230]


def test_a_trigger_saves_what_came_before_it():
    events, clock = [], VirtualTime()
    output = {"file": "e.mp4", "codec": "copy", "when": "trigger", "before": 3, "after": 2}
    config = {"source": {"path": clip([]), "live": True}, "outputs": output}
    with clock.governing(), Pipeline(config, on_event=events.append) as running:
        for pause in (10.5, 1, 14):
            clock.sleep(pause)
            running.trigger()
        assert len(events) == 1  # the second has extended it
        assert numbers_in(events[0].files[0]) in (list(range(70, end)) for end in (135, 136))
        clock.sleep(1)
    assert [(e.kind, round(e.start - clock.epoch), round(e.end - e.start)) for e in events] == [
        ("trigger", pytest.approx(10.5, abs=0.5), 1),
        ("trigger", pytest.approx(25.5, abs=0.5), 0),
    ]
    assert numbers_in(events[1].files[0])[0] == 220  # a stop has ended it


def test_an_event_ends_though_its_camera_is_gone(camera):
    events, output = [], {"file": "e.mkv", "codec": "copy", "when": "trigger"}
    source = {"path": camera.url, "timeout": 1, "max_backoff": 0.2}
    camera.start()
    config = {"source": source, "outputs": output | {"before": 0.5, "after": 1}}
    with Pipeline(config, on_event=events.append) as running:
        until(lambda: running.summary().frames > 30)
        running.trigger()
        camera.kill()
        until(lambda: events)
    assert abs(events[0].start - time.time()) < 30
    (file,) = events[0].files
    with av.open(file) as container:
        assert container.duration > 0.4 * av.time_base


def test_a_slow_or_failing_on_event_costs_nothing_else(caplog):
    def on_event(event):
        seen.append(event)
        until(lambda: job.summary().streams["main"].state == "done")
        raise SystemExit

    seen, output = [], {"file": "e.mkv", "codec": "copy", "when": "motion", "after": 1}
    config = {"source": clip([(5, 6), (20, 21)]), "outputs": output, **WATCH}
    with (job := Pipeline(config, on_event=on_event)):
        job.wait()
        assert len(seen) == 2
    assert "on_event raised SystemExit" in caplog.text


def test_a_trigger_that_would_do_nothing_is_an_error():
    stream = {"source": {"pattern": "bars", "size": "32x24"}, "outputs": {"callback": id}}
    running = Pipeline({"streams": {"a": stream, "b": stream}})
    with pytest.raises(PipelineError, match="not running"):
        running.trigger("a")
    with running:
        for name, why in ((None, "say which"), ("c", "no stream 'c'"), ("a", "when: trigger")):
            with pytest.raises(PipelineError, match=why):
                running.trigger(name)


@pytest.mark.parametrize(
    ("output", "problem"),
    [
        ({"file": "a.mp4", "after": 1}, "after: needs when"),
        ({"file": "a.mp4", "when": "moton"}, "did you mean motion"),
        ({"file": "a.y4m", "when": "motion", "before": 1}, "before: is kept as compressed"),
        ({"file": "a_%d.jpg", "when": "motion", "before": 1}, "before: is kept as compressed"),
        ({"zmq": "ipc://a", "when": "trigger", "before": 1}, "before: is kept as compressed"),
    ],
)
def test_what_is_refused(output, problem):
    with pytest.raises(ConfigError, match=problem):
        load_config({"source": "in.mp4", "outputs": output})


def test_the_check_shows_the_gate():
    flags = "-i", clip([], seconds=1), "--when", "motion,trigger", "-o", "e.mp4", "--check"
    assert "when motion or trigger, before 5 s, after 10 s" in command(*flags).stdout.decode()


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mpeg4"])
def test_an_encoder_has_its_keyframes_in_time_though_frames_come_slowly(codec):
    with VideoWriter("out.mkv", fps=30, segment="1h", codec=codec) as writer:
        for number in range(40):
            writer.write(np.zeros((64, 64, 3), np.uint8), number / 2)
    video = VideoReader(*Path().glob("out-*"))
    assert np.diff([*video.times[video.keyframes], 20]).max() <= 2.5


def test_an_output_that_waits_for_another_kind_joins_no_events():
    brief = {"file": "a/e.mp4", "codec": "copy", "when": "motion", "before": 1, "after": 1}
    outputs, events = [brief, {"file": "b/e.mp4", "codec": "copy", "when": "trigger"}], []
    source = clip([(4, 5), (13, 14)], seconds=18)
    pipeline.run({"source": source, "outputs": outputs, **WATCH}, on_event=events.append)
    assert [(round(event.start), len(event.files)) for event in events] == [(4, 1), (13, 1)]


def test_a_gif_has_no_keyframes_to_begin_an_event_at():
    with pytest.raises(ConfigError, match="which a GIF lacks"):
        load_config({"source": "in.mp4", "outputs": {"file": "e.gif", "when": "motion"}})


def test_the_command_warns_of_triggers_that_cannot_come():
    source = "source={pattern: bars, size: 64x48, frames: 2}"
    result = command("-q", "--set", source, "--when", "trigger", "-o", "e.mp4")
    assert "no trigger can come" in result.log
