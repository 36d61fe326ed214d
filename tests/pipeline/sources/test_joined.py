"""Several files as one clip: `source.join`, and `source.recording` by the time of day."""

import random
import time
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import pipeline
from pipeline import ConfigError, PipelineError
from pipeline.config import load_config
from pipeline.media import compat
from tests.pipeline.support import collect, command, ffmpeg, pixels, write_clip
from tests.pipeline.sweep import film

FPS, GROUP = 10, 5
MIDNIGHT = datetime(2026, 3, 15, tzinfo=UTC).timestamp()


def write_part(path, numbers, side=64, reorders=False, pause=0):
    """Each frame shows its number."""
    with av.open(str(path), "w") as container:
        options = {"preset": "ultrafast", "g": str(GROUP), "bf": str(2 * reorders)}
        stream = container.add_stream("libx264", FPS, options | {"sc_threshold": "0"})
        stream.codec_context.width = stream.codec_context.height = side
        for place, number in enumerate(numbers):
            bits = np.where(number & 1 << np.arange(16).reshape(4, 4), 215, 40).astype(np.uint8)
            frame = av.VideoFrame.from_ndarray(
                bits.repeat(side // 4, 0).repeat(side // 4, 1), "gray"
            )
            frame.pts, frame.time_base = place + pause * (place >= 10), Fraction(1, FPS)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def record(kind, began, numbers, segment, monkeypatch, **how):
    """Add a run of the recorder, whose first frame is taken at `began`."""
    write_part("run.mkv", numbers, **how)
    output = {"file": f"rec/gate.{kind}", "codec": "copy", "segment": segment}
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: round(began * 1e9))
        patch.setattr(time, "perf_counter_ns", lambda: 1)  # or a delay would date it earlier
        pipeline.run({"source": "run.mkv", "outputs": output})


def shown(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def exported(source, **keys):
    pipeline.run({"source": source, "overwrite": True, "outputs": {"file": "out.mp4", **keys}})
    return film.read_video("out.mp4")[0]


def assert_in_time(frames, numbers, times):
    assert [number for number, _ in frames] == numbers
    found = [time - frames[0][1] for _, time in frames]
    assert found == pytest.approx([times[n] - times[numbers[0]] for n in numbers], abs=0.02)


@pytest.mark.parametrize("seed", range(24))
def test_any_span_of_a_recording_has_the_frames_of_that_time_at_their_times(seed, monkeypatch):
    dice, times = random.Random(seed), []
    kind, began = dice.choice(["mp4", "mp4", "mkv", "ts"]), MIDNIGHT - dice.uniform(1, 9)
    for _ in range(3):
        numbers = range(len(times), len(times) + GROUP * dice.randint(2, 9))
        how = {"side": dice.choice([64, 64, 96]), "reorders": seed % 3 == 0}
        record(kind, began, numbers, dice.choice([0.5, 1, 2]), monkeypatch, **how)
        times += [began + place / FPS for place in range(len(numbers))]
        began = times[-1] + dice.choice([0.1, dice.uniform(0.5, 1), dice.uniform(3, 100)])
    first, last = sorted(dice.choices(range(len(times)), k=2))
    span = {"start": shown(times[first] - 0.05), "end": shown(times[last] + 0.05)}
    source, opened = {"recording": f"rec/gate.{kind}", **span}, []
    monkeypatch.setattr(
        compat, "open_input", lambda *a, real=compat.open_input: opened.append(a[0]) or real(*a)
    )
    assert_in_time(exported(source, scale={"size": "32x32"}), [*range(first, last + 1)], times)
    needed = {
        str(path.absolute())
        for path in Path("rec").glob("gate-*")
        if any(times[first] - 3 < times[n] <= times[last] + 1 for n, _ in film.read_video(path)[0])
        or any(n in (first - 1, first - GROUP) for n, _ in film.read_video(path)[0])
    }
    assert len(set(opened) - needed) <= 1
    copied = exported(source, codec="copy")
    numbers = [number for number, _ in copied]
    assert first - GROUP <= numbers[0] <= first
    assert last <= numbers[-1] <= last + 3
    assert_in_time([f for f in copied if f[0] <= last], [*range(numbers[0], last + 1)], times)


def test_a_releases_segments_have_no_tag_and_still_follow_each_other(caplog):
    for place, name in enumerate(["235958", "235959", "235959Z_002"]):
        write_part(f"gate-20260314T{name}{'Z' * (place < 2)}.mp4", range(7 * place, 7 * place + 7))
    Path("gate-20260315T000001Z.mp4").touch()
    write_part("gate-20260315T000010Z.mp4", range(21, 24))
    times = [n / FPS for n in range(7)] + [1 + n / FPS for n in range(14)] + [12, 12.1, 12.2]
    assert_in_time(exported({"recording": "gate.mp4"}), [*range(24)], times)
    assert "this segment is left out" in caplog.text
    assert "has no footage from" in caplog.text


def test_an_outage_within_a_segment_is_named(caplog):
    write_part("gate-20260315T000000Z.mp4", range(20), pause=300)
    assert exported({"recording": "gate.mp4"})[10] == (10, pytest.approx(31))
    assert caplog.text.count("has no footage from") == 1


def test_a_time_without_footage_is_an_error_that_says_what_there_is(monkeypatch):
    record("mp4", MIDNIGHT, range(10), 1, monkeypatch)
    for start in (MIDNIGHT - 60, MIDNIGHT + 60):
        with pytest.raises(
            PipelineError, match="no footage of that time; its first segment starts"
        ):
            exported({"recording": "rec/gate.mp4", "start": shown(start), "end": shown(start + 9)})
    with pytest.raises(PipelineError, match="has no segments"):
        exported({"recording": "rec/yard.mp4"})


def test_the_command_takes_local_times(monkeypatch):
    record("mp4", MIDNIGHT - 1, range(30), 1, monkeypatch)
    span = "--start", "2026-03-15 08:59:59.45", "--end", "2026-03-15 09:00:00.95"
    command("--recording", "rec/gate.mp4", *span, "-o", "a.mp4", env={"TZ": "JST-9"})
    command("--join", "a.mp4", "a.mp4", "--codec", "copy", "-o", "b.mp4")
    assert [number for number, _ in film.read_video("b.mp4")[0]] == [*range(5, 20)] * 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2026-03-15T00:00Z", MIDNIGHT),
        ("2026-03-15 1:00:00.25 +01:00", MIDNIGHT + 0.25),
        ("2026-03-14 19:00-0500", MIDNIGHT),
        ("2026-03-15 UTC", MIDNIGHT),
        (datetime.fromtimestamp(MIDNIGHT, UTC), MIDNIGHT),
    ],
)
def test_times_of_day(text, expected):
    config = load_config(
        {"source": {"recording": "a.mp4", "start": text}, "outputs": {"file": "b.ts"}}
    )
    assert config.source.start == expected


def test_yesterday_is_a_day_before_today():
    source = {"recording": "a.mp4", "start": "Yesterday 14:02"}
    start = datetime.fromtimestamp(
        load_config({"source": source, "outputs": {"file": "b.ts"}}).source.start
    )
    assert (date.today() - start.date(), start.hour, start.minute) == (timedelta(1), 14, 2)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"recording": "a.mp4", "start": "14:02"}, "give a day and a time"),
        ({"recording": "a.mp4", "end": "2026-02-30 14:02"}, "expected a time of day"),
        ({"recording": "a.mp4", "end": "today 14:02 Mars/Base"}, "perhaps a zone"),
        ({"path": "a.mp4", "start": "today 14:02"}, "only to source.recording"),
        ({"recording": "b.ts"}, "is an input"),
        ({"join": ["a.mp4", "http://127.0.0.1:1/b.mp4"]}, "a list of files"),
        ({"join": "a.mp4", "live": True}, "does not apply to several files"),
        ({"path": "a.mp4", "timestamps": "arrival"}, "only to a camera"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(ConfigError, match=cause):
        load_config({"source": source, "outputs": {"file": "b.ts"}})


@pytest.mark.parametrize("seed", range(16))
def test_any_part_of_a_join_is_that_part_of_the_files_one_after_another(seed):
    dice, count, kind = random.Random(seed), 0, ["mp4", "mkv", "ts", "mov"][seed % 4]
    for name in "abcd":
        numbers = range(count, count := count + GROUP * dice.randint(1, 6))
        write_part(f"part_{name}.{kind}", numbers, dice.choice([64, 96]), dice.random() < 0.3)
    first, last = sorted(dice.choices(range(count), k=2)) if seed > 3 else (0, count - 1)
    source = {"join": f"part_*.{kind}", "start": first / FPS, "end": (last + 0.5) / FPS}
    times = [number / FPS for number in range(count)]
    assert_in_time(exported(source), [*range(first, last + 1)], times)
    assert [m.pts for m in collect(source)] == pytest.approx(times[first : last + 1], abs=1e-3)
    numbers = [number for number, _ in exported(source, codec="copy")]
    assert [n for n in numbers if n <= last] == [*range(first - first % GROUP, last + 1)]
    assert last <= numbers[-1] <= last + 3


@pytest.mark.parametrize("codec", [None, "copy"])
def test_sound_that_outlasts_its_video_costs_the_next_file_none(codec):
    for name, pitch in (("a.mkv", 500), ("b.mkv", 660)):
        sound = "-f", "lavfi", "-i", f"sine={pitch}:d=4", "-c:a", "aac"
        ffmpeg("-f", "lavfi", "-i", "testsrc2=64x48:d=1.5", *sound, "-c:v", "libx264", name)
    exported({"join": "[ab].mkv"}, codec=codec)
    assert film.beats_heard("out.mp4", [0.5, 1.2, 1.8, 2.5]) == [0, 0, 1, 1]


def test_a_join_of_raw_files_in_the_order_given_with_a_limit_and_a_loop():
    one, other = (pixels(write_clip(Path(name), n)) for name, n in (("a.y4m", 2), ("b.y4m", 3)))
    source = {"join": ["b.y4m", "a.y4m"], "loop": True, "frames": 7}
    assert pixels(collect(source)) == other + one + other[:2]
    with pytest.raises(PipelineError, match=r"no file matches c\.y4m"):
        collect({"join": ["a.y4m", "c.y4m"]})
    with pytest.raises(PipelineError, match="has no such frames"):
        collect({"join": ["a.y4m", "b.y4m"], "start": 9})


@pytest.mark.parametrize(
    "name",
    ["in", "in/**", "in/**/*", "in/*/*.y4m", "in/d*/../day/*", "in/.Trash-1000/*", "i*/.T*/*.y4m"],
)
def test_a_join_leaves_out_what_is_hidden_as_a_batch_does(name):
    for folder in ("day", ".Trash-1000", "$RECYCLE.BIN"):
        Path("in", folder).mkdir(parents=True)
        for file in ("a.y4m", "._a.y4m"):
            write_clip(Path("in", folder, file), 2)
    assert len(collect({"join": name})) == 2
